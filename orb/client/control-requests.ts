import { deferred, withTimeout } from '../async/waiting.js';
import type { Clock } from '../environment/environment.js';

/** A route's work other than calls that needs a contact. */
export class ControlRequests {
  readonly #clock: Clock;
  /** Each errand, as the function that fails it. */
  readonly #running = new Set<(error: Error) => void>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get idle(): boolean {
    return this.#running.size === 0;
  }

  run<T>(result: Promise<T>, timeoutMs: number, late: () => Error): Promise<T> {
    const failure = deferred<never>();
    this.#running.add(failure.reject);
    return withTimeout(this.#clock, timeoutMs, Promise.race([result, failure.promise]), () => {
      throw late();
    }).finally(() => this.#running.delete(failure.reject));
  }

  fail(reason: () => Error): void {
    for (const reject of this.#running) reject(reason());
  }
}
