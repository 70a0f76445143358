import { Queue } from '../../orb/async/queue.js';

/** How far the servant has come in the group's order of requests. */
export class AppliedIndex {
  /** The highest position of a request that the servant has finished. */
  finished = 0;
  readonly #pending = new Queue<number>();

  /** The position of the first request that was delivered to this member, and that the servant has not finished. */
  get firstPending(): number | undefined {
    return this.#pending.at(0);
  }

  onDelivered(position: number): void {
    this.#pending.push(position);
  }

  onFinished(position: number): void {
    if (this.#pending.at(0) === position) this.#pending.shift();
    this.finished = Math.max(this.finished, position);
  }
}
