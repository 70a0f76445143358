import { MiB } from '../../../orb/limits.js';
import type { WriteAheadLog } from '../endpoint.js';
import { HEARTBEATS_TO_SUSPECT, type Timing } from '../timing.js';

/**
 * The lower bound for any failure timeout, because a healthy disk that is shared with other work sometimes takes this
 * long.
 */
const MIN_SLOW_DISK_MS = 1000;
/** A large write gets more time, at this rate. */
const BYTES_PER_MS = (8 * MiB) / 1000;

/** How long a small write may take before the disk counts as slow. */
export function slowDiskMs({ failureTimeoutMs }: Timing): number {
  return Math.max(failureTimeoutMs, MIN_SLOW_DISK_MS);
}

/**
 * Detects that this member's disk is delaying the group. It counts heartbeats instead of time, so that a blocked event
 * loop does not count against the disk.
 */
export class SlowDiskDetector {
  readonly #timing: Timing;
  #step = 0;
  #beats = 0;
  /**
   * The disk counts as slow for a while after the write, so that the other members can wait for this member's leases to
   * end.
   */
  #slowForBeats = 0;

  constructor(timing: Timing) {
    this.#timing = timing;
  }

  get slow(): boolean {
    return this.#slowForBeats > 0;
  }

  beat({ step, bytes }: WriteAheadLog['progress']): void {
    this.#beats = step !== 0 && step === this.#step ? this.#beats + 1 : 0;
    this.#step = step;
    const overdue = (this.#beats + 1) * this.#timing.heartbeatMs >= slowDiskMs(this.#timing) + bytes / BYTES_PER_MS;
    this.#slowForBeats = overdue ? HEARTBEATS_TO_SUSPECT * 2 : Math.max(0, this.#slowForBeats - 1);
  }
}
