import { TRANSIENT } from '../../../orb/exceptions.js';
import type { Journal, JournalEvents } from '../coordination-store.js';
import type { Failover } from '../failover.js';
import { fromSegment, toSegment } from '../segment.js';
import type { ZooKeeperConnection } from './connection.js';
import { ZooKeeperJournal } from './journal.js';

/** Appends that were already on their way can refill a journal that is being erased. */
const ERASE_ROUNDS = 4;
/** Each try waits some seconds for a server. */
const ERASE_TRIES = 100;

/** The journals under one node. */
export class ZooKeeperJournals {
  readonly #folder: string;
  readonly #servers: Failover<ZooKeeperConnection>;
  readonly #open = new Set<Journal>();
  readonly #erasures = new Set<Promise<unknown>>();
  #closed = false;

  constructor(folder: string, servers: Failover<ZooKeeperConnection>) {
    this.#folder = folder;
    this.#servers = servers;
  }

  open(name: string, events: JournalEvents): Journal {
    const journal = new ZooKeeperJournal(this.#path(name), this.#servers, events, (erase, made) => {
      this.#open.delete(journal);
      if (!erase) return;
      // The erasure waits for the creation, which could otherwise undo it.
      const erasure: Promise<unknown> = made
        .then(() => this.#eraseWithRetries(name))
        .then(() => this.#erasures.delete(erasure));
      this.#erasures.add(erasure);
    });
    this.#open.add(journal);
    return journal;
  }

  async names(): Promise<string[]> {
    const listing = await this.#servers.repeat((connection) => connection.fresh(() => connection.list(this.#folder)));
    return listing?.children.map(fromSegment) ?? [];
  }

  async erase(name: string): Promise<void> {
    const path = this.#path(name);
    const gone = await this.#servers.repeat(async (connection) => {
      for (let round = 0; round < ERASE_ROUNDS; round++) {
        if ((await connection.delete(path)) !== 'NOT_EMPTY') return true;
        const children = (await connection.list(path))?.children ?? [];
        await Promise.all(children.sort().map((child) => connection.delete(`${path}/${child}`)));
      }
      return false;
    });
    if (!gone) throw new TRANSIENT(`the journal ${name} is still being appended to`);
  }

  /** Settles once the erasures that `close` began are over. */
  async closeAll(): Promise<void> {
    this.#closed = true;
    for (const journal of this.#open) journal.close(false);
    await Promise.all(this.#erasures);
  }

  /**
   * The orphan collector deletes a journal only after rank 0's process has died, so until then the members must delete
   * it.
   */
  async #eraseWithRetries(name: string): Promise<void> {
    for (let tries = 0; tries < ERASE_TRIES; tries++) {
      try {
        await this.erase(name);
        return;
      } catch {
        if (this.#closed) return;
      }
    }
  }

  #path(name: string): string {
    return `${this.#folder}/${toSegment(name)}`;
  }
}
