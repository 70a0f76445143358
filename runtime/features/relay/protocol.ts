import { MARSHAL } from '../../../orb/exceptions.js';
import {
  address,
  bool,
  double,
  frames,
  kind,
  list,
  message,
  safeInt,
  text,
  type Decoded,
  type OfKind,
} from '../../../orb/wire/message.js';

/** Named in the hello and the welcome. A link carries `pathFrames` if both name it. */
export const FEATURE = 'detector';

const principal = message({ name: [1, text], altNames: [2, list(text)], fingerprint: [3, text], server: [4, bool] });

/** The frames on the direct link between two processes that both have the detector. */
export const pathFrames = frames({
  probe: kind(1, { sentAt: [1, double] }),
  echo: kind(2, { sentAt: [1, double] }),
  /**
   * A packet of the session between the epochs `from` and `to`. Its bytes follow. If none follow, `number` is that of
   * the next packet.
   */
  packet: kind(3, {
    from: [1, safeInt],
    to: [2, safeInt],
    number: [3, safeInt],
    /** How many packets the sender has received. */
    received: [4, safeInt],
    /** Rises each time that the sender goes back to its first unacknowledged packet. */
    round: [5, safeInt],
    /** The receiver's latest round in which the sender has missed a packet. */
    gapRound: [6, safeInt],
    /** The sender needs the session, so the receiver too should measure the link. */
    wanted: [7, bool],
  }),
  /** Asks a relay to forward the packet that follows. */
  forward: kind(4, { process: [1, text] }),
  /** From a relay: the origin of the packet that follows, as the relay's own link to that process identifies it. */
  forwarded: kind(5, { process: [1, text], address: [2, address], principal: [3, list(principal)] }),
  /**
   * The answer to `forwarded` when the relay is not authorized to relay for the receiver. `process` is the packet's
   * origin.
   */
  decline: kind(6, { process: [1, text] }),
  /** From a relay: that process refuses packets through this relay. */
  declined: kind(7, { process: [1, text] }),
});

export type PathFrame = Decoded<typeof pathFrames>;
export type RelayFrame = OfKind<PathFrame, 'forward' | 'forwarded' | 'decline' | 'declined'>;
export type PacketHeader = OfKind<PathFrame, 'packet'>;

export function headerOf(packet: Uint8Array): PacketHeader {
  const header = pathFrames.decode(packet);
  if (header.kind !== 'packet') throw new MARSHAL('only a packet can be relayed');
  return header;
}
