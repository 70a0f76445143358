import { MARSHAL, systemException, type SystemException } from '../exceptions.js';
import { labelledMember } from '../labels.js';
import { BATCH_CALLS, MAX_KEY_LENGTH } from '../limits.js';
import { address, bytes, count, flag, frames, list, message, oneOf, small, text } from '../link/message.js';
import type { Decoded, OfKind } from '../link/message.js';
import { memberReport } from './inspection.js';
import { bookmark, change } from './subscription-protocol.js';
import { decodeMetadata } from '../metadata.js';

// What a caller and a member's process say to each other. A channel is one caller's use of one group on one link.

export const member = message({ id: text, address });

/** Calls with consecutive numbers, in columns. */
export const batch = message({
  first: count,
  /** The names that `operations` indexes. */
  names: list(text),
  operations: list(small),
  /** The fewest members that must reply, or EVERYONE. */
  wanted: list(small),
  bodies: list(bytes),
  /** The groups whose calls are waiting for these, outermost first. */
  chain: list(message({ groupId: text, name: text })),
  /** An idempotency key, or nothing. A batch that has one holds one call. */
  key: text,
  /** Each call's, encoded. Empty if none has any. */
  metadata: list(bytes),
  /** Members' replies to one of the calls will be compared, so all must run it at the same point. */
  vote: flag,
});
export type Batch = Decoded<typeof batch>;
export type Chain = Batch['chain'];

/** In `wanted`: every member replies at once, and no group is too small. */
export const EVERYONE = 0;

export const requests = frames({
  ping: {},
  /** Asks for the group's view, now and whenever it changes. */
  attach: { channel: small, groupId: text },
  detach: { channel: small },
  /** Asks for a session. Its id comes from the group, so no delayed frame can bring an ended session back. */
  open: { channel: small, nonce: text },
  /**
   * Ordered calls. They may run only after call `after` of the session has been reached. The caller needs no reply
   * below `floor` any more.
   */
  calls: { channel: small, session: text, floor: count, after: count, batch },
  close: { channel: small, session: text },
  /** Calls for this member alone. They need no attachment and no session. `only` may hold the member's id. */
  reads: { channel: small, groupId: text, local: flag, batch, only: list(text) },
  /** Asks the creator of a group that no naming service follows for the right to be its first member, or to destroy it. */
  claim: { channel: small, groupId: text, address, destroy: flag },
  /** Asks what the process's servants know of the group's last view. `asker` is where one waits for them, or empty. */
  testify: { channel: small, groupId: text, asker: text },
  /** Tells the servant that gave this testimony to go on without those that are missing. */
  rescue: { channel: small, groupId: text, self: text, viewId: count },
  /** Asks how the process's members of the group are doing. One that has none answers `unavailable`. */
  inspect: { channel: small, groupId: text },
  /** Asks for the group that the process serves under this name, for when the naming service cannot say. */
  identify: { channel: small, name: text },
  /** An `attach` that takes no calls, and asks for the changes after this one; with none, from the current one on. */
  watch: { channel: small, groupId: text, after: list(bookmark) },
  /** Asks a member to propose an expulsion. `member` is a rank, an id, a name or an address. */
  expel: { channel: small, groupId: text, member: text, reason: text, timeoutMs: count, unvoted: flag },
  /** Asks a member to strike an absent one off the register. A `verdict` answers, with a `failure` or none. */
  unregister: { channel: small, groupId: text, member: text },
});
export type Request = Decoded<typeof requests>;

/** One member's replies to calls with consecutive numbers, and its place in the view that they ran in. */
export const replyRun = { first: count, viewId: count, rank: small, statuses: list(small), bodies: list(bytes) };

export const notices = frames({
  pong: {},
  /**
   * Calls that are on their way may have been dropped: the caller sends them again. `schema` and `seat` are set only
   * once. The caller's best contact is the member whose rank is `seat`, counted round and round the view.
   */
  view: { viewId: count, members: list(labelledMember), schema: text, durable: flag, seat: count },
  /** The channel is detached. `addresses` are where members were last seen. */
  unavailable: {
    why: oneOf('busy', 'absent', 'unfounded', 'destroyed', 'denied', 'inactive'),
    reason: text,
    addresses: list(address),
  },
  opened: { nonce: text, session: text },
  /** The session does not exist, so the calls from `first` on did not run this time. */
  ended: { session: text, first: count },
  /** `session` is empty for reads. An inherited reply came with the state: this member did not run the call. */
  replies: { session: text, member: message({ id: text, address: text }), inherited: flag, ...replyRun },
  /** These reads did not run; another member may take them. */
  bounced: { first: count, length: small, reason: text },
  granted: {},
  testimonies: { testimonies: list(bytes) },
  /** Empty if there is no such group here. */
  identity: { reference: text },
  inspection: { reports: list(memberReport) },
  changes: { changes: list(change) },
  /** The member cannot go on from the subscriber's bookmark. */
  gap: { why: oneOf('forgotten', 'foreign') },
  /** How the expulsion of `member` ended. If it was approved, there is no `rejection` and no system exception in `failure`. */
  verdict: { member: text, rejection: text, failure: bytes },
});
export type Notice = Decoded<typeof notices>;
export type Replies = OfKind<Notice, 'replies'>;

/** Goes in front of every notice. */
export const channelHeader = frames({ channel: { channel: small } });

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

export const userException = message({ id: text, body: bytes });
const failure = message({ name: text, reason: text, completed: oneOf('no', 'maybe', 'yes') });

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
