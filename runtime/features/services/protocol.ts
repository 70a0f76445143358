import { APPROVE, CONTINUE, PROTOCOL_KINDS, REJECT } from '../../../orb/object/group-services.js';
import { labelsFromWire, labelsToWire, publicMember, wireLabels } from '../../../orb/object/labels.js';
import type { Member } from '../../../orb/object/view.js';
import {
  bool,
  bytes,
  double,
  frames,
  kind,
  list,
  message,
  oneOf,
  safeInt,
  text,
  uint32,
  type Decoded,
} from '../../../orb/wire/message.js';
import type { GroupMember } from '../../gcs/view.js';

// All these messages are stored in logs and checkpoints. A list that is called optional holds at most one element.

const participant = message({ id: [1, text], address: [2, text], labels: [3, wireLabels] });
export type ServicesParticipant = Decoded<typeof participant>;

const defaultVote = oneOf(APPROVE, REJECT);

const proposal = message({
  kind: [1, oneOf(...PROTOCOL_KINDS)],
  subjects: [2, list(participant)],
  /** Each is optional: an encoded state value, attributes as JSON, and an encoded message. */
  state: [3, list(bytes)],
  attributes: [4, list(text)],
  message: [5, list(bytes)],
  voted: [6, bool],
  phaseTimeoutMs: [7, double],
  defaultVote: [8, defaultVote],
});
export type Proposal = Decoded<typeof proposal>;

/** A proposal, with the sender and the ticket of the cast that carried it. `proposedBy` is optional. */
const item = message({ proposal: [1, proposal], proposedBy: [2, list(participant)], ticket: [3, safeInt] });
export type QueuedProposal = Decoded<typeof item>;

/** `state`, `message` and `defaultVote` are optional. */
const castVote = message({
  choice: [1, oneOf(APPROVE, CONTINUE, REJECT, 'threw', 'late', 'gone')],
  state: [2, list(bytes)],
  message: [3, list(bytes)],
  defaultVote: [4, list(defaultVote)],
});
export type CastVote = Decoded<typeof castVote>;

const recordedVote = message({ voter: [1, participant], castVote: [2, castVote] });
export type RecordedVote = Decoded<typeof recordedVote>;

const running = message({
  id: [1, safeInt],
  item: [2, item],
  /** `entering`: a join that has been approved, and whose joiner is receiving the state. */
  stage: [3, oneOf('held', 'voting', 'entering')],
  phase: [4, uint32],
  voters: [5, list(participant)],
  votes: [6, list(recordedVote)],
  /** The votes of the last phase that has ended. */
  counted: [7, list(recordedVote)],
  /** Optional: the state value that approval would bring. */
  state: [8, list(bytes)],
  defaultVote: [9, defaultVote],
});
export type Running = Decoded<typeof running>;

/** The whole replicated state of group services. It is never changed in place. */
export const servicesState = message({
  /** Counts the outcomes that changed `members` or set `state`. */
  revision: [1, safeInt],
  /** The approved members, oldest first. They follow `present`, one protocol at a time. */
  members: [2, list(participant)],
  /** Optional. */
  state: [3, list(bytes)],
  attributes: [4, text],
  /** The latest view. */
  present: [5, list(participant)],
  /** Member ids. */
  leaving: [6, list(text)],
  /** The members that failed most recently. They may come back, and so may still be expelled. */
  failed: [7, list(participant)],
  expelled: [8, list(message({ incarnation: [1, text], reason: [2, text] }))],
  protocols: [9, safeInt],
  /** Optional. */
  running: [10, list(running)],
  waiting: [11, list(item)],
  /** The serial number of the latest `event`. */
  serial: [12, safeInt],
  /** Optional: the source group's state value, as of that event. */
  source: [13, list(bytes)],
});
export type ServicesState = Decoded<typeof servicesState>;

// The `reason` of an entry in `expelled` is stored, and is sent to a refused joiner. Members compare it with these
// codes, which read as sentences but must never be reworded.

/** Starts the reason of a member that was expelled. The text that the proposer gave may follow. */
export const EXPELLED_CODE = 'it was expelled';
/** The whole reason of a member that was cast out because of its source group. */
export const CAST_OUT_CODE = 'it was cast out';

export const BLANK: ServicesState = {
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

/** The commands that members cast. */
export const commands = frames({
  propose: kind(1, { proposal: [1, proposal] }),
  /**
   * A proposal from outside the group, which several members may cast. It counts only if its serial is the highest yet.
   * It then also starts the held protocol with the id `releases`, unless that is 0.
   */
  event: kind(2, { proposal: [1, proposal], serial: [2, safeInt], releases: [3, safeInt] }),
  vote: kind(3, { protocol: [1, safeInt], phase: [2, uint32], castVote: [3, castVote] }),
  /** The phase has timed out. Phase 0 releases a protocol that is held. */
  due: kind(4, { protocol: [1, safeInt], phase: [2, uint32] }),
  /** Sent by a sponsor whose joiner has failed. */
  withdraw: kind(5, { joiner: [1, text] }),
  /** The sender is about to leave in good order. */
  leaving: kind(6, {}),
  /** `problem` is optional. */
  health: kind(7, { problem: [1, list(text)] }),
});
export type Command = Decoded<typeof commands>;

/** The labels of a member of such a group. An incarnation is one call of `join`, however often the servant rejoins. */
export const INCARNATION_LABEL = 'stay';
export const ATTRIBUTES_LABEL = 'attributes';

export function participantOf({
  id,
  address,
  labels,
}: Pick<GroupMember, 'id' | 'address' | 'labels'>): ServicesParticipant {
  return { id, address, labels: labelsToWire(labels) };
}

export function memberOf({ id, address, labels }: ServicesParticipant): Member {
  return publicMember({ id, address, labels: labelsFromWire(labels) });
}

export function labelOf({ labels }: ServicesParticipant, name: string): string | undefined {
  return labels.find(({ key }) => key === name)?.value;
}

export function incarnationOf(member: ServicesParticipant): string {
  return labelOf(member, INCARNATION_LABEL) ?? member.id;
}

export function has(participants: readonly ServicesParticipant[], id: string): boolean {
  return participants.some((each) => each.id === id);
}

/** A protocol that has been decided. It is not stored. */
export interface Ended {
  readonly kind: 'ended';
  readonly running: Running;
  readonly approved: boolean;
  /** Why it was rejected, if that was not by a vote. */
  readonly cause?: string | undefined;
  readonly servicesState: ServicesState;
}
