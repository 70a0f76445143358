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

/** The casts of a group's replicas. */
export const casts = frames({
  /**
   * A caller's request follows, unchanged. Replies go to this attachment of the sender. The sender has itself run every
   * request up to the position `finished`.
   */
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
   * The joiner gets the state as of this position. From here on the group runs only operations that the joiner has too.
   * An empty `joiner` means that the joiner has failed. The donor is the member in `donors`, or else the sender.
   */
  transfer: kind(4, { joiner: [1, text], address: [2, text], schema: [3, text], donors: [4, list(text)] }),
  /**
   * One part of the update for a coordinator's round of calls. The round starts at call `index` of the request at
   * `position`. Part 0 has the calls' results. The items come from get_update or get_state; `form` is `lost` if both
   * failed.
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
  /** A command of group services follows. The ticket numbers it among its sender's commands. */
  services: kind(6, { ticket: [1, safeInt] }),
  /** The state that this joiner brings from another partition. */
  merge: kind(7, { joiner: [1, text], snapshot: [2, list(bytes)] }),
  /** Only with the policy `majorityOf`. It does nothing, but its delivery shows that the members have stored the view. */
  confirm: kind(8, {}),
});
export type Cast = Decoded<typeof casts>;

/** What one replica sends to another. */
export const replicaMessages = frames({
  /** A message for a caller follows. It is `redundant` if the receiver's own replies at `position` can replace it. */
  reply: kind(1, { attachment: [1, safeInt], position: [2, safeInt], redundant: [3, bool] }),
  /** The sender is too far behind, or no longer is. */
  flowControl: kind(2, { on: [1, bool] }),
  /**
   * A fragment of a snapshot: first the runtime's records, then the servant's items. The items follow this frame, with
   * these sizes, which saves a copy.
   */
  fragment: kind(3, { records: [1, list(bytes)], sizes: [2, list(uint32)], last: [3, bool], total: [4, safeInt] }),
  /** The joiner has consumed one more fragment. */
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
  /** Cached replies of the session in the preceding `session` record. */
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
