import { MiB } from '../../../orb/limits.js';

export const MIN_WINDOW_BYTES = 32 * 1024;
/** This bounds what a relay queues for one sender. */
export const MAX_WINDOW_BYTES = 4 * MiB;

/**
 * Limits the bytes in flight over one path. Probes wait behind those bytes, so the window is kept to what the path
 * carries with a short queue. Otherwise a large call or state would make a slow link look cut, and then each relay in
 * turn.
 */
export class SendWindow {
  bytes = MIN_WINDOW_BYTES;
  readonly #queueMs: number;
  /** The round trip of the path when this session has nothing queued. */
  #baseMs = Infinity;

  constructor(queueMs: number) {
    this.#queueMs = queueMs;
  }

  /** Called only while the window is full, because at other times the peer delays its acknowledgements. */
  onAcknowledged(bytes: number, roundTripMs: number): void {
    // The smallest window builds no queue, so the path itself has become slower.
    if (roundTripMs < this.#baseMs || this.bytes === MIN_WINDOW_BYTES) this.#baseMs = roundTripMs;
    const change = roundTripMs - this.#baseMs > this.#queueMs ? -bytes / 2 : bytes;
    this.bytes = Math.max(MIN_WINDOW_BYTES, Math.min(this.bytes + change, MAX_WINDOW_BYTES));
  }
}
