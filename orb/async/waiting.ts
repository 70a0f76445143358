import type { Clock } from '../environment/environment.js';

export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (reason: unknown) => void;
}

/** `Promise.withResolvers`, which Node 20 lacks. A rejection that nobody awaits is not an error. */
export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (reason: unknown) => void;
  const promise = new Promise<T>((fulfil, fail) => {
    resolve = fulfil;
    reject = fail;
  });
  promise.catch(() => undefined);
  return { promise, resolve, reject };
}

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** Settles as `work` does, or with what `late` returns or throws once the time is up. */
export async function withTimeout<T>(clock: Clock, limitMs: number, work: Promise<T>, late: () => T): Promise<T> {
  const expiry = deferred();
  const timer = clock.after(limitMs, expiry.resolve);
  try {
    return await Promise.race([work, expiry.promise.then(late)]);
  } finally {
    timer.cancel();
  }
}

/** Runs the steps in turn, even after one has failed, and then throws the first failure. */
export async function runAll(steps: readonly (() => unknown)[]): Promise<void> {
  const failures: unknown[] = [];
  for (const step of steps) {
    try {
      await step();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}
