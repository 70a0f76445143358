import { count, flag, frames, payloadOf, real, text } from '../../../orb/link/message.js';
import { MiB } from '../../../orb/limits.js';
import { Queue } from '../../../orb/queue.js';
import type { Delivery } from '../adaptor.js';
import type { Port } from '../port.js';

const orderFrames = frames({
  /** To rank 0. The cast follows. */
  submit: {},
  /** From rank 0, or from a sponsor to its joiner. The cast follows. */
  ordered: { position: count, time: real, sender: text },
  /** The sender holds everything up to here. With `hurry`, it is waiting to learn that all do. */
  held: { position: count, hurry: flag },
  /** Every member holds everything up to here. */
  stable: { position: count },
});

/** The end of the deliveries so far. */
export interface Mark {
  readonly position: number;
  readonly time: number;
}

export interface OrderEvents {
  deliver(delivery: Delivery): void;
  /** The deliveries have moved on. */
  progressed(): void;
}

/** What one member has cast and not yet been given back, before it counts as congested. */
const WINDOW_BYTES = 8 * MiB;
const WINDOW_CASTS = 1024;

/**
 * Guarantee: members deliver the same casts in the same order, and none delivers a cast before all hold it.
 *
 * Rank 0 numbers the casts and sends them to the others, who acknowledge cumulatively. Nothing is ever sent twice:
 * a loss means a broken link, and that ends the view.
 */
export class TotalOrder {
  /** The last position that has been delivered. */
  delivered: Mark;
  readonly #port: Port;
  readonly #events: OrderEvents;
  /** Who sends us the order: rank 0, or a joiner's sponsor. */
  readonly #source: string;
  readonly #isMember: boolean;
  /** Held, but not yet delivered. */
  readonly #log = new Queue<Delivery>();
  /** At rank 0: how far each other member has acknowledged. A member is absent until it has installed the view. */
  readonly #acknowledged = new Map<string, number>();
  readonly #followers: readonly string[];
  /** At rank 0: casts that wait for the view to take effect. */
  #early: { sender: string; payload: Uint8Array }[] = [];
  #joiner: string | undefined;
  #hurryUntil = 0;
  #ackDeferred = false;
  #wedged = false;
  #ownBytes = 0;
  #ownCasts = 0;

  constructor(port: Port, start: Mark, sponsor: string | undefined, events: OrderEvents) {
    const [oldest = port.self, ...others] = port.view.members.map(({ id }) => id);
    this.#port = port;
    this.#events = events;
    this.delivered = start;
    this.#isMember = sponsor === undefined;
    this.#source = sponsor ?? oldest;
    this.#followers = this.#source === port.self ? others : [];
    if (this.#isMember && this.#source !== port.self) this.#acknowledgeSoon();
  }

  get held(): number {
    return this.delivered.position + this.#log.length;
  }

  get congested(): boolean {
    return this.#ownBytes >= WINDOW_BYTES || this.#ownCasts >= WINDOW_CASTS;
  }

  cast(payload: Uint8Array, lazy: boolean): void {
    if (this.#wedged || !this.#isMember) return;
    this.#ownBytes += payload.length;
    this.#ownCasts++;
    if (this.#source !== this.#port.self) return this.#port.send(this.#source, [SUBMIT, payload]);
    this.#order(this.#port.self, payload, lazy);
  }

  /** Asks to be told promptly when what this member holds is stable. */
  hurry(): void {
    if (this.#source === this.#port.self || this.#hurryUntil >= this.held) return;
    this.#hurryUntil = this.held;
    this.#acknowledgeSoon();
  }

  /** Sends a joiner everything after `delivered`, as it comes. Undefined stops that. */
  feed(joiner: string | undefined): void {
    this.#joiner = joiner;
    if (joiner === undefined) return;
    for (const entry of this.#log.toArray()) this.#port.send(joiner, encodeOrdered(entry));
  }

  /** From now on `held` stays as it is, so no cast beyond it can ever be delivered in this view. */
  wedge(): void {
    this.#wedged = true;
  }

  /** Delivers up to the view's agreed end. What is held beyond it was delivered nowhere, and is dropped. */
  finish(cut: number): void {
    if (cut < this.delivered.position || cut > this.held) {
      throw new RangeError(`the view ends at ${cut}, outside ${this.delivered.position} to ${this.held}`);
    }
    this.#wedged = true;
    this.#deliver(cut);
    this.#log.drain();
  }

  receive(sender: string, bytes: Uint8Array): void {
    const frame = orderFrames.decode(bytes);
    switch (frame.kind) {
      case 'submit':
        if (this.#followers.includes(sender)) this.#order(sender, payloadOf(bytes), false);
        return;
      case 'ordered': {
        // After a loss the next position never comes, and the view change that the loss causes takes over.
        if (sender !== this.#source || this.#wedged || frame.position !== this.held + 1) return;
        const { position, time } = frame;
        this.#hold({ position, time, sender: frame.sender, payload: payloadOf(bytes) });
        if (this.#isMember) this.#acknowledgeSoon();
        return;
      }
      case 'held':
        if (this.#followers.includes(sender)) this.#onAcknowledged(sender, frame.position, frame.hurry);
        return;
      case 'stable':
        if (sender === this.#source) this.#deliver(Math.min(frame.position, this.held));
    }
  }

  #order(sender: string, payload: Uint8Array, lazy: boolean): void {
    if (this.#wedged) return;
    if (this.#acknowledged.size < this.#followers.length) {
      this.#early.push({ sender, payload });
      return;
    }
    const latest = this.#log.at(this.#log.length - 1) ?? this.delivered;
    const time = Math.max(latest.time, this.#port.environment.clock.wallTime());
    const entry = { position: this.held + 1, time, sender, payload };
    if (!lazy) this.#hurryUntil = entry.position;
    const frame = encodeOrdered(entry);
    for (const follower of this.#followers) this.#port.send(follower, frame);
    this.#hold(entry);
    if (this.#followers.length === 0) this.#deliver(entry.position);
  }

  #hold(entry: Delivery): void {
    this.#log.push(entry);
    if (this.#joiner !== undefined) this.#port.send(this.#joiner, encodeOrdered(entry));
  }

  #acknowledgeSoon(): void {
    if (this.#ackDeferred) return;
    this.#ackDeferred = true;
    // A microtask runs after all the frames of a packet, and before the link's own flush.
    queueMicrotask(() => {
      this.#ackDeferred = false;
      if (this.#wedged) return;
      const hurry = this.#hurryUntil > this.delivered.position;
      this.#port.send(this.#source, [orderFrames.encode({ kind: 'held', position: this.held, hurry })]);
    });
  }

  #onAcknowledged(follower: string, position: number, hurry: boolean): void {
    this.#acknowledged.set(follower, position);
    if (this.#acknowledged.size < this.#followers.length) return;
    const stable = Math.min(this.held, ...this.#acknowledged.values());
    if (hurry) this.#hurryUntil = Math.max(this.#hurryUntil, position);
    if (stable > this.delivered.position) {
      const lazy = this.#hurryUntil <= this.delivered.position;
      for (const other of this.#followers) this.#port.send(other, encodeStable(stable), lazy);
      this.#deliver(stable);
    } else if (hurry) {
      this.#port.send(follower, encodeStable(stable));
    }
    for (const { sender, payload } of this.#early.splice(0)) this.#order(sender, payload, false);
  }

  #deliver(stable: number): void {
    if (stable <= this.delivered.position) return;
    if (this.#joiner !== undefined) this.#port.send(this.#joiner, encodeStable(stable));
    while (this.delivered.position < stable) {
      const entry = this.#log.shift();
      if (!entry) throw new RangeError(`position ${stable} is stable, but not held`);
      this.delivered = { position: entry.position, time: entry.time };
      if (entry.sender === this.#port.self) {
        this.#ownBytes -= entry.payload.length;
        this.#ownCasts--;
      }
      this.#events.deliver(entry);
    }
    this.#events.progressed();
  }
}

const SUBMIT = orderFrames.encode({ kind: 'submit' });

function encodeOrdered({ position, time, sender, payload }: Delivery): Uint8Array[] {
  return [orderFrames.encode({ kind: 'ordered', position, time, sender }), payload];
}

function encodeStable(position: number): Uint8Array[] {
  return [orderFrames.encode({ kind: 'stable', position })];
}
