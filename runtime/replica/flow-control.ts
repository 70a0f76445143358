import type { Clock, Timer } from '../../orb/environment/environment.js';
import { MiB } from '../../orb/limits.js';
import type { Executor } from './executor.js';

const MAX_BACKLOG_BYTES = 32 * MiB;
const MAX_LAG_MS = 500;
/** A lag counts only with a backlog of this size: one slow call on one member need not hold up the rest. */
const SMALL_BACKLOG_BYTES = 64 * 1024;
const REFRESH_MS = 100;
/** A request to hold back runs out by itself, in case its sender dies. */
const HOLD_MS = 500;

/**
 * Guarantee: no replica's backlog grows without limit. One that falls behind asks the callers' contacts to hold back new
 * calls. It does not ask every member, since in a large group all may fall behind at once.
 *
 * Members acknowledge casts however far behind they are, because a call may be waiting for a later cast.
 */
export class FlowControl {
  readonly #clock: Clock;
  readonly #executor: Executor;
  /** What the waiting tasks hold beside their own bytes. */
  readonly #otherBytes: () => number;
  readonly #contacts: () => Iterable<string>;
  readonly #tell: (member: string, on: boolean) => void;
  readonly #onRelease: () => void;
  /** The others that have asked, each with the timer that ends its request. */
  readonly #holders = new Map<string, Timer>();
  /** Those that this member has asked since its last refresh. */
  readonly #asked = new Set<string>();
  #refresh: Timer | undefined;
  /** Waiting behind a state transfer is not lag. Infinity during one. */
  #lagCountsFrom = -Infinity;

  constructor(
    clock: Clock,
    executor: Executor,
    otherBytes: () => number,
    contacts: () => Iterable<string>,
    tell: (member: string, on: boolean) => void,
    onRelease: () => void,
  ) {
    this.#clock = clock;
    this.#executor = executor;
    this.#otherBytes = otherBytes;
    this.#contacts = contacts;
    this.#tell = tell;
    this.#onRelease = onRelease;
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
      this.#lagCountsFrom = this.#clock.now();
    }
  }

  /** After the backlog has changed. */
  review(): void {
    if (this.#refresh ? !this.#behind(0.5) : this.#behind(1)) this.#announce(!this.#refresh);
    else if (this.#refresh) this.#askNewcomers();
  }

  onRequest(sender: string, on: boolean): void {
    this.#holders.get(sender)?.cancel();
    this.#holders.delete(sender);
    if (!on) return this.#onRelease();
    this.#holders.set(
      sender,
      this.#clock.after(HOLD_MS, () => this.onRequest(sender, false)),
    );
  }

  stop(): void {
    for (const timer of [this.#refresh, ...this.#holders.values()]) timer?.cancel();
  }

  #behind(share: number): boolean {
    const { oldestQueuedAt } = this.#executor;
    if (oldestQueuedAt === undefined) return false;
    const backlogBytes = this.#executor.backlogBytes + this.#otherBytes();
    if (backlogBytes <= SMALL_BACKLOG_BYTES * share) return false;
    const lagMs = this.#clock.now() - Math.max(oldestQueuedAt, this.#lagCountsFrom);
    return backlogBytes > MAX_BACKLOG_BYTES * share || lagMs > MAX_LAG_MS * share;
  }

  #announce(on: boolean): void {
    this.#refresh?.cancel();
    this.#refresh = on ? this.#clock.after(REFRESH_MS, () => this.#announce(this.#behind(0.5))) : undefined;
    if (!on) for (const member of this.#asked) this.#tell(member, false);
    this.#asked.clear();
    if (on) this.#askNewcomers();
    else this.#onRelease();
  }

  #askNewcomers(): void {
    for (const member of this.#contacts()) {
      if (this.#asked.has(member)) continue;
      this.#asked.add(member);
      this.#tell(member, true);
    }
  }
}
