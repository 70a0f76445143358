import type { Clock } from '../../orb/environment/environment.js';

/** An error up to this is worked off gradually. A larger one is taken for a fault of the wall clocks, until it lasts. */
export const MAX_SLEW_MS = 30_000;
const LASTING_MS = 60_000;
/** While it is being corrected, the time runs this much faster or slower. Sessions and keys expire by it. */
const SLEW_FORWARD = 0.15;
const SLEW_BACK = 0.5;

/**
 * Guarantee: the group's time advances as time passes, whatever a wall clock does, and follows a majority of the
 * members' wall clocks.
 *
 * Each member runs it on its monotonic clock from the last cast that it held, so a new orderer goes on where the old
 * one stopped. It never jumps by itself: a lasting error is corrected by a view with a `timeStep`.
 */
export class GroupClock {
  /** The step that a majority of the wall clocks has called for long enough. */
  wantedStepMs: number | undefined;
  readonly #clock: Clock;
  /** From the monotonic clock. Undefined until a joiner has held a cast. */
  #offsetMs: number | undefined;
  #latest = -Infinity;
  #adjustedAt: number;
  #behindSince: number | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#adjustedAt = clock.now();
  }

  /** Whole milliseconds since 1970. */
  now(): number {
    if (this.#offsetMs === undefined) return this.#clock.wallTime();
    return (this.#latest = Math.max(this.#latest, Math.floor(this.#clock.now() + this.#offsetMs)));
  }

  /** A cast has this time. It was given a moment ago, so one that is a little behind says nothing. */
  observe(time: number): void {
    const offsetMs = time - this.#clock.now();
    const aheadMs = offsetMs - (this.#offsetMs ?? -Infinity);
    if (aheadMs <= 0 && aheadMs >= -MAX_SLEW_MS) return;
    this.#offsetMs = offsetMs;
    this.#latest = aheadMs > 0 ? Math.max(this.#latest, time) : time;
  }

  /** A step is wanted anew in each view, whose members may include one that would not heed it. */
  onView(stepMs: number | undefined): void {
    this.wantedStepMs = undefined;
    if (stepMs === undefined || this.#offsetMs === undefined) return;
    this.#offsetMs += stepMs;
    this.#behindSince = undefined;
  }

  /** On each heartbeat, with the other members' wall clocks. A member whose clock is not known agrees with the group. */
  adjust(wallTimes: readonly (number | undefined)[]): void {
    const now = this.#clock.now();
    const elapsedMs = now - this.#adjustedAt;
    this.#adjustedAt = now;
    if (this.#offsetMs === undefined) return;
    const time = now + this.#offsetMs;
    const errors = [this.#clock.wallTime(), ...wallTimes].map((wallTime) => (wallTime ?? time) - time);
    const behindMs = reachedByMajority(errors);
    const aheadMs = reachedByMajority(errors.map((error) => -error));
    this.#behindSince = behindMs > MAX_SLEW_MS ? (this.#behindSince ?? now) : undefined;
    const lasting = now - (this.#behindSince ?? now) >= LASTING_MS;
    // A member of a release that does not tell its wall clock would not heed a step either.
    this.wantedStepMs = lasting && !wallTimes.includes(undefined) ? Math.floor(behindMs) : undefined;
    if (aheadMs >= 1) this.#offsetMs -= Math.min(aheadMs, elapsedMs * SLEW_BACK);
    else if (behindMs > 0 && (behindMs <= MAX_SLEW_MS || lasting))
      this.#offsetMs += Math.min(behindMs, elapsedMs * SLEW_FORWARD);
  }
}

/** The highest value that more than half of these reach. */
export function reachedByMajority(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[(values.length - 1) >> 1] ?? 0;
}
