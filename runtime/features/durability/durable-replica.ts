import { deferred } from '../../../orb/async/waiting.js';
import { MiB } from '../../../orb/limits.js';
import type { Member } from '../../../orb/object/view.js';
import { fromWire } from '../../gcs/decision.js';
import type { Delivery, WriteAheadLog } from '../../gcs/endpoint.js';
import { historyOf, parentViewOf, type GroupView, type RecoveryPoint } from '../../gcs/view.js';
import type { ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import { installSnapshot, snapshotFragments, StateError, type Fragment } from '../../replica/snapshot.js';
import type { LogPoint, Replayer, ReplicaStorage } from '../../replica/storage.js';
import { readCheckpoint, writeCheckpoint } from './storage/checkpoint.js';
import type { DataFolder, FolderContents, ReadableLog } from './storage/data-folder.js';
import { readLog } from './storage/log.js';
import { LogWriter } from './storage/log-writer.js';
import { BLANK, type Manifest } from './storage/manifest.js';

/** Where a replica keeps its state, and what was there when the replica began. */
export interface OpenFolder {
  readonly folder: DataFolder;
  readonly folderId: string;
  readonly contents: FolderContents;
  readonly reference: string;
  readonly checkpointBytes: number;
}

/** The manifest lists the views since the checkpoint, and is rewritten at each view. More views force a checkpoint. */
const MAX_VIEWS = 64;
const REPLAY_BACKLOG_BYTES = 16 * MiB;
const REPLAY_STALL_MS = 200;

/**
 * Guarantee: the data folder can restore a replica to everything that it has acknowledged or run.
 *
 * The toolkit decides what to log. This class adds the checkpoints, and replays a checkpoint and the log after it.
 */
export class DurableReplica implements ReplicaExtension, ReplicaStorage, WriteAheadLog {
  readonly storage = this;
  readonly wal = this;
  readonly #host: ReplicaHost;
  readonly #deps: OpenFolder;
  readonly #ended = deferred();
  #writer: LogWriter | undefined;
  #point: LogPoint = { viewId: 0, position: 0, time: 0 };
  /** The next checkpoint is due at this position. Infinity while one is being made. */
  #dueAt: number | undefined = Infinity;
  #checkpointWanted = false;
  /** A random factor on the log's size limit, so that the members do not all pause for a checkpoint at once. */
  readonly #limitFactor: number;

  constructor(host: ReplicaHost, deps: OpenFolder) {
    this.#host = host;
    this.#deps = deps;
    this.#limitFactor = 1 + host.environment.random.fraction() / 2;
  }

  /** This replica has started to write to the folder. */
  get used(): boolean {
    return this.#writer !== undefined;
  }

  get progress(): WriteAheadLog['progress'] {
    const { step = 0, bytes = 0 } = this.#writer?.progress ?? {};
    // Syncing a checkpoint delays the sync of the log.
    const checkpointBytes = this.#dueAt === Infinity ? (this.#writer?.manifest.checkpoint.bytes ?? 0) : 0;
    return { step, bytes: bytes + checkpointBytes };
  }

  hold(viewId: number, cast: Delivery): void {
    this.#writer?.hold(viewId, cast);
  }

  install(view: GroupView, cut: number): void {
    const safe = deferred();
    this.#writer?.install(view, cut);
    this.onSynced(safe.resolve);
    // A release that does not know of time steps would let sessions expire when it replays this part of the log.
    this.#checkpointWanted ||= view.timeStep !== undefined;
    // The view must be on disk before anything sees the view, or the casts that only its cut has made stable.
    this.#host.executor.addGate(Promise.race([safe.promise, this.#ended.promise]));
  }

  expect(joiner: Member | undefined): void {
    this.#writer?.expect(joiner);
  }

  onSynced(callback: () => void): void {
    this.#writer?.onSynced(callback);
  }

  /** Stores the servant's first state, for a new group. */
  beforeBootstrap(then: () => void): void {
    this.#open(BLANK);
    this.#checkpoint(this.#point, true);
    this.#host.executor.push({ bytes: 0, run: then });
  }

  /** For a joiner, with the view that it catches up in. The folder keeps what it has until `onTransfer`. */
  onCatchUp(view: GroupView): void {
    const { contents, folder } = this.#deps;
    const last = contents.manifest.views.at(-1)?.decision;
    if (last && contents.readable?.position !== 0 && wentOnWithout(view, fromWire(last).view)) {
      const remedy = 'empty the folder to join, or stop the group and run objectgroup rescue --data on this folder';
      return this.#fail(`the data folder ${folder.path} holds calls that the group went on without: ${remedy}`);
    }
    this.#open(BLANK).install(view, 0);
    this.#point = { ...this.#point, viewId: view.id };
  }

  /** The servant is receiving the state as of just before this delivery. */
  onTransfer({ position, time }: Delivery): void {
    this.#checkpoint({ ...this.#point, position: position - 1, time }, true);
  }

  onQueued(point: Partial<LogPoint>, joinerCatchingUp: boolean): void {
    const writer = this.#writer;
    if (!writer) return;
    this.#point = { ...this.#point, ...point };
    const { checkpoint, views } = writer.manifest;
    // The limit grows with the state, so that checkpoints cost no more than the log does.
    const limit = Math.max(this.#deps.checkpointBytes, checkpoint.bytes) * this.#limitFactor;
    const wanted = this.#checkpointWanted || writer.loggedBytes > limit || views.length > MAX_VIEWS;
    if (this.#dueAt === undefined && wanted) {
      this.#checkpointWanted = false;
      writer.startLog();
      this.#dueAt = writer.position;
    }
    if (!joinerCatchingUp && this.#point.position >= (this.#dueAt ?? Infinity)) this.#checkpoint(this.#point, false);
  }

  /** Undefined if the replica has ended meanwhile. The servant may still be running the last of the calls. */
  async replay(
    { manifest, viewId, position, time }: ReadableLog,
    replayer: Replayer,
  ): Promise<RecoveryPoint | undefined> {
    const [{ folder }, { executor }] = [this.#deps, this.#host];
    const { checkpoint, views } = manifest;
    const restored = deferred();
    executor.push({ bytes: 0, run: () => this.#restore(checkpoint).then(restored.resolve) });
    await Promise.race([restored.promise, this.#ended.promise]);
    const first = views.find(({ decision }) => decision.viewId === checkpoint.viewId);
    if (first) replayer.view(fromWire(first.decision).view);
    for await (const entry of readLog(folder.files, manifest)) {
      if (executor.stopped) break;
      if (entry.kind === 'view') replayer.view(entry.view, entry.self);
      else if (entry.kind === 'cast') replayer.deliver(entry.cast);
      else this.#host.progressed();
      if (executor.backlogBytes > REPLAY_BACKLOG_BYTES) await this.#letServantCatchUp();
    }
    if (executor.stopped) return undefined;
    this.#open(manifest);
    this.#point = { viewId: 0, position, time };
    this.#dueAt = undefined;
    const { quorum, skipped } = views.at(-1)?.decision ?? {};
    return { history: historyOf(views[0]?.decision.epoch ?? ''), viewId, position, time, quorum, skipped };
  }

  /** The replica runs nothing more. */
  abandon(): void {
    this.#ended.resolve();
  }

  /** Resolves when all that was logged is on disk. */
  async finishWriting(): Promise<void> {
    await this.#writer?.close();
    this.abandon();
  }

  #open(base: Manifest): LogWriter {
    const { environment, group, channel } = this.#host;
    const { folder, folderId, reference } = this.#deps;
    const manifest = { ...base, folderId, reference, name: group.name };
    const self = channel.self.id;
    return (this.#writer = new LogWriter({ clock: environment.clock, folder, self, manifest, failed: this.#fail }));
  }

  readonly #fail = (reason: string, cause?: unknown): void => this.#host.abort('refused', reason, cause);

  async #restore(checkpoint: Manifest['checkpoint']): Promise<void> {
    const { servant, parse, machine } = this.#host;
    const fragments = this.#withProgress(readCheckpoint(this.#deps.folder.files, checkpoint));
    await installSnapshot(
      async () => {
        const next = await fragments.next();
        if (next.done) throw new StateError(`${checkpoint.file} ends early`);
        return next.value;
      },
      { servant, parse, load: (record) => machine.load(record) },
    );
  }

  /** A call that makes no progress may be waiting for a later cast: the outcome of its call to another group. */
  async #letServantCatchUp(): Promise<void> {
    const { environment, executor } = this.#host;
    for (let moved = true; moved && executor.backlogBytes > REPLAY_BACKLOG_BYTES / 2;) {
      const { steps } = executor;
      moved = await executor.stepped.until(() => executor.steps !== steps, environment.clock, REPLAY_STALL_MS);
    }
  }

  #checkpoint(point: LogPoint, needed: boolean): void {
    const {
      environment,
      group: { name },
      executor,
      flowControl,
      servant,
      machine,
    } = this.#host;
    const { folder } = this.#deps;
    const write = async (): Promise<void> => {
      const file = folder.newFile('checkpoint');
      try {
        const bytes = await writeCheckpoint(
          folder.files,
          file,
          this.#withProgress(snapshotFragments(machine.save(), servant)),
        );
        this.#writer?.adopt({ ...point, file, bytes });
      } catch (error) {
        await folder.files.remove(file).catch(() => undefined);
        if (executor.stopped) return;
        if (!(error instanceof StateError)) this.#fail(folder.failure(error), error);
        else if (needed) this.#fail(error.message, error.cause);
        // `get_state` is likely to fail on every member alike, and the log still has everything, so the member stays.
        else
          environment.logger.warn(
            { event: 'storage.checkpoint-failed', group: name, reason: error.message },
            'no checkpoint could be made, so the log grows',
          );
      }
      this.onSynced(() => (this.#dueAt = undefined));
    };
    this.#dueAt = Infinity;
    executor.push({ bytes: 0, run: () => flowControl.exempt(write) });
  }

  async *#withProgress(fragments: AsyncIterable<Fragment>): AsyncGenerator<Fragment> {
    const { executor } = this.#host;
    for await (const fragment of fragments) {
      if (executor.stopped) throw new Error('the member has ended');
      yield fragment;
      this.#host.progressed();
      await executor.yieldIfDue();
    }
  }
}

/** Whether a folder whose last view is `stored` may hold acknowledged calls that the group in `view` lacks. */
function wentOnWithout(view: GroupView, stored: GroupView): boolean {
  if (historyOf(stored.epoch) !== historyOf(view.epoch)) return true;
  if (view.quorum && stored.quorum) {
    // A majority has every acknowledged call, so only a rescue can have lost any.
    const { rescuedIn, rescuedFrom } = view.quorum;
    const { rescuedIn: storedRescue, lastQuorate } = stored.quorum;
    return storedRescue > rescuedIn || (storedRescue < rescuedIn && lastQuorate > rescuedFrom);
  }
  if (view.skipped && stored.id >= view.skipped.first && stored.id <= view.skipped.last) return true;
  return stored.id > (stored.epoch === view.epoch ? view.id : parentViewOf(view.epoch));
}
