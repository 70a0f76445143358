import type { Clock } from '../../orb/environment/environment.js';

/**
 * An error up to this size is corrected gradually. A larger error counts as a fault of the wall clocks, unless it
 * lasts.
 */
export const MAX_SLEW_MS = 30_000;
const LASTING_MS = 60_000;
/** During a correction the group's time runs this much faster or slower. Sessions and keys expire by that time. */
const SLEW_FORWARD = 0.15;
const SLEW_BACK = 0.5;

/**
 * Guarantee: the group's time advances as time passes, whatever a wall clock does, and follows a majority of the
 * members' wall clocks.
 *
 * Each member advances the time on its monotonic clock from the last cast that it held, so a new sequencer continues
 * where the old one stopped. The time never jumps by itself: a lasting error is corrected by a view with a `timeStep`.
 */
export class GroupClock {
  /** The step that a majority of the wall clocks has called for long enough. */
  wantedStepMs: number | undefined;
  readonly #clock: Clock;
  /** The group's time minus the monotonic clock. Undefined until a joiner has held a cast. */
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

  /** Takes the time of a cast. The cast was stamped a moment ago, so a time that is slightly behind is ignored. */
  observe(time: number): void {
    const offsetMs = time - this.#clock.now();
    const aheadMs = offsetMs - (this.#offsetMs ?? -Infinity);
    if (aheadMs <= 0 && aheadMs >= -MAX_SLEW_MS) return;
    this.#offsetMs = offsetMs;
    this.#latest = aheadMs > 0 ? Math.max(this.#latest, time) : time;
  }

  /** Forgets the wanted step, because the new view may contain a member that would ignore a step. */
  onView(stepMs: number | undefined): void {
    this.wantedStepMs = undefined;
    if (stepMs === undefined || this.#offsetMs === undefined) return;
    this.#offsetMs += stepMs;
    this.#behindSince = undefined;
  }

  /**
   * Called on each heartbeat with the other members' wall clocks. An unknown clock counts as agreeing with the group.
   */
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
    // A release that does not report its wall clock would also ignore a step.
    this.wantedStepMs = lasting && !wallTimes.includes(undefined) ? Math.floor(behindMs) : undefined;
    if (aheadMs >= 1) this.#offsetMs -= Math.min(aheadMs, elapsedMs * SLEW_BACK);
    else if (behindMs > 0 && (behindMs <= MAX_SLEW_MS || lasting))
      this.#offsetMs += Math.min(behindMs, elapsedMs * SLEW_FORWARD);
  }
}

/** The highest value that more than half of the values reach. */
export function reachedByMajority(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[(values.length - 1) >> 1] ?? 0;
}
