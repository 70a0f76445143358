import { Queue } from '../../orb/async/queue.js';
import { Signal } from '../../orb/async/signal.js';
import type { Environment } from '../../orb/environment/environment.js';
import { restCallTracking } from '../../orb/object/servant.js';

export interface Task {
  /** The memory that the task holds while it is queued. */
  readonly bytes: number;
  /**
   * The task starts only after the links have been flushed, since the caller is waiting for a buffered acknowledgement.
   */
  readonly afterLinks?: boolean;
  /** The task only reads the state, and stale state will do. So it may run during `runOutOfOrderUntil`. */
  readonly outOfOrder?: boolean;
  run(): void | Promise<void>;
}

/** How long tasks may block the event loop, and with it the links and heartbeats. */
const SLICE_MS = 5;
/** How long a running call may delay its servant's leave or rejoin. */
export const QUIESCE_MS = 10_000;

/** Runs a replica's work one task at a time, each to its end. */
export class Executor {
  backlogBytes = 0;
  stopped = false;
  /** Counts the tasks, and the stages of long ones, that have ended. */
  steps = 0;
  readonly stepped = new Signal();
  /** Set until all the promises from `addGate` have resolved. */
  gate: Promise<void> | undefined;
  readonly #environment: Environment;
  readonly #onProgress: () => void;
  readonly #onFault: (error: unknown) => void;
  readonly #tasks = new Queue<{ readonly task: Task; readonly queuedAt: number }>();
  /** The queued tasks that may run out of order. */
  readonly #outOfOrder = new Set<Task>();
  /** Set while the running task is waiting in `runOutOfOrderUntil`. */
  #outOfOrderWait: Signal | undefined;
  #running: Promise<void> | undefined;
  #sliceStart = 0;

  /** A task that throws may have left the state inconsistent, so `onFault` must take the replica out of the group. */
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

  /** Makes later tasks wait for `until`. A task that looks ahead to later deliveries must also wait for `gate`. */
  addGate(until: Promise<void>): void {
    const gate = Promise.all([this.gate, until]).then(() => {
      if (this.gate === gate) this.gate = undefined;
    });
    this.gate = gate;
    this.push({ bytes: 0, run: () => gate });
  }

  /** Long tasks await this regularly, to let the event loop run. Returns undefined while the time slice lasts. */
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

  /**
   * Runs the `outOfOrder` tasks until `wait` settles. The running task may call this only while the state is
   * consistent.
   */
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
      // Tasks that were pushed during the wait are not in the queue yet. A task that is queued twice still runs once.
      for (const task of this.#outOfOrder) this.push(task);
    }
    return wait;
  }

  /** Drops the queued tasks. The running task should check `stopped` and end early. */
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
