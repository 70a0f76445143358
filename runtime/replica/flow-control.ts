import type { Clock, Timer } from '../../orb/environment/environment.js';
import { MiB } from '../../orb/limits.js';
import type { GroupChannel } from '../gcs/endpoint.js';
import type { Executor } from './executor.js';
import { replicaMessages } from './protocol.js';

const MAX_BACKLOG_BYTES = 32 * MiB;
const MAX_LAG_MS = 500;
/** Lag counts only above this backlog, so that one slow call on one member does not delay the other members. */
const SMALL_BACKLOG_BYTES = 64 * 1024;
const REFRESH_MS = 100;
/** A request to hold back calls expires after this time, in case its sender dies. */
const HOLD_MS = 500;

export interface FlowControlDeps {
  readonly clock: Clock;
  readonly executor: Executor;
  readonly channel: GroupChannel;
  /** The bytes that wait for the servant outside the executor's queue. */
  readonly otherBytes: () => number;
  /** The members that have cast requests in this view. */
  readonly contacts: () => Iterable<string>;
  /** Calls may be cast again. */
  readonly onRelease: () => void;
}

/**
 * Slows the callers down to the pace of the slowest replica.
 *
 * Guarantee: no replica's backlog grows without limit. A replica that falls behind asks the callers' contacts to hold
 * back new calls. It does not ask every member, since in a large group all the members may fall behind at once.
 *
 * Members acknowledge casts however far behind they are, because a call may be waiting for a later cast.
 */
export class FlowControl {
  readonly #deps: FlowControlDeps;
  /** The members that have asked this one to hold back calls, each with the timer that expires its request. */
  readonly #holders = new Map<string, Timer>();
  /** The contacts that this member has asked since its last refresh. */
  readonly #asked = new Set<string>();
  #refresh: Timer | undefined;
  /** Time spent waiting behind a state transfer does not count as lag. Infinity during a transfer. */
  #lagCountsFrom = -Infinity;

  constructor(deps: FlowControlDeps) {
    this.#deps = deps;
  }

  get holding(): boolean {
    return this.#refresh !== undefined || this.#holders.size > 0;
  }

  /** When the last state transfer or checkpoint ended. Infinity during one. */
  get exemptUntil(): number {
    return this.#lagCountsFrom;
  }

  async exempt(transfer: () => Promise<void>): Promise<void> {
    this.#lagCountsFrom = Infinity;
    try {
      await transfer();
    } finally {
      this.#lagCountsFrom = this.#deps.clock.now();
    }
  }

  /** Call after the backlog has changed. */
  review(): void {
    if (this.#refresh ? !this.#behind(0.5) : this.#behind(1)) this.#announce(!this.#refresh);
    else if (this.#refresh) this.#askNewContacts();
  }

  onRequest(sender: string, on: boolean): void {
    this.#holders.get(sender)?.cancel();
    this.#holders.delete(sender);
    if (!on) return this.#deps.onRelease();
    this.#holders.set(
      sender,
      this.#deps.clock.after(HOLD_MS, () => this.onRequest(sender, false)),
    );
  }

  stop(): void {
    for (const timer of [this.#refresh, ...this.#holders.values()]) timer?.cancel();
  }

  #behind(share: number): boolean {
    const { oldestQueuedAt } = this.#deps.executor;
    if (oldestQueuedAt === undefined) return false;
    const backlogBytes = this.#deps.executor.backlogBytes + this.#deps.otherBytes();
    if (backlogBytes <= SMALL_BACKLOG_BYTES * share) return false;
    const lagMs = this.#deps.clock.now() - Math.max(oldestQueuedAt, this.#lagCountsFrom);
    return backlogBytes > MAX_BACKLOG_BYTES * share || lagMs > MAX_LAG_MS * share;
  }

  #announce(on: boolean): void {
    this.#refresh?.cancel();
    this.#refresh = on ? this.#deps.clock.after(REFRESH_MS, () => this.#announce(this.#behind(0.5))) : undefined;
    if (!on) for (const member of this.#asked) this.#sendRequest(member, false);
    this.#asked.clear();
    if (on) this.#askNewContacts();
    else this.#deps.onRelease();
  }

  #sendRequest(member: string, on: boolean): void {
    const { channel } = this.#deps;
    if (member !== channel.self.id) channel.send(member, [replicaMessages.encode({ kind: 'flowControl', on })]);
  }

  #askNewContacts(): void {
    for (const member of this.#deps.contacts()) {
      if (this.#asked.has(member)) continue;
      this.#asked.add(member);
      this.#sendRequest(member, true);
    }
  }
}
