import { Queue } from '../../orb/async/queue.js';
import { Signal } from '../../orb/async/signal.js';
import type { Environment } from '../../orb/environment/environment.js';
import { restCallTracking } from '../../orb/object/servant.js';

export interface Task {
  /** The memory that it holds while it waits. */
  readonly bytes: number;
  /** What the links hold should go out first: an acknowledgement there is what the caller is waiting for. */
  readonly afterLinks?: boolean;
  /** It only looks at the state, and any state will do: it need not wait behind a task that has lent its turn. */
  readonly outOfOrder?: boolean;
  run(): void | Promise<void>;
}

/** How long work may keep the event loop from its links and heartbeats. */
const SLICE_MS = 5;
/** How long a servant's running call may delay its leaving, or its joining again. */
export const QUIESCE_MS = 10_000;

/** Runs a replica's work one task at a time, each to its end. */
export class Executor {
  backlogBytes = 0;
  stopped = false;
  /** Counts the tasks, and the stages of long ones, that have ended. */
  steps = 0;
  readonly stepped = new Signal();
  /** Set while a `bar` is in the way. */
  barrier: Promise<void> | undefined;
  readonly #environment: Environment;
  readonly #onProgress: () => void;
  readonly #onFault: (error: unknown) => void;
  readonly #tasks = new Queue<{ readonly task: Task; readonly queuedAt: number }>();
  /** The waiting tasks that may run at any time. */
  readonly #outOfOrder = new Set<Task>();
  /** Set while the running task has lent its turn. */
  #outOfOrderWait: Signal | undefined;
  #running: Promise<void> | undefined;
  #sliceStart = 0;

  /** A task that throws has left the replica in doubt: `onFault` must take it out of the group. */
  constructor(environment: Environment, onProgress: () => void, onFault: (error: unknown) => void) {
    this.#environment = environment;
    this.#onProgress = onProgress;
    this.#onFault = onFault;
  }

  get busy(): boolean {
    return this.#running !== undefined;
  }

  /** When the task that has waited longest was queued. */
  get oldestQueuedAt(): number | undefined {
    return this.#tasks.at(0)?.queuedAt;
  }

  /** Resolves when no task is running or waiting. */
  get idle(): Promise<void> {
    return this.#running ?? Promise.resolve();
  }

  /** The task never starts before this returns. */
  push(task: Task): void {
    if (this.stopped) return;
    if (task.outOfOrder) {
      this.#outOfOrder.add(task);
      if (this.#outOfOrderWait) return this.#outOfOrderWait.notify();
    }
    this.#tasks.push({ task, queuedAt: this.#environment.clock.now() });
    this.backlogBytes += task.bytes;
    const { clock } = this.#environment;
    this.#running ??= (task.afterLinks ? new Promise<void>((resolve) => clock.defer(resolve)) : Promise.resolve()).then(
      () => this.#drain(),
    );
  }

  /** Later tasks wait for `until`. A task that acts on later deliveries than its own must heed `barrier`. */
  addBarrier(until: Promise<void>): void {
    const barrier = Promise.all([this.barrier, until]).then(() => {
      if (this.barrier === barrier) this.barrier = undefined;
    });
    this.barrier = barrier;
    this.push({ bytes: 0, run: () => barrier });
  }

  /** For long tasks to await now and then. Undefined while there is time left. */
  yieldIfDue(): Promise<void> | undefined {
    const { clock } = this.#environment;
    this.#step();
    if (clock.now() - this.#sliceStart < SLICE_MS) return undefined;
    return new Promise((resolve) =>
      clock.defer(() => {
        this.#sliceStart = clock.now();
        resolve();
      }),
    );
  }

  /** For a task that has to wait, and has left the state clean. Tasks that may run at any time do so meanwhile. */
  async runOutOfOrderUntil(wait: Promise<void>): Promise<void> {
    const changed = (this.#outOfOrderWait = new Signal());
    const state = { over: false };
    const end = (): void => {
      state.over = true;
      changed.notify();
    };
    wait.then(end, end);
    try {
      while (!state.over) {
        const [task] = this.#outOfOrder;
        if (task && this.#outOfOrder.delete(task)) await task.run();
        else await changed.next();
      }
    } finally {
      this.#outOfOrderWait = undefined;
      // Those that came meanwhile have no place in the queue yet. One that gets two still runs once.
      for (const task of this.#outOfOrder) this.push(task);
    }
    return wait;
  }

  /** Drops the waiting tasks. The one that is running should end early. */
  stop(): void {
    this.stopped = true;
    this.#tasks.drain();
    this.#outOfOrder.clear();
    this.backlogBytes = 0;
  }

  #step(): void {
    this.steps++;
    this.stepped.notify();
  }

  async #drain(): Promise<void> {
    this.#sliceStart = this.#environment.clock.now();
    for (let next = this.#tasks.shift(); next; next = this.#tasks.shift()) {
      this.backlogBytes -= next.task.bytes;
      if (next.task.outOfOrder && !this.#outOfOrder.delete(next.task)) continue;
      try {
        const pending = next.task.run();
        if (pending) await pending;
        this.#step();
        this.#onProgress();
      } catch (error) {
        this.#onFault(error);
      }
      const pause = this.#tasks.length > 0 ? this.yieldIfDue() : undefined;
      if (pause) await pause;
    }
    this.#running = undefined;
    restCallTracking();
  }
}
