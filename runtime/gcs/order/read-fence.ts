import { Queue } from '../../../orb/async/queue.js';
import type { Order } from './order.js';

/**
 * Guarantee: a read sees every cast that any member had delivered when it arrived.
 *
 * If a lease from each of the others runs past the read's arrival, no view had left this member out by then. So every
 * cast delivered by then is one that it holds, and the read need only wait until those are delivered here too. That
 * holds even for leases that come too late to be of any other use.
 */
export class ReadFence {
  readonly #unleased = new Queue<{ readonly arrivedAt: number; readonly callback: () => void }>();
  readonly #behind = new Queue<{ readonly position: number; readonly callback: () => void }>();

  get waiting(): boolean {
    return this.#unleased.length > 0 || this.#behind.length > 0;
  }

  /** The times here are those of the `LeaseClock`. */
  add(arrivedAt: number, callback: () => void): void {
    this.#unleased.push({ arrivedAt, callback });
  }

  advance(order: Order, leasedUntil: number): void {
    for (let next = this.#unleased.at(0); next && next.arrivedAt < leasedUntil; next = this.#unleased.at(0)) {
      this.#unleased.shift();
      this.#behind.push({ position: order.held, callback: next.callback });
    }
    this.#release(order.settled);
    if (this.#behind.length > 0) order.requestStability();
  }

  /** All that the view will ever deliver has been delivered. */
  viewEnded(): void {
    this.#release(Infinity);
  }

  #release(delivered: number): void {
    for (let next = this.#behind.at(0); next && next.position <= delivered; next = this.#behind.at(0)) {
      this.#behind.shift();
      next.callback();
    }
  }
}
