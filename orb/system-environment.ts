import { randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import type { Clock, Randomness } from './environment.js';

export const systemClock: Clock = {
  now: () => performance.now(),
  wallTime: () => Date.now(),
  after(delayMs, action) {
    const timeout = setTimeout(action, Math.ceil(delayMs));
    return { cancel: () => clearTimeout(timeout) };
  },
  defer(action) {
    setImmediate(action);
  },
};

export const systemRandomness: Randomness = {
  fraction: () => Math.random(),
  id: () => randomBytes(10).toString('hex'),
};
