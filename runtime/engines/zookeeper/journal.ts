import { Backoff } from '../../../orb/async/backoff.js';
import { Signal } from '../../../orb/async/signal.js';
import { asBuffer } from '../../../orb/bytes.js';
import { systemClock, systemRandomness } from '../../../orb/environment/system-environment.js';
import { BAD_PARAM, messageOf, TRANSIENT } from '../../../orb/exceptions.js';
import type { Journal, JournalEvents } from '../coordination-store.js';
import type { Failover } from '../failover.js';
import type { ZooKeeperConnection } from './connection.js';
import { extentOf, MAX_END, nextNodePath, nodePath } from './journal-nodes.js';

const MAX_NODE_BYTES = 512 << 10;
/** The most reads in flight. This bounds the memory of a follower that is far behind. */
const READ_WINDOW = 64;
const DELETES_PER_TRANSACTION = 256;
const RETRY = { firstMs: 250, maxMs: 250 };
const ERASED = 'the journal was erased';
const FULL = 'the journal has used all the numbers that ZooKeeper can give';

export class ZooKeeperJournal implements Journal {
  readonly #path: string;
  readonly #servers: Failover<ZooKeeperConnection>;
  readonly #events: JournalEvents;
  readonly #onClose: (erase: boolean, made: Promise<unknown>) => void;
  readonly #backoff = new Backoff(systemRandomness, RETRY);
  readonly #wakeUp = new Signal();
  /** The journal or its connection has changed, or the journal was closed, since the last read began. */
  #changed = false;
  /** The connection on which the journal was last seen to exist. */
  #connection: ZooKeeperConnection | undefined;
  #removeEndListener: (() => void) | undefined;
  #creation: Promise<void> | undefined;
  /** Tells this journal from a later one of the same name, whose positions would start again. */
  #identity: Buffer | undefined;
  #first = 0;
  /** Undefined until a node has been passed to `onNode`. */
  #next: number | undefined;
  #trimTo = -1;
  #trimming = false;
  #problem: string | undefined;
  #closed = false;

  constructor(
    path: string,
    servers: Failover<ZooKeeperConnection>,
    events: JournalEvents,
    onClose: (erase: boolean, made: Promise<unknown>) => void,
  ) {
    this.#path = path;
    this.#servers = servers;
    this.#events = events;
    this.#onClose = onClose;
    void this.#follow();
  }

  async append(data: Uint8Array): Promise<void> {
    if (data.length > MAX_NODE_BYTES) throw new BAD_PARAM(`a journal's node may hold at most ${MAX_NODE_BYTES} bytes`);
    const bytes = asBuffer(data);
    await this.#create();
    const verdict = await this.#servers.once((connection) =>
      connection.create(nextNodePath(this.#path), bytes, 'PERSISTENT_SEQUENTIAL'),
    );
    if (verdict) throw new TRANSIENT(verdict === 'NO_NODE' ? ERASED : FULL);
  }

  trim(position: number): void {
    this.#trimTo = Math.max(this.#trimTo, position);
    if (this.#trimming) return;
    this.#trimming = true;
    this.#deleteTrimmed().catch(() => {
      if (!this.#closed) systemClock.after(this.#backoff.nextDelayMs(), () => this.trim(position));
    });
  }

  close(erase: boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#removeEndListener?.();
    this.#wake();
    this.#onClose(erase, Promise.allSettled([this.#creation]));
  }

  /** Succeeds once only, so that a reconnection does not bring an erased journal back. */
  #create(): Promise<void> {
    this.#creation ??= this.#servers
      .repeat(async (connection) => {
        if (!this.#closed) await connection.makeFolder(this.#path);
      })
      .catch((error: unknown) => {
        this.#creation = undefined;
        throw error;
      });
    return this.#creation;
  }

  readonly #wake = (): void => {
    this.#changed = true;
    this.#wakeUp.notify();
  };

  async #follow(): Promise<void> {
    const changed = (): boolean => this.#changed;
    while (!this.#closed) {
      this.#changed = false;
      try {
        await this.#create();
        const loss = await this.#servers.repeat((connection) => this.#catchUp(connection));
        this.#report(loss);
        if (loss !== undefined) return;
        if (!changed()) await this.#wakeUp.next();
      } catch (error) {
        this.#report(messageOf(error));
        await this.#wakeUp.until(changed, systemClock, this.#backoff.nextDelayMs());
      }
    }
  }

  /**
   * Reports the nodes that exist now, and watches for more. Returns the reason if the journal can never be followed
   * again.
   */
  async #catchUp(connection: ZooKeeperConnection): Promise<string | undefined> {
    const list = (): ReturnType<ZooKeeperConnection['list']> => connection.list(this.#path, this.#wake);
    // A new connection may be to a server that is behind the last one.
    const listing = await (connection === this.#connection ? list() : connection.fresh(list));
    this.#removeEndListener?.();
    if (this.#closed) return undefined;
    this.#removeEndListener = connection.onEnd(this.#wake);
    this.#connection = connection;
    if (!listing || !(this.#identity ??= listing.stat.czxid).equals(listing.stat.czxid)) return ERASED;
    const { first, end } = extentOf(listing.children, listing.stat);
    this.#first = Math.max(this.#first, first);

    for (let from = this.#next ?? first; from < end; from += READ_WINDOW) {
      const positions = Array.from({ length: Math.min(READ_WINDOW, end - from) }, (_, index) => from + index);
      const nodes = await Promise.all(positions.map((position) => connection.read(nodePath(this.#path, position))));
      for (const [index, node] of nodes.entries()) {
        if (node) this.#deliver(from + index, node.data);
        else if (this.#next !== undefined) return 'nodes of the journal were deleted before this process read them';
      }
    }
    return end < MAX_END ? undefined : FULL;
  }

  #deliver(position: number, data: Buffer): void {
    this.#next = position + 1;
    if (!this.#closed) this.#events.onNode(position, data);
  }

  #report(problem: string | undefined): void {
    if (this.#closed || problem === this.#problem) return;
    this.#problem = problem;
    this.#events.onProblem(problem);
  }

  /** Oldest first, so that what remains never has a hole. */
  async #deleteTrimmed(): Promise<void> {
    try {
      while (this.#connection && !this.#closed && this.#first <= this.#trimTo) {
        const from = this.#first;
        const length = Math.min(DELETES_PER_TRANSACTION, this.#trimTo + 1 - from);
        const paths = Array.from({ length }, (_, index) => nodePath(this.#path, from + index));
        const connection = this.#connection;
        const failure = await connection.transact(paths.map((path) => ({ kind: 'delete', path })));
        // Another process has deleted some of them.
        if (failure) await Promise.all(paths.map((path) => connection.delete(path)));
        this.#first = Math.max(this.#first, from + length);
      }
    } finally {
      this.#trimming = false;
    }
  }
}
