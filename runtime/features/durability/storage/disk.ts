/** What a durable member needs of a file system. */
export interface Disk {
  /** Creates the folder if necessary. Undefined if another process, or another member in this process, has it open. */
  open(path: string): Promise<Folder | undefined>;
}

/** A power cut may undo any part of what has not been synced, in any order. */
export interface Folder {
  list(): Promise<string[]>;
  size(name: string): Promise<number>;
  /** Shorter than `length` only at the end of the file. */
  read(name: string, offset: number, length: number): Promise<Uint8Array>;
  /** Creates the file if necessary. */
  append(name: string, parts: readonly Uint8Array[]): Promise<void>;
  /**
   * After a failure, what was appended since the last sync may never reach the disk. Linux still serves that data from
   * the page cache for a while, to any process, and reports later syncs of the file as successful.
   */
  sync(name: string): Promise<void>;
  /** Atomic. */
  rename(from: string, to: string): Promise<void>;
  /** The file need not exist. */
  remove(name: string): Promise<void>;
  /** Syncs the directory, so that created, renamed and removed files survive a power cut. */
  syncDirectory(): Promise<void>;
  close(): Promise<void>;
}

/** A file's contents differ from what was written. */
export class DamageError extends Error {}
