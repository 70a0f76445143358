import {
  count,
  frames,
  kind,
  list,
  optional,
  real,
  small,
  text,
  type Decoded,
  type OfKind,
} from '../../../orb/link/message.js';
import { opinion } from './detector/protocol.js';

/** What member processes say to each other. */
export const peerFrames = frames({
  /** A heartbeat, and a request for a lease that runs from `sentAt` on the sender's clock. */
  ping: kind(1, { sentAt: [1, real], leaseMs: [2, real] }),
  pong: kind(2, { sentAt: [1, real], term: [2, count], wallTime: [3, optional(real)] }),
  /** From one member to another. The frame of one layer follows. */
  envelope: kind(3, { sender: [1, text], receiver: [2, text], viewId: [3, count], layer: [4, small] }),
  /** The answer to an envelope for a member that has ended. */
  gone: kind(4, { member: [1, text], receiver: [2, text] }),

  /** Only between two processes that have the detector. How the sender's direct links stand. */
  report: kind(5, { opinions: [1, list(opinion)] }),
  /** Asks a relay to dial the address of a process. */
  check: kind(6, { number: [1, count], process: [2, text] }),
  checked: kind(7, { number: [1, count], problems: [2, list(text)] }),
});

export type PeerFrame = Decoded<typeof peerFrames>;
export type Envelope = OfKind<PeerFrame, 'envelope'>;

/** A member's id starts with that of its process. */
export function processOf(memberId: string): string {
  return memberId.slice(0, memberId.lastIndexOf('.'));
}
