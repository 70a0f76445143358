/** What a durable member needs of a file system. */
export interface Disk {
  /** Makes the folder if need be. Undefined if another process, or another member of this one, has it open. */
  open(path: string): Promise<Folder | undefined>;
}

/** A power cut may undo whatever has not been flushed, in any part and any order. */
export interface Folder {
  list(): Promise<string[]>;
  size(name: string): Promise<number>;
  /** Shorter than `length` only at the end of the file. */
  read(name: string, offset: number, length: number): Promise<Uint8Array>;
  /** Makes the file if need be. */
  append(name: string, parts: readonly Uint8Array[]): Promise<void>;
  /**
   * After a failure, what was appended since the last flush may never reach the disk. Linux still serves it from the
   * page cache for a while, to any process, and reports later flushes of the file as successful.
   */
  sync(name: string): Promise<void>;
  /** Atomic. */
  rename(from: string, to: string): Promise<void>;
  /** The file need not exist. */
  remove(name: string): Promise<void>;
  /** Flushes which files there are. */
  syncDirectory(): Promise<void>;
  close(): Promise<void>;
}

/** A file is not what was written. */
export class DamageError extends Error {}
