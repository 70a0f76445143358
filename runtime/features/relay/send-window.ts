import { MiB } from '../../../orb/limits.js';

export const MIN_WINDOW_BYTES = 32 * 1024;
/** It bounds what a relay holds for one sender. */
export const MAX_WINDOW_BYTES = 4 * MiB;

/**
 * How much may be on its way over one path. Probes wait behind it, so it is kept to what the path carries with a short
 * queue. Otherwise a large call or state would make a narrow link look cut, and then do the same to each relay in turn.
 */
export class SendWindow {
  bytes = MIN_WINDOW_BYTES;
  readonly #queueMs: number;
  /** The round trip of the path with no queue of ours. */
  #baseMs = Infinity;

  constructor(queueMs: number) {
    this.#queueMs = queueMs;
  }

  /** Only while the window is full: at other times acknowledgements are in no hurry. */
  onAcknowledged(bytes: number, roundTripMs: number): void {
    // With the least window there is no queue to blame, so the path itself has become slower.
    if (roundTripMs < this.#baseMs || this.bytes === MIN_WINDOW_BYTES) this.#baseMs = roundTripMs;
    const change = roundTripMs - this.#baseMs > this.#queueMs ? -bytes / 2 : bytes;
    this.bytes = Math.max(MIN_WINDOW_BYTES, Math.min(this.bytes + change, MAX_WINDOW_BYTES));
  }
}
