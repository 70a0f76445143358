import { mkdir, open, readdir, rename, rm, stat, type FileHandle } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Disk, Folder } from './disk.js';

/** The state is as secret as the group's calls. */
const FILE_MODE = 0o600;
const FOLDER_MODE = 0o700;

export const systemDisk: Disk = {
  async open(relative) {
    // Node has no file locks of its own. A kernel lock ends with its process, and is held while the process is paused.
    const { default: extensions } = await import('fs-native-extensions');
    const path = resolve(relative);
    const firstMade = await mkdir(path, { recursive: true, mode: FOLDER_MODE });
    for (let made = path; made.length >= (firstMade?.length ?? Infinity); made = dirname(made))
      await syncDirectoryAt(dirname(made));
    const lock = await open(join(path, 'lock'), 'a', FILE_MODE);
    let locked = false;
    try {
      locked = extensions.tryLock(lock.fd);
    } finally {
      if (!locked) await lock.close();
    }
    return locked ? new SystemFolder(path, lock) : undefined;
  },
};

class SystemFolder implements Folder {
  readonly #path: string;
  readonly #lock: FileHandle;
  readonly #appending = new Map<string, FileHandle>();

  constructor(path: string, lock: FileHandle) {
    this.#path = path;
    this.#lock = lock;
  }

  list(): Promise<string[]> {
    return readdir(this.#path);
  }

  async size(name: string): Promise<number> {
    return (await stat(join(this.#path, name))).size;
  }

  async read(name: string, offset: number, length: number): Promise<Uint8Array> {
    const file = await open(join(this.#path, name), 'r');
    try {
      const buffer = Buffer.allocUnsafeSlow(length);
      let filled = 0;
      for (let got = -1; got !== 0 && filled < length; filled += got)
        got = (await file.read(buffer, filled, length - filled, offset + filled)).bytesRead;
      return buffer.subarray(0, filled);
    } finally {
      await file.close();
    }
  }

  async append(name: string, parts: readonly Uint8Array[]): Promise<void> {
    // Unlike writev, appendFile reports an error instead of a short write when the disk fills.
    await (await this.#handle(name)).appendFile(Buffer.concat(parts));
  }

  async sync(name: string): Promise<void> {
    await (await this.#handle(name)).datasync();
  }

  async rename(from: string, to: string): Promise<void> {
    await Promise.all([this.#release(from), this.#release(to)]);
    await rename(join(this.#path, from), join(this.#path, to));
  }

  async remove(name: string): Promise<void> {
    await this.#release(name);
    await rm(join(this.#path, name), { force: true });
  }

  syncDirectory(): Promise<void> {
    return syncDirectoryAt(this.#path);
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#appending.keys()].map((name) => this.#release(name)));
    // The descriptor, and so the lock, is released even when closing reports an error.
    await this.#lock.close().catch(() => undefined);
  }

  async #handle(name: string): Promise<FileHandle> {
    const handle = this.#appending.get(name) ?? (await open(join(this.#path, name), 'a', FILE_MODE));
    this.#appending.set(name, handle);
    return handle;
  }

  async #release(name: string): Promise<void> {
    const handle = this.#appending.get(name);
    this.#appending.delete(name);
    await handle?.close();
  }
}

async function syncDirectoryAt(path: string): Promise<void> {
  // Windows cannot open a folder as a file.
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  await folder.sync().finally(() => folder.close());
}
