import { member, replyRun } from '../../orb/calls/protocol.js';
import { change } from '../../orb/calls/subscription-protocol.js';
import { bytes, count, flag, frames, kind, list, message, oneOf, real, small, text } from '../../orb/link/message.js';
import type { Decoded } from '../../orb/link/message.js';

/** What the replicas of a group put in its order. */
export const casts = frames({
  /** A caller's request follows, as it came. Replies go to this attachment of the member that cast it, which has itself run everything up to `finished`. */
  request: kind(1, { attachment: [1, count], finished: [2, count] }),
  /** The session that this group's calls to another group use from now on. */
  session: kind(2, { groupId: [1, text], session: [2, text] }),
  /** How a call to another group ended: with `replies`, or else with the system exception in `failure`. */
  outcome: kind(3, {
    position: [1, count],
    index: [2, small],
    step: [3, count],
    number: [4, count],
    replies: [5, list(message({ member: [1, member], rank: [2, small], status: [3, small], body: [4, bytes] }))],
    failure: [6, bytes],
  }),
  /**
   * The state goes to the joiner as of this point. From here on the group runs only what the joiner can run too. An
   * empty `joiner` says that it has failed. The state comes from the member in `donors`, or else from the sender.
   */
  transfer: kind(4, { joiner: [1, text], address: [2, text], attributes: [3, text], donors: [4, list(text)] }),
  /**
   * One part of what a coordinator's round of calls did, from call `index` of the request at `position` on. Part 0 has
   * their answers. The items are what get_update or get_state gave; the form is `lost` if neither could be had.
   */
  update: kind(5, {
    position: [1, count],
    index: [2, small],
    number: [3, small],
    last: [4, flag],
    form: [5, oneOf('none', 'update', 'state', 'lost')],
    statuses: [6, list(small)],
    bodies: [7, list(bytes)],
    items: [8, list(bytes)],
  }),
  /** An act of group services follows. The ticket numbers it among its sender's. */
  services: kind(6, { ticket: [1, count] }),
  /** The state that this joiner brings from another side of a partition. */
  merge: kind(7, { joiner: [1, text], snapshot: [2, list(bytes)] }),
  /** Only with the policy `majorityOf`. It does nothing, but its delivery shows that the members have stored the view. */
  confirm: kind(8, {}),
});
export type Cast = Decoded<typeof casts>;

/** What one replica sends to another. */
export const notes = frames({
  /** A notice for a caller follows. It is `spare` if the receiver's own replies at `position` will do as well. */
  relay: kind(1, { attachment: [1, count], position: [2, count], spare: [3, flag] }),
  /** The sender is too far behind, or no longer is. */
  throttle: kind(2, { on: [1, flag] }),
  /** State: first the runtime's own, then the servant's. Items of these sizes follow, so that they are not copied once more. */
  fragment: kind(3, { records: [1, list(bytes)], sizes: [2, list(small)], last: [3, flag], total: [4, count] }),
  /** The joiner has taken in one more fragment. */
  credit: kind(4, {}),
  /** A frame of `MemberTalk` follows. */
  talk: kind(5, {}),
  /** From a joiner to its sponsor. A `merge` follows, to be cast. */
  offer: kind(6, {}),
});
export type Note = Decoded<typeof notes>;

/** The runtime's own part of a replica's state. */
export const records = frames({
  session: kind(1, { id: [1, text], last: [2, count], activeAt: [3, real], contact: [4, text] }),
  /** Of the session before it. */
  replies: kind(2, replyRun),
  outbound: kind(3, {
    lastNumber: [1, count],
    sessions: [2, list(message({ groupId: [1, text], session: [2, text] }))],
  }),
  key: kind(4, { key: [1, text], digest: [2, text], time: [3, real], run: [4, list(message(replyRun))] }),
  /** Under coordinator-cohort, the last request and the last view_change that are in the state. */
  cohort: kind(5, { through: [1, count], viewId: [2, count] }),
  /** The latest views and state values, for subscribers. */
  chronicle: kind(6, { changes: [1, list(change)], viewId: [2, count], lineage: [3, text] }),
  services: kind(7, { standing: [1, bytes] }),
});
export type StateRecord = Decoded<typeof records>;
