import type { Clock, Timer } from '../environment/environment.js';
import type { Call } from './call.js';

export interface DeadlineEvents {
  calls(): Iterable<Call>;
  expired(calls: Call[]): void;
  aborted(calls: Call[], reason: unknown): void;
}

/** Deadlines that fall this close together are handled in one pass over the calls. */
const GRAIN_MS = 10;

/** Watches the deadlines and signals of many calls, with one timer and one listener for each signal. */
export class DeadlineTracker {
  readonly #clock: Clock;
  readonly #events: DeadlineEvents;
  readonly #signals = new Map<AbortSignal, { readonly calls: Set<Call>; readonly listener: () => void }>();
  #timer: Timer | undefined;
  #dueAt = Infinity;

  constructor(clock: Clock, events: DeadlineEvents) {
    this.#clock = clock;
    this.#events = events;
  }

  watch(call: Call): void {
    if (call.deadline < this.#dueAt - GRAIN_MS) this.#wakeAt(call.deadline);
    const { signal } = call.options;
    if (!signal) return;
    let watched = this.#signals.get(signal);
    if (!watched) {
      const calls = new Set<Call>();
      watched = { calls, listener: () => this.#events.aborted([...calls], signal.reason) };
      this.#signals.set(signal, watched);
      signal.addEventListener('abort', watched.listener);
    }
    watched.calls.add(call);
  }

  forget(call: Call): void {
    const { signal } = call.options;
    const watched = signal && this.#signals.get(signal);
    if (!watched?.calls.delete(call) || watched.calls.size > 0) return;
    signal?.removeEventListener('abort', watched.listener);
    if (signal) this.#signals.delete(signal);
  }

  /** Call this only when no call is pending. */
  cancelTimer(): void {
    this.#timer?.cancel();
    this.#dueAt = Infinity;
  }

  #wakeAt(time: number): void {
    this.cancelTimer();
    this.#dueAt = time;
    this.#timer = this.#clock.after(Math.max(0, time - this.#clock.now()), () => this.#sweep());
  }

  #sweep(): void {
    this.#dueAt = Infinity;
    const now = this.#clock.now();
    const expired: Call[] = [];
    let earliest = Infinity;
    for (const call of this.#events.calls()) {
      if (call.deadline <= now) expired.push(call);
      else earliest = Math.min(earliest, call.deadline);
    }
    if (earliest < Infinity) this.#wakeAt(Math.max(earliest, now + GRAIN_MS));
    if (expired.length > 0) this.#events.expired(expired);
  }
}
