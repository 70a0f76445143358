import { APPROVE, CONTINUE, PROTOCOL_KINDS, REJECT } from '../../orb/group-services.js';
import { labelsFromWire, labelsToWire, publicMember, wireLabels } from '../../orb/labels.js';
import { bytes, count, flag, frames, kind, list, message, oneOf, real, small, text } from '../../orb/link/message.js';
import type { Decoded } from '../../orb/link/message.js';
import type { Member } from '../../orb/view.js';
import type { GroupMember } from '../toolkit/adaptor.js';

// All of this is stored, in logs and checkpoints. A list that is said to be optional holds at most one.

const seat = message({ id: [1, text], address: [2, text], labels: [3, wireLabels] });
export type Seat = Decoded<typeof seat>;

const defaultVote = oneOf(APPROVE, REJECT);

const motion = message({
  kind: [1, oneOf(...PROTOCOL_KINDS)],
  subjects: [2, list(seat)],
  /** Each is optional: an encoded state value, attributes as JSON, and an encoded message. */
  state: [3, list(bytes)],
  attributes: [4, list(text)],
  message: [5, list(bytes)],
  voted: [6, flag],
  phaseTimeoutMs: [7, real],
  defaultVote: [8, defaultVote],
});
export type Motion = Decoded<typeof motion>;

/** A motion, and the cast that brought it. `mover` is optional. */
const item = message({ motion: [1, motion], mover: [2, list(seat)], ticket: [3, count] });
export type Item = Decoded<typeof item>;

/** `state`, `message` and `defaultVote` are optional. */
const answer = message({
  choice: [1, oneOf(APPROVE, CONTINUE, REJECT, 'threw', 'late', 'gone')],
  state: [2, list(bytes)],
  message: [3, list(bytes)],
  defaultVote: [4, list(defaultVote)],
});
export type Answer = Decoded<typeof answer>;

const paper = message({ voter: [1, seat], answer: [2, answer] });
export type Paper = Decoded<typeof paper>;

const running = message({
  id: [1, count],
  item: [2, item],
  /** `entering`: a join that has been granted, and whose joiner is taking the state. */
  stage: [3, oneOf('held', 'voting', 'entering')],
  phase: [4, small],
  voters: [5, list(seat)],
  papers: [6, list(paper)],
  /** Of the last phase that has ended. */
  counted: [7, list(paper)],
  /** Optional: the state value that approval would bring. */
  state: [8, list(bytes)],
  defaultVote: [9, defaultVote],
});
export type Running = Decoded<typeof running>;

/** The whole replicated state of group services. It is never changed in place. */
export const standing = message({
  /** Counts the outcomes that changed `members` or set `state`. */
  revision: [1, count],
  /** The approved members, oldest first. They follow `present`, one protocol at a time. */
  members: [2, list(seat)],
  /** Optional. */
  state: [3, list(bytes)],
  attributes: [4, text],
  /** The latest view. */
  present: [5, list(seat)],
  /** Member ids. */
  leaving: [6, list(text)],
  /** The latest to have failed, who may come back and so may still be expelled. */
  failed: [7, list(seat)],
  expelled: [8, list(message({ stay: [1, text], reason: [2, text] }))],
  protocols: [9, count],
  /** Optional. */
  running: [10, list(running)],
  waiting: [11, list(item)],
  /** That of the latest `event`. */
  serial: [12, count],
  /** Optional: the source group's state value, as of that event. */
  source: [13, list(bytes)],
});
export type Standing = Decoded<typeof standing>;

// The `reason` of an entry in `expelled` is stored, and is sent to a barred joiner as the reason of its refusal. Members
// compare it with these codes, which read as sentences but must never be reworded.

/** Starts the reason of a member that was expelled. The text that the proposer gave may follow. */
export const EXPELLED_CODE = 'it was expelled';
/** The whole reason of a member that was cast out because of its source group. */
export const CAST_OUT_CODE = 'it was cast out';

export const BLANK: Standing = {
  revision: 0,
  members: [],
  state: [],
  attributes: '{}',
  present: [],
  leaving: [],
  failed: [],
  expelled: [],
  protocols: 0,
  running: [],
  waiting: [],
  serial: 0,
  source: [],
};

/** What members put in the order. */
export const acts = frames({
  move: kind(1, { motion: [1, motion] }),
  /**
   * A motion from outside the group, which several members may bring. It counts if its serial is the highest yet, and then
   * also lets the held protocol `releases` begin, unless that is 0.
   */
  event: kind(2, { motion: [1, motion], serial: [2, count], releases: [3, count] }),
  vote: kind(3, { protocol: [1, count], phase: [2, small], answer: [3, answer] }),
  /** The phase is over for those who have not voted. Phase 0 is that of a protocol that is held. */
  due: kind(4, { protocol: [1, count], phase: [2, small] }),
  /** From a sponsor whose joiner will not get in. */
  withdraw: kind(5, { joiner: [1, text] }),
  /** The sender is about to leave in good order. */
  leaving: kind(6, {}),
  /** `trouble` is optional. */
  health: kind(7, { trouble: [1, list(text)] }),
});
export type Act = Decoded<typeof acts>;

/** The labels that a member of such a group states. A stay is one `join`, however often the servant rejoins in it. */
export const STAY_LABEL = 'stay';
export const ATTRIBUTES_LABEL = 'attributes';

export function seatOf({ id, address, labels }: Pick<GroupMember, 'id' | 'address' | 'labels'>): Seat {
  return { id, address, labels: labelsToWire(labels) };
}

export function memberOf({ id, address, labels }: Seat): Member {
  return publicMember({ id, address, labels: labelsFromWire(labels) });
}

export function labelOf({ labels }: Seat, name: string): string | undefined {
  return labels.find(({ key }) => key === name)?.value;
}

export function stayOf(member: Seat): string {
  return labelOf(member, STAY_LABEL) ?? member.id;
}

export function has(seats: readonly Seat[], id: string): boolean {
  return seats.some((each) => each.id === id);
}
