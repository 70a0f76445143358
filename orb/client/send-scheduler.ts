import type { Clock, Timer } from '../environment/environment.js';
import { PROBE_MS } from './member-link.js';

/** A route, as its pacer sees it. */
export interface SendSchedulerEvents {
  busy(): boolean;
  /** Sends what can be sent. Returns whether any work needs the network. */
  flush(): boolean;
  /** Checks on the links. */
  probe(): void;
  /** The work has run out. Returns what to do if no more comes for a long time. */
  rest(): (() => void) | undefined;
}

const IDLE_MS = 10_000;

/** Decides when a route sends, and when it checks on its links. A route with no work does not tick. */
export class SendScheduler {
  readonly #clock: Clock;
  readonly #client: SendSchedulerEvents;
  #flushDeferred = false;
  /** Something has needed the network since the last tick. */
  #wentOut = false;
  #ticker: Timer | undefined;
  #idleTimer: Timer | undefined;
  #stopped = false;

  constructor(clock: Clock, client: SendSchedulerEvents) {
    this.#clock = clock;
    this.#client = client;
  }

  /** A lone call goes at once. With others under way, all those of this turn of the event loop go together. */
  wake(lone: boolean): void {
    if (this.#flushDeferred) return;
    this.#flushDeferred = true;
    if (lone) void Promise.resolve().then(this.#flush);
    else this.#clock.defer(this.#flush);
  }

  stop(): void {
    this.#stopped = true;
    this.#ticker?.cancel();
    this.#idleTimer?.cancel();
  }

  readonly #flush = (): void => {
    this.#flushDeferred = false;
    if (this.#stopped || !this.#client.busy()) return;
    this.#ticker ??= this.#clock.after(PROBE_MS, this.#tick);
    if (this.#client.flush()) this.#wentOut = true;
  };

  readonly #tick = (): void => {
    this.#ticker = undefined;
    if (this.#wentOut) {
      this.#wentOut = false;
      this.#client.probe();
    }
    if (this.#stopped) return;
    if (this.#client.busy()) return this.#flush();
    const whenIdle = this.#client.rest();
    this.#idleTimer?.cancel();
    if (!whenIdle) return;
    this.#idleTimer = this.#clock.after(IDLE_MS, () => {
      if (!this.#ticker && !this.#client.busy()) whenIdle();
    });
  };
}
