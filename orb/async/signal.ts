import type { Clock } from '../environment/environment.js';

/** A condition variable. Code that changes some state calls `notify`, and code that waits checks that state again. */
export class Signal {
  readonly #waiters = new Set<() => void>();

  get awaited(): boolean {
    return this.#waiters.size > 0;
  }

  notify(): void {
    if (this.awaited) for (const waiter of [...this.#waiters]) waiter();
  }

  /** Resolves at the next `notify`. The caller must have a deadline of its own, or a `notify` that is sure to come. */
  next(): Promise<void> {
    return new Promise((resolve) => {
      const waiter = (): void => {
        this.#waiters.delete(waiter);
        resolve();
      };
      this.#waiters.add(waiter);
    });
  }

  /** Resolves with true once `condition` holds, now or at a `notify`, and with false if `timeoutMs` passes first. */
  until(condition: () => boolean, clock: Clock, timeoutMs: number): Promise<boolean> {
    if (condition()) return Promise.resolve(true);
    return new Promise((resolve) => {
      const finish = (met: boolean): void => {
        timer.cancel();
        this.#waiters.delete(waiter);
        resolve(met);
      };
      const waiter = (): void => (condition() ? finish(true) : undefined);
      const timer = clock.after(timeoutMs, () => finish(false));
      this.#waiters.add(waiter);
    });
  }
}
