import { MiB } from '../../../orb/limits.js';
import { HEARTBEATS_TO_SUSPECT } from '../timing.js';

/** With more than this queued, or received between two heartbeats, a late pong is not the peer's fault. */
const BULK_BYTES = MiB / 2;

/** What one heartbeat found on the link to a peer. */
export interface Beat {
  /** The link is up and carries packets, but the peer's last lease has run out. */
  readonly unleased: boolean;
  /** This process was too busy to keep its own heartbeat. */
  readonly overdue: boolean;
  readonly unsentBytes: number;
  /** Packets have come since the last heartbeat. */
  readonly heard: boolean;
}

/** Detects a peer that answers every ping, but only when the requested lease has nearly ended. */
export class SlowPeerDetector {
  #beats = 0;
  #frameBytes = 0;

  get late(): boolean {
    return this.#beats >= HEARTBEATS_TO_SUSPECT;
  }

  onFrame(bytes: number): void {
    this.#frameBytes += bytes;
  }

  beat({ unleased, overdue, unsentBytes, heard }: Beat): void {
    const midFrame = heard && this.#frameBytes === 0;
    const excused = overdue || midFrame || Math.max(unsentBytes, this.#frameBytes) > BULK_BYTES;
    this.#beats = unleased && !excused ? this.#beats + 1 : 0;
    this.#frameBytes = 0;
  }
}
