import { randomBytes } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { performance } from 'node:perf_hooks';
import { MAX_TIMEOUT_MS } from '../object/call-options.js';
import type { Clock, Randomness } from './environment.js';

export const systemClock: Clock = {
  now: () => performance.now(),
  wallTime: () => Date.now(),
  after(delayMs, action) {
    let timeout: NodeJS.Timeout;
    // Node would fire a longer timer at once, so such a wait is made of several.
    const wait = (leftMs: number): void => {
      if (leftMs > MAX_TIMEOUT_MS) timeout = setTimeout(wait, MAX_TIMEOUT_MS, leftMs - MAX_TIMEOUT_MS);
      else timeout = setTimeout(action, leftMs);
    };
    wait(Math.ceil(delayMs));
    return { cancel: () => clearTimeout(timeout) };
  },
  defer(action) {
    setImmediate(action);
  },
};

/** The machine and, where there are containers, the network namespace. */
export function systemHost(): string {
  const orNothing = (read: () => string): string => {
    try {
      return read().trim();
    } catch {
      // Not every system has each of them, and a sandbox may hide any.
      return '';
    }
  };
  const textOf = (path: string): string => orNothing(() => readFileSync(path, 'utf8'));
  // Containers mostly have no machine id, and the numbers of their namespaces repeat from one machine to the next.
  const machine = textOf('/etc/machine-id') || textOf('/proc/sys/kernel/random/boot_id');
  return [orNothing(hostname), machine, orNothing(() => readlinkSync('/proc/self/ns/net'))].join(' ');
}

export const systemRandomness: Randomness = {
  fraction: () => Math.random(),
  id: () => randomBytes(10).toString('hex'),
};
