import { member, replyRun } from '../../orb/protocol/client-messages.js';
import { change } from '../../orb/protocol/subscription-messages.js';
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
} from '../../orb/wire/message.js';

/** What the replicas of a group put in its order. */
export const casts = frames({
  /** A caller's request follows, as it came. Replies go to this attachment of the member that cast it, which has itself run everything up to `finished`. */
  request: kind(1, { attachment: [1, safeInt], finished: [2, safeInt] }),
  /** The session that this group's calls to another group use from now on. */
  session: kind(2, { groupId: [1, text], session: [2, text] }),
  /** How a call to another group ended: with `replies`, or else with the system exception in `failure`. */
  outcome: kind(3, {
    position: [1, safeInt],
    index: [2, uint32],
    step: [3, safeInt],
    number: [4, safeInt],
    replies: [5, list(message({ member: [1, member], rank: [2, uint32], status: [3, uint32], body: [4, bytes] }))],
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
    position: [1, safeInt],
    index: [2, uint32],
    number: [3, uint32],
    last: [4, bool],
    form: [5, oneOf('none', 'update', 'state', 'lost')],
    statuses: [6, list(uint32)],
    bodies: [7, list(bytes)],
    items: [8, list(bytes)],
  }),
  /** An act of group services follows. The ticket numbers it among its sender's. */
  services: kind(6, { ticket: [1, safeInt] }),
  /** The state that this joiner brings from another side of a partition. */
  merge: kind(7, { joiner: [1, text], snapshot: [2, list(bytes)] }),
  /** Only with the policy `majorityOf`. It does nothing, but its delivery shows that the members have stored the view. */
  confirm: kind(8, {}),
});
export type Cast = Decoded<typeof casts>;

/** What one replica sends to another. */
export const replicaMessages = frames({
  /** A notice for a caller follows. It is `spare` if the receiver's own replies at `position` will do as well. */
  relay: kind(1, { attachment: [1, safeInt], position: [2, safeInt], redundant: [3, bool] }),
  /** The sender is too far behind, or no longer is. */
  flowControl: kind(2, { on: [1, bool] }),
  /** State: first the runtime's own, then the servant's. Items of these sizes follow, so that they are not copied once more. */
  fragment: kind(3, { records: [1, list(bytes)], sizes: [2, list(uint32)], last: [3, bool], total: [4, safeInt] }),
  /** The joiner has taken in one more fragment. */
  credit: kind(4, {}),
  /** A frame of `Unicast` follows. */
  unicast: kind(5, {}),
  /** From a joiner to its sponsor. A `merge` follows, to be cast. */
  offer: kind(6, {}),
});
export type ReplicaMessage = Decoded<typeof replicaMessages>;

/** The runtime's own part of a replica's state. */
export const records = frames({
  session: kind(1, { id: [1, text], last: [2, safeInt], activeAt: [3, double], contact: [4, text] }),
  /** Of the session before it. */
  replies: kind(2, replyRun),
  nestedCalls: kind(3, {
    lastNumber: [1, safeInt],
    sessions: [2, list(message({ groupId: [1, text], session: [2, text] }))],
  }),
  key: kind(4, { key: [1, text], digest: [2, text], time: [3, double], run: [4, list(message(replyRun))] }),
  /** Under coordinator-cohort, the last request and the last view_change that are in the state. */
  cohort: kind(5, { through: [1, safeInt], viewId: [2, safeInt] }),
  /** The latest views and state values, for subscribers. */
  changeLog: kind(6, { changes: [1, list(change)], viewId: [2, safeInt], epoch: [3, text] }),
  services: kind(7, { servicesState: [1, bytes] }),
});
export type StateRecord = Decoded<typeof records>;
