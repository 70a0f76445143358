import { member, replyRun } from '../../orb/calls/protocol.js';
import { change } from '../../orb/calls/subscription-protocol.js';
import { bytes, count, flag, frames, list, message, oneOf, real, small, text } from '../../orb/link/message.js';
import type { Decoded } from '../../orb/link/message.js';

/** What the replicas of a group put in its order. */
export const casts = frames({
  /** A caller's request follows, as it came. Replies go to this attachment of the member that cast it, which has itself run everything up to `finished`. */
  request: { attachment: count, finished: count },
  /** The session that this group's calls to another group use from now on. */
  session: { groupId: text, session: text },
  /** How a call to another group ended: with `replies`, or else with the system exception in `failure`. */
  outcome: {
    position: count,
    index: small,
    step: count,
    number: count,
    replies: list(message({ member, rank: small, status: small, body: bytes })),
    failure: bytes,
  },
  /**
   * The state goes to the joiner as of this point. From here on the group runs only what the joiner can run too. An
   * empty `joiner` says that it has failed. The state comes from the member in `donors`, or else from the sender.
   */
  transfer: { joiner: text, address: text, attributes: text, donors: list(text) },
  /**
   * One part of what a coordinator's round of calls did, from call `index` of the request at `position` on. Part 0 has
   * their answers. The items are what get_update or get_state gave; the form is `lost` if neither could be had.
   */
  update: {
    position: count,
    index: small,
    number: small,
    last: flag,
    form: oneOf('none', 'update', 'state', 'lost'),
    statuses: list(small),
    bodies: list(bytes),
    items: list(bytes),
  },
  /** An act of group services follows. The ticket numbers it among its sender's. */
  services: { ticket: count },
  /** The state that this joiner brings from another side of a partition. */
  merge: { joiner: text, snapshot: list(bytes) },
});
export type Cast = Decoded<typeof casts>;

/** What one replica sends to another. */
export const notes = frames({
  /** A notice for a caller follows. It is `spare` if the receiver's own replies at `position` will do as well. */
  relay: { attachment: count, position: count, spare: flag },
  /** The sender is too far behind, or no longer is. */
  throttle: { on: flag },
  /** State: first the runtime's own, then the servant's. Items of these sizes follow, so that they are not copied once more. */
  fragment: { records: list(bytes), sizes: list(small), last: flag, total: count },
  /** The joiner has taken in one more fragment. */
  credit: {},
  /** A frame of `MemberTalk` follows. */
  talk: {},
  /** From a joiner to its sponsor. A `merge` follows, to be cast. */
  offer: {},
});
export type Note = Decoded<typeof notes>;

/** The runtime's own part of a replica's state. */
export const records = frames({
  session: { id: text, last: count, activeAt: real, contact: text },
  /** Of the session before it. */
  replies: replyRun,
  outbound: { lastNumber: count, sessions: list(message({ groupId: text, session: text })) },
  key: { key: text, digest: text, time: real, run: list(message(replyRun)) },
  /** Under coordinator-cohort, the last request and the last view_change that are in the state. */
  cohort: { through: count, viewId: count },
  /** The latest views and state values, for subscribers. */
  chronicle: { changes: list(change), viewId: count, lineage: text },
  services: { standing: bytes },
});
export type StateRecord = Decoded<typeof records>;
