const MAX_ADDRESSES = 1024;

/** Finds a group's members: visits each address once, all at the same time. A visit adds the addresses that it learns of. */
export class Crawler {
  readonly #visit: (address: string) => Promise<void>;
  readonly #visits = new Map<string, Promise<void>>();
  readonly #awaited = new Set<string>();

  constructor(visit: (address: string) => Promise<void>) {
    this.#visit = visit;
  }

  /** With `wait: false`, `finished` does not wait for these visits. */
  add(addresses: readonly string[], { wait = true } = {}): void {
    for (const address of addresses) {
      if (!this.#visits.has(address)) {
        if (this.#visits.size >= MAX_ADDRESSES) continue;
        const visit = this.#visit(address);
        // `finished` rethrows the error when it awaits this visit.
        visit.catch(() => undefined);
        this.#visits.set(address, visit);
      }
      if (wait) this.#awaited.add(address);
    }
  }

  /** Also waits for the addresses that are added meanwhile. */
  async finished(): Promise<void> {
    for (const address of this.#awaited) await this.#visits.get(address);
  }
}
