// What we need of etcd or ZooKeeper. Tables and keys are any text; a driver escapes them, under the URL's prefix.

export interface Versioned {
  readonly value: string;
  /** Differs after every write to the key. */
  readonly version: string;
}

/** One key of a transaction. */
export interface TransactionStep {
  readonly table: string;
  readonly key: string;
  /** What the key must be at; undefined if it must be absent. */
  readonly version: string | undefined;
  /** Its new value, or null to delete it. Without one, the key is only checked. */
  readonly write?: string | null;
}

/** Nodes that the server puts in one order. */
export interface Journal {
  /** Adds a node of at most 512 KiB. After a rejection it may have been added or not. */
  append(data: Uint8Array): Promise<void>;
  /** Deletes the nodes up to and including one that `onNode` was given, as far as it can. */
  trim(position: number): void;
  /** Stops following. With `erase`, it also deletes the journal, as far as it can. */
  close(erase: boolean): void;
}

export interface JournalEvents {
  /** Each node once, in the order, through any reconnection. Positions grow, and may skip. */
  onNode(position: number, data: Uint8Array): void;
  /** Why the journal cannot be followed now; undefined when it can be again. */
  onProblem(reason: string | undefined): void;
}

/**
 * Every promise settles within a few seconds. It rejects with TRANSIENT when the servers cannot be reached, and with
 * INITIALIZE when they refuse us. A driver tries other endpoints by itself, but never repeats a write.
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
   * All of the steps, or else none and false. etcd takes at most 128. After TRANSIENT it may have been applied or not, now
   * or later, unless `completed` is 'no'. After INITIALIZE it may have been applied, but will not be later.
   */
  commit(steps: readonly TransactionStep[]): Promise<boolean>;
  /**
   * Keeps one empty key in being until `close`, and no longer than `livenessMs` after this process is gone or cut off.
   * `onCreated` fires each time that the key has been made: at first, and after its lease or session has expired.
   */
  keepAlive(table: string, key: string, onCreated: () => void): void;
  /** Only ZooKeeper has these. */
  readonly journals?: {
    /** Makes the journal if need be, and follows it from its first node. */
    open(name: string, events: JournalEvents): Journal;
    names(): Promise<string[]>;
    erase(name: string): Promise<void>;
  };
  /** Afterwards nothing keeps the process alive. */
  close(): Promise<void>;
}
