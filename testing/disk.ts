import { sleep } from '../orb/async/waiting.js';
import type { Clock } from '../orb/environment/environment.js';
import type { Disk, Folder } from '../runtime/features/durability/storage/disk.js';

interface File {
  bytes: Buffer;
  flushed: number;
  /** Ranges that a failed sync has left only in the page cache. */
  unwritten?: [start: number, end: number][];
}

type Names = Map<string, File>;

/** One folder on a disk that keeps only synced data through a power cut. It outlives the processes that use it. */
export class SimulatedFolder {
  names: Names = new Map();
  capacityBytes = Infinity;
  /** The longest time that a sync takes. */
  syncMs = 2;
  /** How many of the next syncs of a file fail. As on Linux, a later sync does not write what a failed one did not. */
  failingSyncs = 0;
  holder: Clock | undefined;
  /** Sees these operations as they end. */
  onOperation: ((name: 'append' | 'flush' | 'rename') => void) | undefined;
  #syncedNames: Names = new Map();
  readonly #random: () => number;

  constructor(random: () => number) {
    this.#random = random;
  }

  get usedBytes(): number {
    return [...this.names.values()].reduce((sum, { bytes }) => sum + bytes.length, 0);
  }

  /** Replaces the disk: with an empty one, or with one that holds copies of these files. */
  replace(files: Names = new Map()): void {
    const copy = ({ bytes }: File): File => ({ bytes: Buffer.from(bytes), flushed: bytes.length });
    this.names = new Map([...files].map(([name, file]) => [name, copy(file)]));
    this.#syncedNames = new Map(this.names);
  }

  /** Empties the page cache, so that reads show what failed syncs have lost. */
  dropCache(): void {
    for (const file of [...this.names.values(), ...this.#syncedNames.values()])
      for (const [start, end] of file.unwritten?.splice(0) ?? []) file.bytes.fill(0, start, end);
  }

  /** Loses unsynced data: each change of a file name may be undone, and each file's end is cut short or has a hole. */
  cutPower(): void {
    this.dropCache();
    const random = this.#random;
    const kept: Names = new Map();
    for (const name of new Set([...this.#syncedNames.keys(), ...this.names.keys()])) {
      const file = (random() < 0.5 ? this.#syncedNames : this.names).get(name);
      if (!file) continue;
      const somewhere = (): number => file.flushed + Math.floor(random() * (file.bytes.length - file.flushed + 1));
      const bytes = Buffer.from(file.bytes.subarray(0, random() < 0.3 ? file.bytes.length : somewhere()));
      if (random() < 0.3) bytes.fill(0, file.flushed, Math.min(somewhere(), bytes.length));
      kept.set(name, { bytes, flushed: bytes.length });
    }
    this.names = kept;
    this.#syncedNames = new Map(kept);
  }

  /** Each step happens on the process's own clock, so a crash can fall between any two. */
  open(clock: Clock): Folder | undefined {
    if (this.holder) return undefined;
    this.holder = clock;
    const step = async <T>(mostMs: number, action: () => T): Promise<T> => {
      await sleep(clock, this.#random() * mostMs);
      return action();
    };
    const quick = <T>(action: () => T): Promise<T> => step(0.05, action);
    const seen = <T>(name: 'append' | 'flush' | 'rename', done: Promise<T>): Promise<T> =>
      this.onOperation ? done.finally(() => this.onOperation?.(name)) : done;
    return {
      list: () => quick(() => [...this.names.keys()]),
      size: (name) => quick(() => this.#file(name).bytes.length),
      read: (name, offset, length) =>
        quick(() => Buffer.from(this.#file(name).bytes.subarray(offset, offset + length))),
      append: (name, parts) =>
        seen(
          'append',
          quick(() => this.#append(name, Buffer.concat(parts))),
        ),
      sync: (name) =>
        seen(
          'flush',
          step(this.syncMs, () => this.#sync(this.#file(name))),
        ),
      rename: (from, to) =>
        seen(
          'rename',
          quick(() => void this.names.set(to, this.#file(from)).delete(from)),
        ),
      remove: (name) => quick(() => void this.names.delete(name)),
      syncDirectory: () => step(this.syncMs, () => void (this.#syncedNames = new Map(this.names))),
      close: () => quick(() => (this.holder = undefined)),
    };
  }

  #file(name: string): File {
    const file = this.names.get(name);
    if (file) return file;
    throw new Error('ENOENT: no such file');
  }

  #sync(file: File): void {
    const start = file.flushed;
    file.flushed = file.bytes.length;
    if (this.failingSyncs === 0) return;
    this.failingSyncs--;
    (file.unwritten ??= []).push([start, file.flushed]);
    throw new Error('EIO: i/o error');
  }

  #append(name: string, bytes: Buffer): void {
    const room = Math.max(this.capacityBytes - this.usedBytes, 0);
    const file = this.names.get(name) ?? { bytes: Buffer.alloc(0), flushed: 0 };
    this.names.set(name, file);
    file.bytes = Buffer.concat([file.bytes, bytes.subarray(0, room)]);
    if (bytes.length > room) throw new Error('ENOSPC: no space left on device');
  }
}

/** The folders of a whole world, by path. */
export class Disks {
  readonly #folders = new Map<string, SimulatedFolder>();
  readonly #random: () => number;

  constructor(random: () => number) {
    this.#random = random;
  }

  folder(path: string): SimulatedFolder {
    const folder = this.#folders.get(path) ?? new SimulatedFolder(this.#random);
    this.#folders.set(path, folder);
    return folder;
  }

  diskFor(clock: Clock): Disk {
    return { open: (path) => Promise.resolve(this.folder(path).open(clock)) };
  }

  /** The process with this clock has died. */
  release(clock: Clock, powerCut: boolean): void {
    for (const folder of this.#folders.values()) {
      if (folder.holder !== clock) continue;
      folder.holder = undefined;
      if (powerCut) folder.cutPower();
    }
  }
}
