import { Queue } from '../../../orb/queue.js';
import type { Order } from './order.js';

/**
 * Guarantee: a read sees every cast that any member had delivered when it arrived.
 *
 * While a member holds a lease from each of the others, no view can have left it out. So every delivered cast is one
 * that it holds, and the read need only wait until those are delivered here too.
 */
export class ReadFence {
  #unleased: (() => void)[] = [];
  readonly #behind = new Queue<{ readonly position: number; readonly callback: () => void }>();

  get waiting(): boolean {
    return this.#unleased.length > 0 || this.#behind.length > 0;
  }

  add(callback: () => void): void {
    this.#unleased.push(callback);
  }

  advance(order: Order, leased: boolean): void {
    if (leased) for (const callback of this.#unleased.splice(0)) this.#behind.push({ position: order.held, callback });
    this.#release(order.settled);
    if (this.#behind.length > 0) order.hurry();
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
