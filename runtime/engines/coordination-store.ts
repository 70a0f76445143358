// The interface to etcd or ZooKeeper. Tables and keys are any text. A driver escapes them, and stores them under the
// URL's prefix.

export interface Versioned {
  readonly value: string;
  /** Differs after every write to the key. */
  readonly version: string;
}

/** One key of a transaction. */
export interface TransactionStep {
  readonly table: string;
  readonly key: string;
  /** The version that the key must have, or undefined if the key must be absent. */
  readonly version: string | undefined;
  /** The key's new value, or null to delete the key. If undefined, the key is only checked. */
  readonly write?: string | null;
}

/** Nodes that the server puts in one order. */
export interface Journal {
  /** Adds a node of at most 512 KiB. After a rejection, the node may or may not have been added. */
  append(data: Uint8Array): Promise<void>;
  /** Deletes the nodes up to and including a position that `onNode` has reported. Best effort. */
  trim(position: number): void;
  /** Stops following the journal. With `erase`, also deletes the journal, as a best effort. */
  close(erase: boolean): void;
}

export interface JournalEvents {
  /** Reports each node once and in order, across reconnections. Positions increase, and may have gaps. */
  onNode(position: number, data: Uint8Array): void;
  /** Reports why the journal cannot be followed now, or undefined once it can be followed again. */
  onProblem(reason: string | undefined): void;
}

/**
 * Every promise settles within a few seconds. It rejects with TRANSIENT when the servers cannot be reached, and with
 * INITIALIZE when they refuse the request. A driver tries other endpoints by itself, but never repeats a write.
 */
export interface CoordinationStore {
  /** The URL without its secrets. */
  readonly label: string;
  /** How long a key of `keepAlive` outlives its process. */
  readonly livenessMs: number;
  /** Linearizable. */
  get(table: string, key: string): Promise<Versioned | undefined>;
  /** Linearizable. */
  keys(table: string): Promise<string[]>;
  /**
   * Applies all the steps, or applies none and resolves with false. etcd takes at most 128 steps. After TRANSIENT the
   * transaction may have been applied, or may be applied later, unless `completed` is 'no'. After INITIALIZE it may
   * have been applied, but will not be applied later.
   */
  commit(steps: readonly TransactionStep[]): Promise<boolean>;
  /**
   * Keeps one empty key present until `close`, and no longer than `livenessMs` after this process is gone or cut off.
   * `onCreated` fires each time that the key has been made: at first, and after its lease or session has expired.
   */
  keepAlive(table: string, key: string, onCreated: () => void): void;
  /** Only ZooKeeper has these. */
  readonly journals?: {
    /** Creates the journal if necessary, and follows it from its first node. */
    open(name: string, events: JournalEvents): Journal;
    names(): Promise<string[]>;
    erase(name: string): Promise<void>;
  };
  /** Afterwards nothing keeps the process alive. */
  close(): Promise<void>;
}
