import { Queue } from '../../../orb/async/queue.js';
import type { Timer } from '../../../orb/environment/environment.js';
import { bool, double, frames, kind, payloadOf, safeInt, text, uint32 } from '../../../orb/wire/message.js';
import type { ViewEnd } from '../decision.js';
import type { Delivery, WriteAheadLog } from '../endpoint.js';
import { PortId, type Port } from '../port.js';
import { CastWindow } from './cast-window.js';
import type { FanOut, FanOutFactory } from './fan-out.js';
import {
  LAZY_STABLE_MS,
  type FlushReport,
  type LogPosition,
  type Order,
  type OrderDeps,
  type OrderEvents,
} from './order.js';
import type { Sequence, Sequencer, SequencerFactory, Spread } from './sequencer.js';

export const orderFrames = frames({
  /** From rank 0, or from a sponsor to its joiner. The cast follows. */
  ordered: kind(1, { position: [1, safeInt], time: [2, double], sender: [3, text] }),
  /** The sender holds everything up to here. With `hurry`, it is waiting to learn that all do. */
  held: kind(2, { position: [1, safeInt], digest: [2, uint32], hurry: [3, bool] }),
  /** Every member holds everything up to here. */
  stable: kind(3, { position: [1, safeInt] }),
});

/**
 * Guarantee: members deliver the same casts in the same order, and none delivers a cast before all hold it.
 *
 * A `Sequencer` gives each cast its position. Members acknowledge cumulatively to rank 0, which announces what is
 * stable. No frame is ever sent twice: a loss means a broken link, and a broken link ends the view.
 */
export class TotalOrder implements Order, Sequence {
  /** The last position that has been delivered. */
  delivered: LogPosition;
  wedged = false;
  readonly window = new CastWindow();
  readonly #port: Port;
  readonly #wal: WriteAheadLog | undefined;
  readonly #events: OrderEvents;
  /** The member that announces what is stable: rank 0, or a joiner's sponsor. */
  readonly #source: string;
  readonly #isMember: boolean;
  /** Held, but not yet delivered. */
  readonly #log = new Queue<Delivery>();
  readonly #followers: readonly string[];
  /** A joiner has none. */
  readonly #sequencer: Sequencer | undefined;
  readonly #fanOut: FanOut | undefined;
  /** At rank 0: how many members acknowledge. Rank 0 is one of them if it has a log to sync. */
  readonly #acksNeeded: number;
  /** The last position that this member has acknowledged. A durable member has synced its log up to here. */
  #synced: number;
  /** At rank 0: how far each member has acknowledged. A member is absent until it has installed the view. */
  readonly #acknowledged = new Map<string, number>();
  /** At rank 0: casts that wait for the view to take effect. */
  #pending: Parameters<Sequence['announce']>[] = [];
  #joiner: string | undefined;
  #awaitedUntil = 0;
  #announcedStable = 0;
  #stableTimer: Timer | undefined;
  #ackDeferred = false;

  constructor({ portOf, start, sponsor, wal, events }: OrderDeps, sequencer: SequencerFactory, fanOut?: FanOutFactory) {
    const port = portOf(PortId.order);
    const [oldest = port.self, ...others] = port.view.members.map(({ id }) => id);
    this.#port = port;
    this.#wal = wal;
    this.#events = events;
    this.delivered = start;
    this.#isMember = sponsor === undefined;
    this.#source = sponsor ?? oldest;
    this.#followers = this.#source === port.self ? others : [];
    this.#acksNeeded = this.#followers.length + (wal ? 1 : 0);
    this.#fanOut = fanOut?.(port);
    this.#synced = start.position;
    this.#acknowledgeSoon();
    if (this.#isMember) this.#sequencer = sequencer(portOf(PortId.sequencer), this, () => events.changed());
  }

  get held(): number {
    return this.delivered.position + this.#log.length;
  }

  get settled(): number {
    return this.delivered.position;
  }

  get inEffect(): boolean {
    return this.#source === this.#port.self && this.#acknowledged.size >= this.#acksNeeded;
  }

  get problem(): string | undefined {
    return this.#sequencer?.problem;
  }

  get nearlyFull(): boolean | undefined {
    return this.#sequencer?.nearlyFull;
  }

  get flushReport(): FlushReport {
    const held = this.#wal ? this.#synced : this.held;
    const entries = this.#log.toArray().slice(0, held - this.delivered.position);
    return { held, digests: entries.map(({ position }) => this.#digestAt(position)), lanes: [] };
  }

  submit(payload: Uint8Array, lazy: boolean): void {
    this.#sequencer?.submit(payload, lazy);
  }

  announce(sender: string, payload: Uint8Array, lazy: boolean, spread = this.#sendToFollowers): void {
    if (this.wedged) return;
    if (this.inEffect) this.append(sender, payload, this.#port.groupClock.now(), lazy, spread);
    else this.#pending.push([sender, payload, false, spread]);
  }

  /** The only way for a cast to enter the log. */
  append(sender: string, payload: Uint8Array, time: number, lazy = false, spread?: Spread): void {
    if (this.wedged) return;
    const latest = this.#log.at(this.#log.length - 1) ?? this.delivered;
    const cast = { position: this.held + 1, time: Math.max(latest.time, time), sender, payload };
    const isRankZero = this.#source === this.#port.self;
    if (isRankZero && !lazy) this.#awaitedUntil = cast.position;
    spread?.(cast);
    this.#log.push(cast);
    this.#port.groupClock.observe(cast.time);
    this.#wal?.hold(this.#port.view.id, cast);
    if (this.#joiner !== undefined) this.#port.send(this.#joiner, encodeOrdered(cast));
    if (isRankZero && this.#acksNeeded === 0) this.#deliver(cast.position);
    else this.#acknowledgeSoon();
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

  stop(viewEnded: boolean): void {
    this.wedge();
    this.#sequencer?.stop?.(viewEnded);
  }

  receive(sender: string, bytes: Uint8Array): void {
    const frame = orderFrames.decode(bytes);
    if (frame.kind === 'held') {
      if (this.#followers.includes(sender)) this.onAck(sender, frame.position, frame.digest, frame.hurry);
    } else if (sender !== this.#source && !this.#fanOut?.isNeighbour(sender)) {
      return;
    } else if (frame.kind === 'stable') {
      this.#fanOut?.forward(sender, [bytes]);
      this.#deliver(Math.min(frame.position, this.held));
    } else if (frame.position === this.held + 1) {
      // After a loss the next position never comes, and the view change that the loss causes takes over.
      this.append(frame.sender, payloadOf(bytes), frame.time);
    }
  }

  receiveForSequencer(sender: string, bytes: Uint8Array): void {
    this.#sequencer?.receive?.(sender, bytes);
  }

  onAck(follower: string, position: number, digest: number, hurry = false): void {
    const verdict = this.#sequencer?.ackCheck?.check(follower, position, digest);
    if (verdict === 'diverged') return this.#events.diverged(follower);
    if (verdict === 'deferred' || position > this.held) return;
    this.#acknowledged.set(follower, position);
    if (this.#acknowledged.size < this.#acksNeeded) return;
    const stable = Math.min(...this.#acknowledged.values());
    if (hurry) this.#awaitedUntil = Math.max(this.#awaitedUntil, position);
    if (stable > this.delivered.position) {
      if (this.#awaitedUntil > this.delivered.position) this.#announceStable(stable, false);
      else this.#stableTimer ??= this.#port.environment.clock.after(LAZY_STABLE_MS, this.#announceStableLazily);
      this.#deliver(stable);
    } else if (hurry) {
      this.#port.send(follower, encodeStable(stable));
    }
    for (const cast of this.#pending.splice(0)) this.announce(...cast);
  }

  readonly #sendToFollowers: Spread = (cast) => {
    const frame = encodeOrdered(cast);
    for (const follower of this.#followers) this.#port.send(follower, frame);
  };

  #digestAt(position: number): number {
    return this.#sequencer?.ackCheck?.digestAt(position) ?? 0;
  }

  #acknowledgeSoon(): void {
    const wal = this.#wal;
    if (this.#ackDeferred || !this.#isMember || (this.#source === this.#port.self && !wal)) return;
    this.#ackDeferred = true;
    // A microtask runs after all the frames of a packet, and before the link's own flush.
    void Promise.resolve().then(() => {
      this.#ackDeferred = false;
      const position = this.held;
      const digest = this.#digestAt(position);
      if (wal) wal.onSynced(() => this.#acknowledge(position, digest));
      else this.#acknowledge(position, digest);
    });
  }

  #acknowledge(position: number, digest: number): void {
    if (this.wedged) return;
    this.#synced = position;
    if (this.#source === this.#port.self) return this.onAck(this.#source, position, digest);
    const hurry = this.#awaitedUntil > this.delivered.position;
    this.#port.send(this.#source, [orderFrames.encode({ kind: 'held', position, digest, hurry })]);
  }

  readonly #announceStableLazily = (): void => {
    this.#stableTimer = undefined;
    this.#announceStable(this.delivered.position, true);
  };

  #announceStable(position: number, lazy: boolean): void {
    if (position <= this.#announcedStable) return;
    this.#announcedStable = position;
    const frame = encodeStable(position);
    for (const follower of this.#fanOut?.receivers ?? this.#followers) this.#port.send(follower, frame, lazy);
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
    this.#sequencer?.onStable?.(this.delivered.position);
    this.#events.progressed();
  }
}

function encodeOrdered({ position, time, sender, payload }: Delivery): Uint8Array[] {
  return [orderFrames.encode({ kind: 'ordered', position, time, sender }), payload];
}

function encodeStable(position: number): Uint8Array[] {
  return [orderFrames.encode({ kind: 'stable', position })];
}
