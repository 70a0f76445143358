import { Queue } from '../../../orb/async/queue.js';
import type { View } from '../../../orb/object/view.js';

/**
 * The views that the servant has not been given yet. Each has a task in the executor, but a change of coordinator may
 * pass a view to the servant earlier.
 */
export class ViewQueue {
  /** The view that the servant is in. */
  reached: View | undefined;
  /** The last view whose view_change is in the state. A checkpoint may be ahead of the log that follows it. */
  appliedId = 0;
  readonly #waiting = new Queue<{ readonly view: View; readonly tell: () => Promise<void> }>();

  push(view: View, tell: () => Promise<void>): void {
    this.#waiting.push({ view, tell });
  }

  async reach(viewId: number): Promise<void> {
    for (let next = this.#waiting.at(0); next && next.view.id <= viewId; next = this.#waiting.at(0)) {
      const { view, tell } = next;
      this.#waiting.shift();
      this.reached = view;
      if (view.rank < 0 && view.id <= this.appliedId) continue;
      this.appliedId = view.id;
      await tell();
    }
  }
}
