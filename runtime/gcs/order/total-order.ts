import { crc32 } from 'node:zlib';
import { Queue } from '../../../orb/async/queue.js';
import type { Timer } from '../../../orb/environment/environment.js';
import { bool, double, frames, kind, payloadOf, safeInt, text, uint32 } from '../../../orb/wire/message.js';
import { Zones } from '../../features/zones/zones.js';
import type { Delivery } from '../endpoint.js';
import type { Port } from '../port.js';
import { CastWindow } from './cast-window.js';
import {
  LAZY_STABLE_MS,
  type FlushReport,
  type LogPosition,
  type Order,
  type OrderEvents,
  type ViewEnd,
} from './order.js';
import type { Sequence } from './sequencer.js';

export const orderFrames = frames({
  /** From rank 0, or from a sponsor to its joiner. The cast follows. */
  ordered: kind(1, { position: [1, safeInt], time: [2, double], sender: [3, text] }),
  /** The sender holds everything up to here. With `hurry`, it is waiting to learn that all do. */
  held: kind(2, { position: [1, safeInt], digest: [2, uint32], hurry: [3, bool] }),
  /** Every member holds everything up to here. */
  stable: kind(3, { position: [1, safeInt] }),
});

interface LogEntry extends Delivery {
  /**
   * Of this cast and those before it in the view, when members read the order from a server: somebody may delete nodes
   * there that only some have read. 0 when rank 0 sends the order.
   */
  readonly digest: number;
}

/**
 * Guarantee: members deliver the same casts in the same order, and none delivers a cast before all hold it.
 *
 * Members acknowledge cumulatively to rank 0, which tells them what is stable. Nothing is ever sent twice: a loss
 * means a broken link, and that ends the view.
 */
export class TotalOrder implements Order, Omit<Sequence, 'changed'> {
  /** The last position that has been delivered. */
  delivered: LogPosition;
  wedged = false;
  readonly window = new CastWindow();
  readonly #port: Port;
  readonly #events: OrderEvents;
  /** Who tells us what is stable: rank 0, or a joiner's sponsor. */
  readonly #source: string;
  readonly #isMember: boolean;
  /** Held, but not yet delivered. */
  readonly #log = new Queue<LogEntry>();
  #digest = 0;
  readonly #followers: readonly string[];
  readonly #zones: Zones | undefined;
  /** By position: casts that took a quicker way than an earlier one. Their senders' windows bound them. */
  readonly #reorderBuffer = new Map<number, Delivery>();
  /** At rank 0: how many members acknowledge. It is one of them if it has to wait for its own disk. */
  readonly #holders: number;
  /** How far this member's archive has come. */
  #safe: number;
  /** At rank 0: how far each member has acknowledged. A member is absent until it has installed the view. */
  readonly #acknowledged = new Map<string, number>();
  /** At rank 0: acknowledgements of casts that it has yet to read itself. */
  #earlyAcks: { follower: string; position: number; digest: number }[] = [];
  /** At rank 0: casts that wait for the view to take effect. */
  #early: Parameters<Sequence['announce']>[] = [];
  #joiner: string | undefined;
  #awaitedUntil = 0;
  #toldStable = 0;
  #stableTimer: Timer | undefined;
  #ackDeferred = false;

  constructor(port: Port, start: LogPosition, sponsor: string | undefined, events: OrderEvents) {
    const [oldest = port.self, ...others] = port.view.members.map(({ id }) => id);
    this.#port = port;
    this.#events = events;
    this.delivered = start;
    this.#isMember = sponsor === undefined;
    this.#source = sponsor ?? oldest;
    this.#followers = this.#source === port.self ? others : [];
    this.#holders = this.#followers.length + (events.wal ? 1 : 0);
    this.#zones = Zones.of(port);
    this.#safe = start.position;
    this.#acknowledgeSoon();
  }

  get held(): number {
    return this.delivered.position + this.#log.length;
  }

  get settled(): number {
    return this.delivered.position;
  }

  get inEffect(): boolean {
    return this.#source === this.#port.self && this.#acknowledged.size >= this.#holders;
  }

  get flushReport(): FlushReport {
    const held = this.#events.wal ? this.#safe : this.held;
    const entries = this.#log.toArray().slice(0, held - this.delivered.position);
    return { held, digests: entries.map(({ digest }) => digest), lanes: [] };
  }

  announce(sender: string, payload: Uint8Array, lazy: boolean, spread?: (cast: Delivery) => void): void {
    if (this.wedged) return;
    if (!this.inEffect) {
      this.#early.push([sender, payload, false, spread]);
      return;
    }
    const entry = this.#next(sender, payload, this.#port.groupClock.now());
    if (!lazy) this.#awaitedUntil = entry.position;
    if (spread) {
      spread(entry);
    } else {
      const frame = encodeOrdered(entry);
      for (const follower of this.#followers) this.#port.send(follower, frame);
    }
    this.#hold(entry);
  }

  accept(cast: Delivery): void {
    if (this.wedged) return;
    this.#reorderBuffer.set(cast.position, cast);
    for (let next = this.#reorderBuffer.get(this.held + 1); next; next = this.#reorderBuffer.get(this.held + 1)) {
      this.#reorderBuffer.delete(next.position);
      this.#hold(this.#next(next.sender, next.payload, next.time));
    }
  }

  append(sender: string, payload: Uint8Array, time: number): number {
    if (this.wedged) return Infinity;
    this.#digest = crc32(payload, crc32(`${sender} ${time}`, this.#digest));
    const entry = this.#next(sender, payload, time);
    if (this.#source === this.#port.self) this.#awaitedUntil = entry.position;
    this.#hold(entry);
    for (const { follower, position, digest } of this.#earlyAcks.splice(0))
      this.#onHeld(follower, position, digest, false);
    return entry.position;
  }

  requestStability(): void {
    if (this.#source === this.#port.self || this.#awaitedUntil >= this.held) return;
    this.#awaitedUntil = this.held;
    this.#acknowledgeSoon();
  }

  forwardTo(joiner: string | undefined): void {
    this.#joiner = joiner;
    if (joiner === undefined) return;
    for (const entry of this.#log.toArray()) this.#port.send(joiner, encodeOrdered(entry));
  }

  wedge(): void {
    this.#stableTimer?.cancel();
    this.wedged = true;
  }

  holds({ cut }: ViewEnd): boolean {
    return cut <= this.held;
  }

  finish({ cut }: ViewEnd): void {
    if (cut < this.delivered.position || cut > this.held) {
      throw new RangeError(`the view ends at ${cut}, outside ${this.delivered.position} to ${this.held}`);
    }
    this.wedged = true;
    this.#deliver(cut);
    this.#log.drain();
  }

  receive(sender: string, bytes: Uint8Array): void {
    const frame = orderFrames.decode(bytes);
    if (frame.kind === 'held') {
      if (this.#followers.includes(sender)) this.#onHeld(sender, frame.position, frame.digest, frame.hurry);
    } else if (sender !== this.#source && !this.#zones?.isNear(sender)) {
      return;
    } else if (frame.kind === 'stable') {
      this.#zones?.passOn(sender, [bytes]);
      this.#deliver(Math.min(frame.position, this.held));
    } else if (!this.wedged && frame.position === this.held + 1) {
      // After a loss the next position never comes, and the view change that the loss causes takes over.
      this.#hold(this.#next(frame.sender, payloadOf(bytes), frame.time));
    }
  }

  #next(sender: string, payload: Uint8Array, time: number): LogEntry {
    const latest = this.#log.at(this.#log.length - 1) ?? this.delivered;
    return { position: this.held + 1, time: Math.max(latest.time, time), sender, payload, digest: this.#digest };
  }

  #hold(entry: LogEntry): void {
    this.#log.push(entry);
    this.#port.groupClock.observe(entry.time);
    this.#events.wal?.hold(this.#port.view.id, entry);
    if (this.#joiner !== undefined) this.#port.send(this.#joiner, encodeOrdered(entry));
    if (this.#source === this.#port.self && this.#holders === 0) this.#deliver(entry.position);
    else this.#acknowledgeSoon();
  }

  #acknowledgeSoon(): void {
    const { wal } = this.#events;
    if (this.#ackDeferred || !this.#isMember || (this.#source === this.#port.self && !wal)) return;
    this.#ackDeferred = true;
    // A microtask runs after all the frames of a packet, and before the link's own flush.
    void Promise.resolve().then(() => {
      this.#ackDeferred = false;
      const [position, digest] = [this.held, this.#digest];
      if (wal) wal.onSynced(() => this.#acknowledge(position, digest));
      else this.#acknowledge(position, digest);
    });
  }

  #acknowledge(position: number, digest: number): void {
    if (this.wedged) return;
    this.#safe = position;
    if (this.#source === this.#port.self) return this.#onHeld(this.#source, position, digest, false);
    const hurry = this.#awaitedUntil > this.delivered.position;
    this.#port.send(this.#source, [orderFrames.encode({ kind: 'held', position, digest, hurry })]);
  }

  #onHeld(follower: string, position: number, digest: number, hurry: boolean): void {
    if (position > this.held) {
      this.#earlyAcks.push({ follower, position, digest });
      return;
    }
    const entry = position > this.delivered.position ? this.#log.at(position - this.delivered.position - 1) : undefined;
    if (entry && entry.digest !== digest) return this.#events.diverged(follower);
    this.#acknowledged.set(follower, position);
    if (this.#acknowledged.size < this.#holders) return;
    const stable = Math.min(...this.#acknowledged.values());
    if (hurry) this.#awaitedUntil = Math.max(this.#awaitedUntil, position);
    if (stable > this.delivered.position) {
      if (this.#awaitedUntil > this.delivered.position) this.#tellStable(stable, false);
      else this.#stableTimer ??= this.#port.environment.clock.after(LAZY_STABLE_MS, this.#tellStableLazily);
      this.#deliver(stable);
    } else if (hurry) {
      this.#port.send(follower, encodeStable(stable));
    }
    for (const cast of this.#early.splice(0)) this.announce(...cast);
  }

  readonly #tellStableLazily = (): void => {
    this.#stableTimer = undefined;
    this.#tellStable(this.delivered.position, true);
  };

  #tellStable(position: number, lazy: boolean): void {
    if (position <= this.#toldStable) return;
    this.#toldStable = position;
    const frame = encodeStable(position);
    for (const follower of this.#zones?.receivers ?? this.#followers) this.#port.send(follower, frame, lazy);
  }

  #deliver(stable: number): void {
    if (stable <= this.delivered.position) return;
    if (this.#joiner !== undefined) this.#port.send(this.#joiner, encodeStable(stable));
    while (this.delivered.position < stable) {
      const entry = this.#log.shift();
      if (!entry) throw new RangeError(`position ${stable} is stable, but not held`);
      this.delivered = { position: entry.position, time: entry.time };
      if (entry.sender === this.#port.self) this.window.remove(entry.payload);
      this.#events.deliver(entry);
    }
    this.#events.progressed();
  }
}

function encodeOrdered({ position, time, sender, payload }: Delivery): Uint8Array[] {
  return [orderFrames.encode({ kind: 'ordered', position, time, sender }), payload];
}

function encodeStable(position: number): Uint8Array[] {
  return [orderFrames.encode({ kind: 'stable', position })];
}
