import { wireLabels } from '../../../orb/object/labels.js';
import {
  bool,
  double,
  frames,
  kind,
  list,
  optional,
  safeInt,
  text,
  uint32,
  type Decoded,
} from '../../../orb/wire/message.js';
import { wireDecision } from '../decision.js';

export const membershipFrames = frames({
  /** Asks to be vouched for. It also draws an `install` from a member that has moved on. */
  probe: kind(1, {}),
  /** Leases of this term cover the receiver: the sender has not helped to exclude it. */
  confirmLease: kind(2, { term: [1, safeInt] }),
  /** The members that the sender cannot reach, and those that it knows to be dead. It may suspect itself, or its disk. */
  suspicions: kind(3, { suspected: [1, list(text)], dead: [2, list(text)], slowDisk: [3, optional(bool)] }),
  /** Asks the `participants` to end the view without the others. */
  flush: kind(4, { attempt: [1, safeInt], participants: [2, list(text)], dead: [3, list(text)] }),
  flushed: kind(5, {
    attempt: [1, safeInt],
    held: [2, safeInt],
    digests: [3, list(uint32)],
    lanes: [4, list(safeInt)],
  }),
  install: kind(6, { decision: [1, wireDecision] }),

  /** From a joiner to its sponsor, until it is answered with `feed` or `refusal`. */
  joinRequest: kind(7, { attributes: [1, text], stack: [2, text], durable: [3, bool], labels: [4, wireLabels] }),
  queued: kind(8, {}),
  /** The view, and in its cut the position that the state will be as of. */
  forwarding: kind(9, { decision: [1, wireDecision], time: [2, double] }),
  ready: kind(10, {}),
  refusal: kind(11, { reason: [1, text] }),
  interruption: kind(12, { reason: [1, text] }),
});

export type MembershipFrame = Decoded<typeof membershipFrames>;
export type Tell = (receiver: string, frame: MembershipFrame) => void;
