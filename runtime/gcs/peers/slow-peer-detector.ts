import { MiB } from '../../../orb/limits.js';
import { HEARTBEATS_TO_SUSPECT } from '../timing.js';

/** With more than this waiting to go out, or coming in between two heartbeats, a pong is late through no fault of its sender. */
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

/** Notices a peer that answers every ping, but only when the lease that it asked for has all but run out. */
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
