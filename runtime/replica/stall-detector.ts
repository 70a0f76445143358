import type { Clock, Timer } from '../../orb/environment/environment.js';
import type { Executor } from './executor.js';

export const STALL_MS = 30_000;
const CHECKS = 3;

/** Notices that a replica has been inside one call or upcall for too long, and says so again for as long as it is. */
export class StallDetector {
  readonly #clock: Clock;
  readonly #executor: Executor;
  readonly #onStall: () => void;
  #timer: Timer | undefined;
  #steps = 0;
  #stillChecks = 0;

  constructor(clock: Clock, executor: Executor, onStall: () => void) {
    this.#clock = clock;
    this.#executor = executor;
    this.#onStall = onStall;
  }

  /** After work has been queued. */
  start(): void {
    this.#timer ??= this.#clock.after(STALL_MS / CHECKS, this.#check);
  }

  stop(): void {
    this.#timer?.cancel();
    this.#timer = { cancel: () => undefined };
  }

  readonly #check = (): void => {
    const { steps, busy } = this.#executor;
    this.#stillChecks = busy && steps === this.#steps ? this.#stillChecks + 1 : 0;
    this.#steps = steps;
    this.#timer = undefined;
    if (busy) this.start();
    if (this.#stillChecks > 0 && this.#stillChecks % CHECKS === 0) this.#onStall();
  };
}
