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
  /** Asks for `confirmLease`. A member that is in a later view answers with `install`. */
  probe: kind(1, {}),
  /** Leases of this term cover the receiver: the sender has not helped to exclude it. */
  confirmLease: kind(2, { term: [1, safeInt] }),
  /**
   * The members that the sender cannot reach, and those that it knows to be dead. A sender that cannot follow the order
   * lists itself.
   */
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

  /** From a joiner to its sponsor, until it is answered with `forwarding` or `refusal`. */
  joinRequest: kind(7, { schema: [1, text], stack: [2, text], durable: [3, bool], labels: [4, wireLabels] }),
  queued: kind(8, {}),
  /** The sponsor starts to forward casts. `decision` holds the view, and its cut is the position of the state. */
  forwarding: kind(9, { decision: [1, wireDecision], time: [2, double] }),
  ready: kind(10, {}),
  refusal: kind(11, { reason: [1, text] }),
  interruption: kind(12, { reason: [1, text] }),
});

export type MembershipFrame = Decoded<typeof membershipFrames>;
export type Tell = (receiver: string, frame: MembershipFrame) => void;
