import {
  bool,
  double,
  frames,
  kind,
  list,
  message,
  oneOf,
  optional,
  safeInt,
  text,
  uint32,
  type Decoded,
  type OfKind,
} from '../../../orb/wire/message.js';

/** From the best to the worst. */
export const LINK_QUALITIES = ['good', 'recovering', 'poor', 'down'] as const;
export type LinkQuality = (typeof LINK_QUALITIES)[number];

/** A process's rating of its direct link to another. `failed`: the link is bad, and has been for the debounce time. */
export const linkReport = message({ process: [1, text], quality: [2, oneOf(...LINK_QUALITIES)], failed: [3, bool] });
export type LinkReport = Decoded<typeof linkReport>;

/** The frames between member processes. */
export const peerFrames = frames({
  /** A heartbeat, and a request for a lease that runs from `sentAt` on the sender's clock. */
  ping: kind(1, { sentAt: [1, double], leaseMs: [2, double] }),
  pong: kind(2, { sentAt: [1, double], term: [2, safeInt], wallTime: [3, optional(double)] }),
  /** From one member to another. `layer` is a `PortId`, and a frame for that port follows. */
  envelope: kind(3, { sender: [1, text], receiver: [2, text], viewId: [3, safeInt], portId: [4, uint32] }),
  /** The answer to an envelope for a member that has ended. */
  gone: kind(4, { member: [1, text], receiver: [2, text] }),

  /**
   * The quality of the sender's direct links. This frame and the next two pass only between processes that have an
   * overlay.
   */
  report: kind(5, { opinions: [1, list(linkReport)] }),
  /** Asks a relay to dial the address of a process. */
  check: kind(6, { number: [1, safeInt], process: [2, text] }),
  checked: kind(7, { number: [1, safeInt], problems: [2, list(text)] }),
});

export type PeerFrame = Decoded<typeof peerFrames>;
export type OverlayFrame = OfKind<PeerFrame, 'report' | 'check' | 'checked'>;
export type Envelope = OfKind<PeerFrame, 'envelope'>;

/** A member's id starts with that of its process. */
export function processOf(memberId: string): string {
  return memberId.slice(0, memberId.lastIndexOf('.'));
}
