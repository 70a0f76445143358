import { Queue } from '../../../orb/async/queue.js';
import type { Clock } from '../../../orb/environment/environment.js';
import type { Connection } from '../../../orb/environment/transport.js';
import type { PacketHeader } from './protocol.js';
import { MIN_WINDOW_BYTES, SendWindow } from './send-window.js';

export type Counters = Pick<PacketHeader, 'number' | 'received' | 'round' | 'gapRound'>;

interface UnacknowledgedPacket {
  readonly packet: Uint8Array;
  readonly written: (() => void) | undefined;
  sentAt: number;
}

/**
 * The largest packet. Fewer bytes than this are acknowledged with the next packet in the other direction, or at the
 * next heartbeat.
 */
const PACKET_BYTES = MIN_WINDOW_BYTES;

/**
 * Guarantee: packets arrive once and in order, even when the path changes or fails.
 *
 * Each path keeps order, so a gap shows a loss and no timer is needed: the heartbeat, which carries the next number,
 * shows a loss of the last packets. The sender then starts a new round from its first unacknowledged packet.
 */
export class Stream implements Connection {
  readonly #clock: Clock;
  readonly #queueMs: number;
  readonly #transmit: (counters: Counters, packet?: Uint8Array) => void;
  /** A packet counts as written once it is acknowledged, so the backlog of the link above includes all of these. */
  readonly #unacknowledged = new Queue<UnacknowledgedPacket>();
  #window: SendWindow;
  #acknowledged = 0;
  #next = 0;
  #inFlightBytes = 0;
  #round = 1;
  #received = 0;
  #bytesToAcknowledge = 0;
  #gapRound = 0;

  constructor(clock: Clock, queueMs: number, transmit: (counters: Counters, packet?: Uint8Array) => void) {
    this.#clock = clock;
    this.#queueMs = queueMs;
    this.#window = new SendWindow(queueMs);
    this.#transmit = transmit;
  }

  send(bytes: Uint8Array, written: () => void): void {
    for (let end = PACKET_BYTES; end - PACKET_BYTES < bytes.length; end += PACKET_BYTES) {
      const packet = bytes.subarray(end - PACKET_BYTES, end);
      this.#unacknowledged.push({ packet, written: end < bytes.length ? undefined : written, sentAt: 0 });
    }
    this.#pump();
  }

  abort(): void {
    this.#unacknowledged.drain();
  }

  hasSent(packets: number): boolean {
    return packets <= this.#acknowledged + this.#unacknowledged.length;
  }

  /** Returns whether the packet is the next one. */
  take({ number, received, round, gapRound }: Counters, packet: Uint8Array): boolean {
    this.#release(received);
    const due = number === this.#received && packet.length > 0;
    if (due) {
      this.#received++;
      this.#bytesToAcknowledge += packet.length;
    }
    const gap = number > this.#received && round > this.#gapRound;
    if (gap) this.#gapRound = round;
    if (gapRound === this.#round) this.rewind();
    else this.#pump();
    if (gap || this.#bytesToAcknowledge >= PACKET_BYTES) this.signal();
    return due;
  }

  /** Sends again from the first unacknowledged packet, because the path is new or has lost a packet. */
  rewind(): void {
    this.#round++;
    this.#window = new SendWindow(this.#queueMs);
    this.#next = this.#acknowledged;
    this.#inFlightBytes = 0;
    this.#pump();
  }

  /** Sends the counters, with a packet or alone. */
  signal(packet?: Uint8Array): void {
    this.#bytesToAcknowledge = 0;
    const counters = { number: this.#next, received: this.#received, round: this.#round, gapRound: this.#gapRound };
    this.#transmit(counters, packet);
  }

  #release(received: number): void {
    const before = this.#inFlightBytes;
    let sentAt: number | undefined;
    while (this.#acknowledged < received) {
      const first = this.#unacknowledged.shift();
      if (!first) return;
      first.written?.();
      // The packet may have arrived in an earlier round.
      if (this.#next === this.#acknowledged++) this.#next++;
      else [sentAt, this.#inFlightBytes] = [first.sentAt, this.#inFlightBytes - first.packet.length];
    }
    if (sentAt !== undefined && before >= this.#window.bytes)
      this.#window.onAcknowledged(before - this.#inFlightBytes, this.#clock.now() - sentAt);
  }

  #pump(): void {
    while (this.#inFlightBytes < this.#window.bytes) {
      const kept = this.#unacknowledged.at(this.#next - this.#acknowledged);
      if (!kept) return;
      kept.sentAt = this.#clock.now();
      this.signal(kept.packet);
      this.#next++;
      this.#inFlightBytes += kept.packet.length;
    }
  }
}
