/** Tables of text, as one transaction sees them. */
export interface Store {
  get(table: string, key: string): Promise<string | undefined>;
  keys(table: string): Promise<string[]>;
  /** Undefined deletes. A transaction need not see its own writes. */
  put(table: string, key: string, value: string | undefined): void;
}

/**
 * Runs `work` as a serializable transaction, and applies its writes unless it throws. `work` may run more than once.
 */
export type Transactor = <T>(work: (store: Store) => Promise<T>) => Promise<T>;

export type Row = [table: string, key: string, value: string];

/** A store in memory, for a servant. It needs no locks, because a servant's calls run one at a time. */
export class MemoryStore {
  readonly #tables = new Map<string, Map<string, string>>();

  readonly transact: Transactor = async (work) => {
    const writes: Parameters<Store['put']>[] = [];
    const result = await work({
      get: (table, key) => Promise.resolve(this.get(table, key)),
      keys: (table) => Promise.resolve([...(this.#tables.get(table)?.keys() ?? [])]),
      put: (...write) => writes.push(write),
    });
    for (const write of writes) this.put(...write);
    return result;
  };

  get(table: string, key: string): string | undefined {
    return this.#tables.get(table)?.get(key);
  }

  put(table: string, key: string, value: string | undefined): void {
    const rows = this.#tables.get(table) ?? new Map<string, string>();
    if (value === undefined) rows.delete(key);
    else rows.set(key, value);
    if (rows.size === 0) this.#tables.delete(table);
    else this.#tables.set(table, rows);
  }

  *rows(): Iterable<Row> {
    for (const [table, rows] of this.#tables) for (const [key, value] of rows) yield [table, key, value];
  }

  clear(): void {
    this.#tables.clear();
  }
}
