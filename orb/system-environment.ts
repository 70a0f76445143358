import { randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { MAX_TIMEOUT_MS } from './call-options.js';
import type { Clock, Randomness } from './environment.js';

export const systemClock: Clock = {
  now: () => performance.now(),
  wallTime: () => Date.now(),
  after(delayMs, action) {
    const timeout = setTimeout(action, Math.min(Math.ceil(delayMs), MAX_TIMEOUT_MS));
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
