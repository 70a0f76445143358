import type { Delivery, WriteAheadLog } from '../gcs/endpoint.js';
import type { GroupView, Resumption } from '../gcs/view.js';

/** A place in the group's order. */
export interface LogPoint {
  readonly viewId: number;
  readonly position: number;
  readonly time: number;
}

/** Where a replica keeps what it has acknowledged. Every replica has exactly one. */
export interface ReplicaStorage {
  /** For the group communication layer, which logs each cast before it acknowledges it. Absent without a disk. */
  readonly wal?: WriteAheadLog;
  /** The replica is about to bootstrap a group. Calls `next` once the servant's first state is stored. */
  beforeBootstrap(next: () => void): void;
  /** The replica will catch up in this view. */
  onCatchUp(view: GroupView): void;
  /** A donor is sending the state as of just before this delivery. */
  onTransfer(delivery: Delivery): void;
  /** The replica has queued all the tasks for a view or a delivery. A checkpoint waits while `joinerCatchingUp`. */
  onQueued(point: Partial<LogPoint>, joinerCatchingUp: boolean): void;
  /** Calls back once everything that has been delivered is stored. */
  onSynced(callback: () => void): void;
  /** The replica will run nothing more. */
  abandon(): void;
}

export const IN_MEMORY: ReplicaStorage = {
  beforeBootstrap: (next) => next(),
  onCatchUp: () => undefined,
  onTransfer: () => undefined,
  onQueued: () => undefined,
  onSynced: (callback) => callback(),
  abandon: () => undefined,
};

/** Takes the entries of a write-ahead log that is being replayed. */
export interface Replayer {
  /** `self` is the id that the log's writer had in the view. It is absent for the view of the checkpoint. */
  view(view: GroupView, self?: string): void;
  deliver(delivery: Delivery): void;
}

/** Replays a log. Resolves with where the group goes on, or with undefined if the replica has ended meanwhile. */
export type Replay = (replayer: Replayer) => Promise<Resumption | undefined>;
