import { wireLabels } from '../../../orb/labels.js';
import { count, flag, frames, list, real, small, text, type Decoded } from '../../../orb/link/message.js';
import { wireDecision } from './decision.js';

export const membershipFrames = frames({
  /** Asks to be vouched for. It also draws an `install` from a member that has moved on. */
  probe: {},
  /** Leases of this term cover the receiver: the sender has not helped to exclude it. */
  vouch: { term: count },
  /** The members that the sender cannot reach, and those that it knows to be dead. It may suspect itself. */
  suspicions: { suspected: list(text), dead: list(text) },
  /** Asks the `participants` to end the view without the others. */
  flush: { attempt: count, participants: list(text), dead: list(text) },
  flushed: { attempt: count, held: count, digests: list(small), lanes: list(count) },
  install: { decision: wireDecision },

  /** From a joiner to its sponsor, until it is answered with `feed` or `refusal`. */
  knock: { attributes: text, stack: text, durable: flag, labels: wireLabels },
  queued: {},
  /** The view, and in its cut the position that the state will be as of. */
  feed: { decision: wireDecision, time: real },
  ready: {},
  refusal: { reason: text },
  interruption: { reason: text },
});

export type MembershipFrame = Decoded<typeof membershipFrames>;
export type Tell = (receiver: string, frame: MembershipFrame) => void;
