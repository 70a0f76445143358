import { MiB } from '../../../orb/limits.js';
import type { WriteAheadLog } from '../endpoint.js';
import { HEARTBEATS_TO_SUSPECT, type Timing } from '../timing.js';

/** However short the failure timeout is: a healthy disk that is shared with other work takes this long now and then. */
const MIN_SLOW_DISK_MS = 1000;
/** A large write gets more time, at this rate. */
const BYTES_PER_MS = (8 * MiB) / 1000;

/** How long a small write may take before the disk counts as slow. */
export function slowDiskMs({ failureTimeoutMs }: Timing): number {
  return Math.max(failureTimeoutMs, MIN_SLOW_DISK_MS);
}

/** Notices that this member's disk holds the group up. It counts heartbeats, so a blocked loop blames no disk. */
export class SlowDiskDetector {
  readonly #timing: Timing;
  #step = 0;
  #beats = 0;
  /** The verdict outlasts the write, so that the others have time to wait out this member's leases. */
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
