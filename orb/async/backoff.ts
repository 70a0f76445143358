import type { Randomness } from '../environment/environment.js';

/**
 * Exponential backoff with jitter. The limit doubles from `firstMs` up to `maxMs`, and each delay is between half the
 * limit and all of it, so that processes which failed together do not retry together.
 */
export class Backoff {
  readonly #random: Randomness;
  readonly #firstMs: number;
  readonly #maxMs: number;
  #limitMs = 0;

  constructor(random: Randomness, { firstMs, maxMs }: { readonly firstMs: number; readonly maxMs: number }) {
    this.#random = random;
    this.#firstMs = firstMs;
    this.#maxMs = maxMs;
  }

  /** Call after a failure. Returns how long to wait before the next attempt. */
  nextDelayMs(): number {
    this.#limitMs = Math.min(Math.max(this.#limitMs * 2, this.#firstMs), this.#maxMs);
    return this.#limitMs * (0.5 + this.#random.fraction() / 2);
  }

  /** Call after a success. */
  reset(): void {
    this.#limitMs = 0;
  }
}
