import { Queue } from '../../../orb/async/queue.js';
import type { Order } from './order.js';

/**
 * Delays reads until they cannot be stale.
 *
 * Guarantee: a read sees every cast that any member had delivered when the read arrived.
 *
 * If a lease from each other member extends past the read's arrival, no view had excluded this member by then. So this
 * member holds every cast that had been delivered by then, and the read only has to wait until this member has
 * delivered those casts too. The argument also holds for leases that arrive too late for any other use.
 */
export class ReadFence {
  readonly #awaitingLease = new Queue<{ readonly arrivedAt: number; readonly callback: () => void }>();
  readonly #awaitingDelivery = new Queue<{ readonly position: number; readonly callback: () => void }>();

  get waiting(): boolean {
    return this.#awaitingLease.length > 0 || this.#awaitingDelivery.length > 0;
  }

  /** `arrivedAt` and `leasedUntil` are times of the `LeaseClock`. */
  add(arrivedAt: number, callback: () => void): void {
    this.#awaitingLease.push({ arrivedAt, callback });
  }

  advance(order: Order, leasedUntil: number): void {
    for (let next = this.#awaitingLease.at(0); next && next.arrivedAt < leasedUntil; next = this.#awaitingLease.at(0)) {
      this.#awaitingLease.shift();
      this.#awaitingDelivery.push({ position: order.held, callback: next.callback });
    }
    this.#release(order.settled);
    if (this.#awaitingDelivery.length > 0) order.requestStability();
  }

  /** All that the view will ever deliver has been delivered. */
  viewEnded(): void {
    this.#release(Infinity);
  }

  #release(delivered: number): void {
    for (
      let next = this.#awaitingDelivery.at(0);
      next && next.position <= delivered;
      next = this.#awaitingDelivery.at(0)
    ) {
      this.#awaitingDelivery.shift();
      next.callback();
    }
  }
}
