import type { Clock, Timer } from '../orb/environment/environment.js';

interface Event {
  readonly at: number;
  readonly order: number;
  action: (() => void) | undefined;
}

/** Virtual time starts on 1 January 2030. */
export const EPOCH_MS = 1_893_456_000_000;
const STEPS_BETWEEN_YIELDS = 4096;

/** Virtual time. Events run one at a time, in an order that depends on nothing but when they were asked for. */
export class Scheduler {
  now = 0;
  steps = 0;
  /** A binary heap. */
  readonly #events: Event[] = [];
  #scheduled = 0;
  #conditions: { readonly holds: () => boolean; readonly resolve: () => void }[] = [];

  after(delayMs: number, action: () => void): Timer {
    const event: Event = { at: this.now + Math.max(0, delayMs), order: this.#scheduled++, action };
    const events = this.#events;
    let index = events.length;
    for (let parent = events[(index - 1) >> 1]; parent && precedes(event, parent); parent = events[(index - 1) >> 1]) {
      events[index] = parent;
      index = (index - 1) >> 1;
    }
    events[index] = event;
    return { cancel: () => (event.action = undefined) };
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Resolves right after the first event that makes `holds` true. */
  until(holds: () => boolean): Promise<void> {
    return new Promise((resolve) => this.#conditions.push({ holds, resolve }));
  }

  /** Moves time along until `work` settles. Promises run to their end between one event and the next. */
  drive<T>(work: Promise<T>, limitMs: number): Promise<T> {
    return new Promise((resolve, reject) => {
      let running = true;
      const deadline = this.now + limitMs;
      void work.then(resolve, reject).finally(() => (running = false));
      const step = (): void => {
        if (!running) return;
        try {
          if (this.now > deadline) throw new Error(`still not done after ${limitMs} ms of virtual time`);
          // With no event left, only something outside the simulation can settle the work.
          const idle = !this.#wake() && !this.#runNext();
          if (idle) this.now += 100;
          // A tick that a microtask asks for comes after all the microtasks.
          if (idle || this.steps % STEPS_BETWEEN_YIELDS === 0) setImmediate(step);
          else queueMicrotask(nextTick);
        } catch (error) {
          reject(error instanceof Error ? error : new Error(String(error)));
        }
      };
      const nextTick = (): void => process.nextTick(step);
      queueMicrotask(nextTick);
    });
  }

  #wake(): boolean {
    if (this.#conditions.length === 0) return false;
    const met = this.#conditions.filter(({ holds }) => holds());
    this.#conditions = this.#conditions.filter((condition) => !met.includes(condition));
    for (const { resolve } of met) resolve();
    return met.length > 0;
  }

  #runNext(): boolean {
    for (let event = this.#pop(); event; event = this.#pop()) {
      if (!event.action) continue;
      this.now = event.at;
      this.steps++;
      event.action();
      return true;
    }
    return false;
  }

  #pop(): Event | undefined {
    const events = this.#events;
    const [first] = events;
    const last = events.pop();
    if (!last || events.length === 0) return first;
    let index = 0;
    for (;;) {
      const left = events[2 * index + 1];
      const right = events[2 * index + 2];
      const child = left && right && precedes(right, left) ? right : left;
      if (!child || precedes(last, child)) break;
      events[index] = child;
      index = 2 * index + (child === left ? 1 : 2);
    }
    events[index] = last;
    return first;
  }
}

function precedes(a: Event, b: Event): boolean {
  return a.at < b.at || (a.at === b.at && a.order < b.order);
}

/** One simulated process's clock. All the process's work runs through it, so the process can be paused or killed. */
export class ProcessClock implements Clock {
  state: 'running' | 'paused' | 'crashed' = 'running';
  /** How far the wall clock is set ahead. A change steps the wall clock, and leaves the monotonic clock alone. */
  skewMs: number;
  readonly #scheduler: Scheduler;
  readonly #rate: number;
  readonly #held: (() => void)[] = [];
  #suspendedAt: number | undefined;
  /** The length of all the suspensions that have ended. */
  #suspendedMs = 0;

  /** At a `rate` of 1.05 the clock runs 5% fast. */
  constructor(scheduler: Scheduler, rate: number, skewMs: number) {
    this.#scheduler = scheduler;
    this.#rate = rate;
    this.skewMs = skewMs;
  }

  now(): number {
    return ((this.#suspendedAt ?? this.#scheduler.now) - this.#suspendedMs) * this.#rate;
  }

  wallTime(): number {
    return Math.floor(EPOCH_MS + this.skewMs + this.#scheduler.now * this.#rate);
  }

  after(delayMs: number, action: () => void): Timer {
    let wanted = true;
    let suspendedMs = this.#suspendedMs;
    const fire = (): void => {
      if (!wanted) return;
      if (suspendedMs === this.#suspendedMs) return action();
      // The timer stood still while the machine was suspended, so it has some way left to go.
      suspendedMs = this.#suspendedMs;
      timer = this.#scheduler.after((dueAt - this.now()) / this.#rate, () => this.run(fire));
    };
    const dueAt = this.now() + delayMs;
    // Like Node's, a timer takes at least a millisecond.
    let timer = this.#scheduler.after(Math.max(1, delayMs / this.#rate), () => this.run(fire));
    return {
      cancel() {
        wanted = false;
        timer.cancel();
      },
    };
  }

  defer(action: () => void): void {
    this.#scheduler.after(0, () => this.run(action));
  }

  /** Runs the action now, or queues it if the process is paused. */
  run(action: () => unknown): void {
    if (this.state === 'crashed') return;
    if (this.state === 'paused' || this.#held.length > 0) this.#held.push(action);
    else action();
  }

  /** Pauses the process and stops its monotonic clock, as Linux does in a suspended machine. The wall clock goes on. */
  suspend(): void {
    if (this.state !== 'running') return;
    this.state = 'paused';
    this.#suspendedAt = this.#scheduler.now;
  }

  resume(): void {
    if (this.state !== 'paused') return;
    this.#suspendedMs += this.#scheduler.now - (this.#suspendedAt ?? this.#scheduler.now);
    this.#suspendedAt = undefined;
    this.state = 'running';
    const catchUp = (): void => {
      if (this.state !== 'running' || this.#held.length === 0) return;
      this.#scheduler.after(0, catchUp);
      this.#held.shift()?.();
    };
    this.#scheduler.after(0, catchUp);
  }
}
