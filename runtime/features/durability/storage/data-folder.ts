import type { Environment } from '../../../../orb/environment/environment.js';
import { INITIALIZE, messageOf, TIMEOUT } from '../../../../orb/exceptions.js';
import { blockOf, blocksOf, HEADER_BYTES } from './blocks.js';
import { DamageError, type Disk, type Folder } from './disk.js';
import { readLog } from './log.js';
import { BLANK, filesOf, isDataFile, MANIFEST, readManifest, writeManifest, type Manifest } from './manifest.js';
import { DiskTimeout, timed } from './timed-folder.js';

/** A manifest that is reduced to what can be read, with every log closed, and the point at which the logs end. */
export interface ReadableLog {
  readonly manifest: Manifest;
  readonly viewId: number;
  readonly position: number;
  readonly time: number;
  /** The body of the last block of the last log, unless the folder's manifest records that the block was synced. */
  readonly unconfirmed?: Uint8Array | undefined;
}

/** What a folder was found to hold. */
export interface FolderContents {
  /** BLANK if it holds nothing, or nothing that can be read. */
  readonly manifest: Manifest;
  /** Undefined without an intact checkpoint. */
  readonly readable?: ReadableLog;
  /** The size of the torn write at the end of the log. */
  readonly tornBytes?: number;
  /** Says which file is damaged. */
  readonly damage?: string;
  /** Says why nothing can be written. */
  readonly unwritable?: string;
}

const PROBE = 'log-probe.og';
const PROBE_BYTES = 64 * 1024;
const TIMED_SYNCS = 4;

/** One member's data folder. It is valid for as long as the member holds the folder's lock. */
export class DataFolder {
  readonly path: string;
  readonly files: Folder;
  readonly #environment: Environment;

  private constructor(environment: Environment, path: string, files: Folder) {
    this.#environment = environment;
    this.path = path;
    this.files = files;
  }

  static async open(environment: Environment, disk: Disk, path: string): Promise<DataFolder> {
    const folder = await disk.open(path).catch((cause: unknown) => {
      throw new INITIALIZE(`the data folder ${path} cannot be used: ${messageOf(cause)}`, 'no', { cause });
    });
    if (!folder)
      throw new INITIALIZE(`the data folder ${path} is in use by another member; give each member a folder of its own`);
    return new DataFolder(environment, path, timed(folder, environment.clock));
  }

  newFile(kind: 'log' | 'checkpoint'): string {
    return `${kind}-${this.#environment.random.id()}.og`;
  }

  /** Reads only the manifest. */
  async peekManifest(): Promise<FolderContents> {
    try {
      const names = await this.files.list();
      const alone = !names.some(isDataFile);
      if (names.includes(MANIFEST)) return { manifest: await readManifest(this.files, this.path, alone) };
      if (!alone) throw new DamageError(`${MANIFEST} is missing`);
      return { manifest: BLANK };
    } catch (error) {
      if (error instanceof INITIALIZE) throw error;
      return { manifest: BLANK, damage: this.#damage(error) };
    }
  }

  /** Checks every byte, and changes nothing. Nothing may be writing. */
  async examine(): Promise<FolderContents> {
    const peeked = await this.peekManifest();
    return peeked.manifest.reference === '' ? peeked : this.#read(peeked.manifest);
  }

  /**
   * Ensures that the contents survive a power cut, and that there is space for more. It changes no file that the
   * manifest names. The result's `readable` may name a new file, which takes effect once a manifest that names it is
   * written.
   */
  async prepareForWriting(contents: FolderContents): Promise<FolderContents> {
    const { manifest, damage } = contents;
    let { readable } = contents;
    try {
      if (!damage) {
        await this.files.syncDirectory();
        await this.removeUnusedFiles(manifest);
        if (readable) readable = await this.#rewriteUnconfirmed(readable);
        // From now on, data files without a manifest mean that the manifest was lost.
        if (manifest === BLANK) await writeManifest(this.files, BLANK);
      }
      await this.#writeFile(PROBE, [new Uint8Array(PROBE_BYTES)]).finally(() => this.files.remove(PROBE));
      return { ...contents, readable, unwritable: undefined };
    } catch (error) {
      return { ...contents, unwritable: this.failure(error) };
    }
  }

  /**
   * The longest time that one of a few small writes takes to reach the disk. A failed write is timed until it fails.
   */
  async timeSyncs(): Promise<number> {
    const { clock } = this.#environment;
    let slowestMs = 0;
    for (let round = 0; round < TIMED_SYNCS; round++) {
      const start = clock.now();
      const write = this.#writeFile(PROBE, [new Uint8Array(1)]);
      await write.finally(() => this.files.remove(PROBE)).catch(() => undefined);
      slowestMs = Math.max(slowestMs, clock.now() - start);
    }
    return slowestMs;
  }

  /** Marks the folder, so that a member that starts with it soon resumes the group from its readable part. */
  async markRescued(readable: ReadableLog): Promise<void> {
    const { manifest } = await this.#rewriteUnconfirmed(readable);
    await writeManifest(this.files, { ...manifest, rescuedAt: this.#environment.clock.wallTime() });
  }

  async erase(): Promise<void> {
    await writeManifest(this.files, BLANK);
    await this.removeUnusedFiles(BLANK);
  }

  /** Removes the data files that the manifest does not name. */
  async removeUnusedFiles(manifest: Manifest): Promise<void> {
    const wanted = filesOf(manifest);
    for (const name of await this.files.list())
      if (isDataFile(name) && !wanted.includes(name)) await this.files.remove(name);
  }

  failure(error: unknown): string {
    return `the data folder ${this.path} has failed: ${messageOf(error)}`;
  }

  /**
   * The result names only data that is on the disk. A log gets no new block until the previous block has been synced,
   * so only its last block is in doubt. If that sync failed, the block may exist only in the page cache, and syncing
   * again would prove nothing. The block is therefore written to a new log, and the old log ends before it.
   */
  async #rewriteUnconfirmed({ unconfirmed, ...readable }: ReadableLog): Promise<ReadableLog> {
    const { manifest } = readable;
    const last = manifest.closed.at(-1);
    if (!unconfirmed || !last) return readable;
    const copy = { ...last, file: this.newFile('log'), bytes: HEADER_BYTES + unconfirmed.length };
    await this.#writeFile(copy.file, blockOf(copy.file, 0, [unconfirmed]));
    await this.files.syncDirectory();
    const closed = [...manifest.closed.slice(0, -1), { ...last, bytes: last.bytes - copy.bytes }, copy];
    return { ...readable, manifest: { ...manifest, closed } };
  }

  async #writeFile(name: string, parts: readonly Uint8Array[]): Promise<void> {
    await this.files.append(name, parts);
    await this.files.sync(name);
  }

  /** A folder that was too slow to read is not damaged, and must be read again. */
  #damage(error: unknown): string {
    if (error instanceof DiskTimeout) throw new TIMEOUT(this.failure(error), 'no', { cause: error });
    return `the data folder ${this.path} is damaged: ${messageOf(error)}`;
  }

  async #read(manifest: Manifest): Promise<FolderContents> {
    const { checkpoint } = manifest;
    try {
      const blocks = blocksOf(this.files, checkpoint.file, checkpoint.bytes);
      while (!(await blocks.next()).done);
    } catch (error) {
      return { manifest, damage: this.#damage(error) };
    }
    let { viewId, position, time } = checkpoint;
    const closed = new Map<string, Manifest['closed'][number]>();
    let intact = { viewId, position, time };
    let damage: string | undefined;
    let tornBytes = 0;
    let unconfirmed: Uint8Array | undefined;
    try {
      for await (const entry of readLog(this.files, manifest)) {
        if (entry.kind === 'view') viewId = entry.view.id;
        else if (entry.kind === 'cast') ({ position, time } = entry.cast);
        else {
          const { file, bytes, body } = entry;
          closed.set(file, { file, bytes, position });
          if (file === manifest.open && bytes > manifest.openBytes) unconfirmed = body;
        }
        // A block counts as a whole or not at all.
        if (entry.kind === 'read' || position === intact.position) intact = { viewId, position, time };
      }
      if (manifest.open !== '')
        tornBytes = (await this.files.size(manifest.open)) - (closed.get(manifest.open)?.bytes ?? 0);
    } catch (error) {
      damage = this.#damage(error);
    }
    const views = manifest.views.filter(({ decision }) => decision.viewId <= intact.viewId);
    const readable = {
      ...intact,
      unconfirmed,
      manifest: { ...manifest, views, closed: [...closed.values()], open: '', openBytes: 0 },
    };
    return { manifest, readable, tornBytes, damage };
  }
}
