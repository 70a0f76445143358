import type { Clock } from '../../../orb/environment/environment.js';

/** The two clocks are not read at the same instant, and the wall clock has whole milliseconds. */
const NOISE_MS = 5;

/**
 * The clock by which a process times the leases that it holds. The clock may run ahead, which only ends a lease early,
 * but it must never stop.
 *
 * Linux stops the monotonic clock in a suspended machine, and moves the wall clock on when the machine wakes. So this
 * is the monotonic clock, plus every jump forward that the wall clock has made against it.
 */
export class LeaseClock {
  readonly #clock: Clock;
  #differenceMs: number;
  #jumpedMs = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#differenceMs = clock.wallTime() - clock.now();
  }

  now(): number {
    const now = this.#clock.now();
    const differenceMs = this.#clock.wallTime() - now;
    if (differenceMs - this.#differenceMs > NOISE_MS) this.#jumpedMs += differenceMs - this.#differenceMs;
    this.#differenceMs = differenceMs;
    return now + this.#jumpedMs;
  }
}
