import { APPROVE, CONTINUE, PROTOCOL_KINDS, REJECT } from '../../orb/group-services.js';
import { labelsFromWire, labelsToWire, publicMember, wireLabels } from '../../orb/labels.js';
import { bytes, count, flag, frames, list, message, oneOf, real, small, text } from '../../orb/link/message.js';
import type { Decoded } from '../../orb/link/message.js';
import type { Member } from '../../orb/view.js';
import type { GroupMember } from '../toolkit/adaptor.js';

// All of this is stored, in logs and checkpoints. A list that is said to be optional holds at most one.

const seat = message({ id: text, address: text, labels: wireLabels });
export type Seat = Decoded<typeof seat>;

const defaultVote = oneOf(APPROVE, REJECT);

const motion = message({
  kind: oneOf(...PROTOCOL_KINDS),
  subjects: list(seat),
  /** Each is optional: an encoded state value, attributes as JSON, and an encoded message. */
  state: list(bytes),
  attributes: list(text),
  message: list(bytes),
  voted: flag,
  phaseTimeoutMs: real,
  defaultVote,
});
export type Motion = Decoded<typeof motion>;

/** A motion, and the cast that brought it. `mover` is optional. */
const item = message({ motion, mover: list(seat), ticket: count });
export type Item = Decoded<typeof item>;

/** `state`, `message` and `defaultVote` are optional. */
const answer = message({
  choice: oneOf(APPROVE, CONTINUE, REJECT, 'threw', 'late', 'gone'),
  state: list(bytes),
  message: list(bytes),
  defaultVote: list(defaultVote),
});
export type Answer = Decoded<typeof answer>;

const paper = message({ voter: seat, answer });
export type Paper = Decoded<typeof paper>;

const running = message({
  id: count,
  item,
  /** `entering`: a join that has been granted, and whose joiner is taking the state. */
  stage: oneOf('held', 'voting', 'entering'),
  phase: small,
  voters: list(seat),
  papers: list(paper),
  /** Of the last phase that has ended. */
  counted: list(paper),
  /** Optional: the state value that approval would bring. */
  state: list(bytes),
  defaultVote,
});
export type Running = Decoded<typeof running>;

/** The whole replicated state of group services. It is never changed in place. */
export const standing = message({
  /** Counts the outcomes that changed `members` or set `state`. */
  revision: count,
  /** The approved members, oldest first. They follow `present`, one protocol at a time. */
  members: list(seat),
  /** Optional. */
  state: list(bytes),
  attributes: text,
  /** The latest view. */
  present: list(seat),
  /** Member ids. */
  leaving: list(text),
  /** The latest to have failed, who may come back and so may still be expelled. */
  failed: list(seat),
  expelled: list(message({ stay: text, reason: text })),
  protocols: count,
  /** Optional. */
  running: list(running),
  waiting: list(item),
  /** That of the latest `event`. */
  serial: count,
  /** Optional: the source group's state value, as of that event. */
  source: list(bytes),
});
export type Standing = Decoded<typeof standing>;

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
  move: { motion },
  /**
   * A motion from outside the group, which several members may bring. It counts if its serial is the highest yet, and then
   * also lets the held protocol `releases` begin, unless that is 0.
   */
  event: { motion, serial: count, releases: count },
  vote: { protocol: count, phase: small, answer },
  /** The phase is over for those who have not voted. Phase 0 is that of a protocol that is held. */
  due: { protocol: count, phase: small },
  /** From a sponsor whose joiner will not get in. */
  withdraw: { joiner: text },
  /** The sender is about to leave in good order. */
  leaving: {},
  /** `trouble` is optional. */
  health: { trouble: list(text) },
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
