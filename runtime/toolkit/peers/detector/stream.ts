import { MiB } from '../../../../orb/limits.js';
import type { Connection } from '../../../../orb/link/transport.js';
import { Queue } from '../../../../orb/queue.js';
import type { PacketHeader } from './protocol.js';

export type Counters = Pick<PacketHeader, 'number' | 'received' | 'round' | 'gapRound'>;

/** What may be on its way unacknowledged. It bounds what a relay holds for one sender. */
export const WINDOW_BYTES = 4 * MiB;
/** Less than this is acknowledged with the next packet the other way, or the next heartbeat. */
const ACKNOWLEDGE_BYTES = WINDOW_BYTES / 16;

/**
 * Guarantee: packets arrive once and in order, over paths that come and go.
 *
 * Each path keeps order, so a gap shows a loss and no timer is needed: the heartbeat, which carries the next number, shows
 * one at the end. The sender then starts a new round from its first unacknowledged packet.
 */
export class Stream implements Connection {
  readonly #transmit: (counters: Counters, packet?: Uint8Array) => void;
  /** A packet counts as written once it is acknowledged, so the backlog of the link above includes all of these. */
  readonly #kept = new Queue<{ readonly packet: Uint8Array; readonly written: () => void }>();
  #acknowledged = 0;
  #next = 0;
  #inFlightBytes = 0;
  #round = 1;
  #received = 0;
  #owedBytes = 0;
  #gapRound = 0;

  constructor(transmit: (counters: Counters, packet?: Uint8Array) => void) {
    this.#transmit = transmit;
  }

  send(packet: Uint8Array, written: () => void): void {
    this.#kept.push({ packet, written });
    this.#pump();
  }

  abort(): void {
    this.#kept.drain();
  }

  hasSent(packets: number): boolean {
    return packets <= this.#acknowledged + this.#kept.length;
  }

  /** Returns whether the packet is the next one. */
  take({ number, received, round, gapRound }: Counters, packet: Uint8Array): boolean {
    this.#release(received);
    const due = number === this.#received && packet.length > 0;
    if (due) {
      this.#received++;
      this.#owedBytes += packet.length;
    }
    const gap = number > this.#received && round > this.#gapRound;
    if (gap) this.#gapRound = round;
    if (gapRound === this.#round) this.rewind();
    else this.#pump();
    if (gap || this.#owedBytes >= ACKNOWLEDGE_BYTES) this.signal();
    return due;
  }

  /** The path is a new one, or has lost something. */
  rewind(): void {
    this.#round++;
    this.#next = this.#acknowledged;
    this.#inFlightBytes = 0;
    this.#pump();
  }

  /** Sends the counters, with a packet or alone. */
  signal(packet?: Uint8Array): void {
    this.#owedBytes = 0;
    const counters = { number: this.#next, received: this.#received, round: this.#round, gapRound: this.#gapRound };
    this.#transmit(counters, packet);
  }

  #release(received: number): void {
    while (this.#acknowledged < received) {
      const first = this.#kept.shift();
      if (!first) return;
      // It may have arrived in an earlier round.
      if (this.#next === this.#acknowledged++) this.#next++;
      else this.#inFlightBytes -= first.packet.length;
      first.written();
    }
  }

  #pump(): void {
    while (this.#inFlightBytes < WINDOW_BYTES) {
      const { packet } = this.#kept.at(this.#next - this.#acknowledged) ?? {};
      if (!packet) return;
      this.signal(packet);
      this.#next++;
      this.#inFlightBytes += packet.length;
    }
  }
}
