import { count, frames, real, small, text, type Decoded, type OfKind } from '../../../orb/link/message.js';

/** What member processes say to each other. */
export const peerFrames = frames({
  /** A heartbeat, and a request for a lease that runs from `sentAt` on the sender's clock. */
  ping: { sentAt: real, leaseMs: real },
  pong: { sentAt: real, term: count },
  /** From one member to another. The frame of one layer follows. */
  envelope: { sender: text, receiver: text, viewId: count, layer: small },
  /** The answer to an envelope for a member that has ended. */
  gone: { member: text, receiver: text },
});

export type Envelope = OfKind<Decoded<typeof peerFrames>, 'envelope'>;

/** A member's id starts with that of its process. */
export function processOf(memberId: string): string {
  return memberId.slice(0, memberId.lastIndexOf('.'));
}
