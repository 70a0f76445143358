import type { Ending } from '../gcs/endpoint.js';

/** Where a replica is in its life. It only moves down this list, and may skip steps. */
export type ReplicaStatus =
  /** The replica has no view. It has asked a sponsor to let it join, or is about to bootstrap the group. */
  | 'joining'
  /** The sponsor forwards casts to the replica. The replica skips them, since the snapshot will include them. */
  | 'awaiting-state'
  /** The replica installs the snapshot, and runs the casts that came after it. No view includes the replica yet. */
  | 'catching-up'
  /** The replica reads its checkpoint and write-ahead log, in order to recover a group that has no live member. */
  | 'replaying'
  /** The replica has bootstrapped the group from its log, and the servant is still running the end of that log. */
  | 'resuming'
  /** The latest view includes the replica. It serves unless it is cut off, or the view is not active. */
  | 'member'
  /** The replica has left, or the group went on without it. To join again, the servant needs a new replica. */
  | 'ended';

export interface ReplicaEnding extends Omit<Ending, 'why'> {
  readonly why: Ending['why'] | 'destroyed';
  readonly cause?: unknown;
}
