import { count, frames, list, real, small, text, type Decoded, type OfKind } from '../../../orb/link/message.js';
import { opinion } from './detector/protocol.js';

/** What member processes say to each other. */
export const peerFrames = frames({
  /** A heartbeat, and a request for a lease that runs from `sentAt` on the sender's clock. */
  ping: { sentAt: real, leaseMs: real },
  pong: { sentAt: real, term: count },
  /** From one member to another. The frame of one layer follows. */
  envelope: { sender: text, receiver: text, viewId: count, layer: small },
  /** The answer to an envelope for a member that has ended. */
  gone: { member: text, receiver: text },

  /** Only between two processes that have the detector. How the sender's direct links stand. */
  report: { opinions: list(opinion) },
  /** Asks a relay to dial the address of a process. */
  check: { number: count, process: text },
  checked: { number: count, problems: list(text) },
});

export type PeerFrame = Decoded<typeof peerFrames>;
export type Envelope = OfKind<PeerFrame, 'envelope'>;

/** A member's id starts with that of its process. */
export function processOf(memberId: string): string {
  return memberId.slice(0, memberId.lastIndexOf('.'));
}
