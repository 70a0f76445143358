import { MARSHAL, systemException, type SystemException } from '../exceptions.js';
import { BATCH_CALLS, MAX_KEY_LENGTH } from '../limits.js';
import { labelledMember } from '../object/labels.js';
import { decodeMetadata } from '../object/metadata.js';
import {
  address,
  bool,
  bytes,
  frames,
  kind,
  list,
  message,
  oneOf,
  optional,
  safeInt,
  text,
  uint32,
  type Decoded,
  type OfKind,
} from '../wire/message.js';
import { memberReport } from './member-report.js';
import { change, cursor } from './subscription-messages.js';

// What a caller and a member's process say to each other. A channel is one caller's use of one group on one link.

export const member = message({ id: [1, text], address: [2, address] });

/** Calls with consecutive numbers, in columns. */
export const batch = message({
  first: [1, safeInt],
  /** The names that `operations` indexes. */
  names: [2, list(text)],
  operations: [3, list(uint32)],
  /** The fewest members that must reply, or EVERYONE. */
  wanted: [4, list(uint32)],
  bodies: [5, list(bytes)],
  /** The groups whose calls are waiting for these, outermost first. */
  chain: [6, list(message({ groupId: [1, text], name: [2, text] }))],
  /** An idempotency key, or nothing. A batch that has one holds one call. */
  key: [7, text],
  /** The encoded metadata of each call. The list is empty if no call has any. */
  metadata: [8, list(bytes)],
  /** Members' replies to one of the calls will be compared, so all must run it at the same point. */
  vote: [9, bool],
});
export type Batch = Decoded<typeof batch>;
export type Chain = Batch['chain'];

/** In `wanted`: every member replies at once, and no group is too small. */
export const EVERYONE = 0;

export const requests = frames({
  ping: kind(1, {}),
  /** Asks for the group's view, now and whenever it changes. */
  attach: kind(2, { channel: [1, uint32], groupId: [2, text] }),
  detach: kind(3, { channel: [1, uint32] }),
  /** Asks for a session. Its id comes from the group, so no delayed frame can bring an ended session back. */
  open: kind(4, { channel: [1, uint32], nonce: [2, text] }),
  /**
   * Ordered calls. They may run only after call `after` of the session has been reached. The caller needs no reply
   * below `floor` any more.
   */
  calls: kind(5, {
    channel: [1, uint32],
    session: [2, text],
    floor: [3, safeInt],
    after: [4, safeInt],
    batch: [5, batch],
  }),
  close: kind(6, { channel: [1, uint32], session: [2, text] }),
  /** Calls for this member alone. They need no attachment and no session. `only` may hold the member's id. */
  reads: kind(7, {
    channel: [1, uint32],
    groupId: [2, text],
    local: [3, bool],
    batch: [4, batch],
    only: [5, list(text)],
  }),
  /** Asks the creator of a group that has no naming service for the right to bootstrap the group, or to destroy it. */
  claim: kind(8, { channel: [1, uint32], groupId: [2, text], address: [3, address], destroy: [4, bool] }),
  /** Asks for the view reports of the process's servants. `asker` is the address of a waiting servant, or empty. */
  getViewReports: kind(9, { channel: [1, uint32], groupId: [2, text], asker: [3, text] }),
  /**
   * Tells the servant that gave this view report to continue without the missing members, which reached `lastViewId`.
   */
  rescue: kind(10, {
    channel: [1, uint32],
    groupId: [2, text],
    self: [3, text],
    viewId: [4, safeInt],
    lastViewId: [5, optional(safeInt)],
  }),
  /** Asks how the process's members of the group are doing. One that has none answers `unavailable`. */
  inspect: kind(11, { channel: [1, uint32], groupId: [2, text] }),
  /** Asks for the group that the process serves under this name, for when the naming service cannot say. */
  identify: kind(12, { channel: [1, uint32], name: [2, text] }),
  /** An `attach` that takes no calls, and asks for the changes after this one; with none, from the current one on. */
  watch: kind(13, { channel: [1, uint32], groupId: [2, text], after: [3, list(cursor)] }),
  /** Asks a member to propose an expulsion. `member` is a rank, an id, a name or an address. */
  expel: kind(14, {
    channel: [1, uint32],
    groupId: [2, text],
    member: [3, text],
    reason: [4, text],
    timeoutMs: [5, safeInt],
    unvoted: [6, bool],
  }),
  /** Asks a member to unregister an absent member. The answer is a `verdict`, with or without a `failure`. */
  unregister: kind(15, { channel: [1, uint32], groupId: [2, text], member: [3, text] }),
});
export type Request = Decoded<typeof requests>;

/** One member's replies to calls with consecutive numbers, and its place in the view that they ran in. */
export const replyRun = {
  first: [1, safeInt],
  viewId: [2, safeInt],
  rank: [3, uint32],
  statuses: [4, list(uint32)],
  bodies: [5, list(bytes)],
} as const;

export const serverMessages = frames({
  pong: kind(1, {}),
  /**
   * A new view. Calls in flight may have been dropped, so the caller sends them again. Only the first view of an
   * attachment has `schema` and `contactIndex`. The preferred contact's rank is `contactIndex` modulo the view's size.
   */
  view: kind(2, {
    viewId: [1, safeInt],
    members: [2, list(labelledMember)],
    schema: [3, text],
    durable: [4, bool],
    contactIndex: [5, safeInt],
  }),
  /** The channel is detached. `addresses` are where members were last seen. */
  unavailable: kind(3, {
    why: [1, oneOf('busy', 'absent', 'unfounded', 'destroyed', 'denied', 'inactive')],
    reason: [2, text],
    addresses: [3, list(address)],
  }),
  opened: kind(4, { nonce: [1, text], session: [2, text] }),
  /** The session does not exist, so the calls from `first` on did not run this time. */
  ended: kind(5, { session: [1, text], first: [2, safeInt] }),
  /**
   * The fields of a `replyRun`, and the member that replied. `session` is empty for reads. An inherited reply came with
   * the state transfer, so this member did not run the call.
   */
  replies: kind(6, {
    session: [1, text],
    member: [2, message({ id: [1, text], address: [2, text] })],
    inherited: [3, bool],
    first: [4, safeInt],
    viewId: [5, safeInt],
    rank: [6, uint32],
    statuses: [7, list(uint32)],
    bodies: [8, list(bytes)],
  }),
  /** These reads did not run; another member may take them. */
  redirected: kind(7, { first: [1, safeInt], length: [2, uint32], reason: [3, text] }),
  granted: kind(8, {}),
  viewReports: kind(9, { viewReports: [1, list(bytes)] }),
  /** Empty if there is no such group here. */
  identity: kind(10, { reference: [1, text] }),
  inspection: kind(11, { reports: [1, list(memberReport)] }),
  changes: kind(12, { changes: [1, list(change)] }),
  /** The member cannot continue from the subscriber's cursor. */
  gap: kind(13, { why: [1, oneOf('forgotten', 'foreign')] }),
  /** How the expulsion of `member` ended. If it was approved, there is no `rejection` and no system exception in `failure`. */
  verdict: kind(14, { member: [1, text], rejection: [2, text], failure: [3, bytes] }),
});
export type ServerMessage = Decoded<typeof serverMessages>;
export type Replies = OfKind<ServerMessage, 'replies'>;

/** Precedes every server message. */
export const channelHeader = frames({ channel: kind(1, { channel: [1, uint32] }) });

export const Status = {
  returned: 0,
  raised: 1,
  /** A system exception of this member's own. */
  failed: 2,
  /** A system exception for the call as a whole. */
  refused: 3,
  /** Another member answers this call. */
  skipped: 4,
} as const;

export const userException = message({ id: [1, text], body: [2, bytes] });
const failure = message({ name: [1, text], reason: [2, text], completed: [3, oneOf('no', 'maybe', 'yes')] });

export function encodeFailure({ name, message: reason, completed }: SystemException): Uint8Array {
  return failure.encode({ name, reason, completed });
}

export function decodeFailure(body: Uint8Array): SystemException {
  const { name, reason, completed } = failure.decode(body);
  return systemException(name, reason, completed);
}

/** A member checks this before it orders a batch, so that a bad one reaches no replica. */
export function checkBatch({ first, names, operations, wanted, bodies, key, metadata }: Batch): void {
  const { length } = operations;
  const sound =
    length <= (key === '' ? BATCH_CALLS : 1) &&
    key.length <= MAX_KEY_LENGTH &&
    Number.isSafeInteger(first + length) &&
    wanted.length === length &&
    bodies.length === length &&
    (metadata.length === 0 || metadata.length === length) &&
    operations.every((index) => index < names.length);
  if (!sound) throw new MARSHAL('the columns of a batch of calls do not agree');
  for (const each of metadata) decodeMetadata(each);
}
