import { Queue } from '../../../../orb/async/queue.js';
import type { Clock, Timer } from '../../../../orb/environment/environment.js';
import { MiB } from '../../../../orb/limits.js';
import type { Member } from '../../../../orb/object/view.js';
import { toWire } from '../../../gcs/decision.js';
import type { Delivery, WriteAheadLog } from '../../../gcs/endpoint.js';
import type { GroupView } from '../../../gcs/view.js';
import { blockOf, sizeOf } from './blocks.js';
import type { DataFolder } from './data-folder.js';
import { encodeCasts, type HeldCast } from './log.js';
import { filesOf, writeManifest, type Manifest } from './manifest.js';

export interface LogWriterDeps {
  readonly clock: Clock;
  readonly folder: DataFolder;
  readonly self: string;
  /** The manifest to extend. Until it has a checkpoint it stays in memory, and the folder keeps its old contents. */
  readonly manifest: Manifest;
  /** Called when a write has failed. Nothing more will be written. */
  readonly failed: (reason: string, cause: unknown) => void;
}

type WriteStep = HeldCast | { readonly change: (manifest: Manifest) => Manifest } | { readonly callback: () => void };

const COMMIT_BYTES = 8 * MiB;
/**
 * An idle log gets an empty block at its end, so that damage to the previous block is not mistaken for a torn write.
 */
const SEAL_MS = 100;
/** A truncated log also looks like a torn write, so the log's length is recorded in the manifest this often. */
const NOTE_LENGTH_MS = 5000;

/**
 * Writes one member's casts and views in the order given. All writes that arrive during one sync share the next sync.
 */
export class LogWriter implements WriteAheadLog {
  /** The manifest that is on disk, or that will be written first. */
  manifest: Manifest;
  /** Since the last call of `startLog`. */
  loggedBytes = 0;
  /** The highest position that has been held. */
  position = 0;
  readonly #deps: LogWriterDeps;
  readonly #steps = new Queue<WriteStep>();
  /** `needed` leaves out an empty block at the end. */
  #open = { bytes: 0, needed: 0, position: 0 };
  #running: Promise<void> | undefined;
  #seal: Timer | undefined;
  #noteLength: Timer | undefined;
  #stopped = false;
  #written: Manifest | undefined;
  #writes = 0;
  #writeBytes = 0;

  constructor(deps: LogWriterDeps) {
    this.#deps = deps;
    this.manifest = deps.manifest;
    this.startLog();
    this.loggedBytes = deps.manifest.closed.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  get progress(): WriteAheadLog['progress'] {
    return { step: this.#running ? this.#writes : 0, bytes: this.#writeBytes };
  }

  hold(viewId: number, cast: Delivery): void {
    this.loggedBytes += cast.payload.length + 64;
    this.position = Math.max(this.position, cast.position);
    this.#push({ viewId, cast });
  }

  install(view: GroupView, cut: number): void {
    const entry = { decision: toWire({ view, cut, reason: '' }), self: this.#deps.self };
    this.#push({
      change: (manifest) => ({ ...manifest, views: [...manifest.views, entry], joiners: [], rescuedAt: 0 }),
    });
  }

  expect(joiner: Member | undefined): void {
    const joiners = joiner ? [{ id: joiner.id, address: joiner.address }] : [];
    this.#push({ change: (manifest) => ({ ...manifest, joiners }) });
  }

  onSynced(callback: () => void): void {
    this.#push({ callback });
  }

  /** Later casts go to a new file, so that the old file can be removed once a checkpoint has passed `position`. */
  startLog(): void {
    this.loggedBytes = 0;
    const change = (manifest: Manifest): Manifest => {
      const closed =
        manifest.open === '' ? manifest.closed : [...manifest.closed, { file: manifest.open, ...this.#open }];
      this.#open = { bytes: 0, needed: 0, position: 0 };
      return { ...manifest, closed, open: this.#deps.folder.newFile('log') };
    };
    this.#push({ change });
  }

  /** The checkpoint's file must have been synced. */
  adopt(checkpoint: Manifest['checkpoint']): void {
    const change = (manifest: Manifest): Manifest => ({
      ...manifest,
      checkpoint,
      views: manifest.views.filter(({ decision }) => decision.viewId >= checkpoint.viewId),
      closed: manifest.closed.filter(({ position }) => position > checkpoint.position),
    });
    this.#push({ change });
  }

  /** Finishes the queued writes, and accepts no more. */
  async close(): Promise<void> {
    this.#push({ change: (manifest) => manifest });
    await this.#running;
    this.#stop();
    await this.#running;
  }

  #stop(): void {
    this.#stopped = true;
    this.#seal?.cancel();
    this.#noteLength?.cancel();
    this.#steps.drain();
  }

  #push(step: WriteStep): void {
    if (this.#stopped) return;
    this.#steps.push(step);
    this.#running ??= this.#run();
  }

  async #run(first?: () => Promise<void>): Promise<void> {
    const { clock, folder, failed } = this.#deps;
    try {
      // Other writes from this turn of the event loop can share the sync.
      await (first?.() ?? Promise.resolve());
      while (this.#steps.length > 0) await this.#next();
    } catch (error) {
      this.#stop();
      clock.defer(() => failed(folder.failure(error), error));
    }
    this.#running = undefined;
  }

  async #next(): Promise<void> {
    const casts: HeldCast[] = [];
    const callbacks: (() => void)[] = [];
    let bytes = 0;
    for (let step = this.#steps.at(0); step && bytes < COMMIT_BYTES; step = this.#steps.at(0)) {
      if ('change' in step && casts.length + callbacks.length > 0) break;
      this.#steps.shift();
      if ('change' in step) return this.#change(step.change(this.manifest));
      if ('callback' in step) {
        callbacks.push(step.callback);
      } else {
        casts.push(step);
        bytes += step.cast.payload.length;
      }
    }
    if (casts.length > 0) {
      await this.#commit(casts);
      this.#sealLater();
      this.#noteLengthLater();
    }
    for (const callback of callbacks) if (!this.#stopped) callback();
  }

  async #commit(casts: readonly HeldCast[]): Promise<void> {
    const { files } = this.#deps.folder;
    const { open } = this.manifest;
    const block = blockOf(open, this.#open.bytes, encodeCasts(casts));
    this.#writes++;
    this.#writeBytes = sizeOf(block);
    await files.append(open, block);
    await files.sync(open);
    const position = casts.reduce((highest, { cast }) => Math.max(highest, cast.position), this.#open.position);
    const bytes = this.#open.bytes + sizeOf(block);
    this.#open = { bytes, needed: casts.length > 0 ? bytes : this.#open.needed, position };
  }

  #sealLater(): void {
    this.#seal?.cancel();
    if (this.#stopped) return;
    this.#seal = this.#deps.clock.after(SEAL_MS, () => {
      if (this.#running) return this.#sealLater();
      this.#running = this.#run(() => this.#commit([]));
    });
  }

  #noteLengthLater(): void {
    if (this.#stopped) return;
    this.#noteLength ??= this.#deps.clock.after(NOTE_LENGTH_MS, () => {
      this.#noteLength = undefined;
      this.#push({ change: (manifest) => manifest });
    });
  }

  async #change(changed: Manifest): Promise<void> {
    const { folder } = this.#deps;
    const manifest = { ...changed, openBytes: this.#open.needed };
    const before = this.manifest;
    this.manifest = manifest;
    this.#writes++;
    this.#writeBytes = 0;
    if (manifest.open !== before.open) await folder.files.append(manifest.open, []);
    if (manifest.checkpoint.file === '' || manifest.views.length === 0) return;
    // No manifest may name a file that a power cut could still remove.
    const written = this.#written;
    if (!written || filesOf(manifest).join() !== filesOf(written).join()) await folder.files.syncDirectory();
    await writeManifest(folder.files, manifest);
    this.#written = manifest;
    if (written?.checkpoint.file !== manifest.checkpoint.file) await folder.removeUnusedFiles(manifest);
  }
}
