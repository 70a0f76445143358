import { unwatchFile, watchFile, type Stats } from 'node:fs';
import type { Outcome } from './idl-build.js';

const POLL_INTERVAL_MS = 200;

/**
 * Builds now and after every change, until the process is stopped. It polls, since that also notices a file that an
 * editor replaces, and one whose folder does not exist yet.
 */
export function watch(build: () => Promise<Outcome>): void {
  let watched = new Set<string>();
  let builds = Promise.resolve();
  let waiting = false;

  function onChange(now: Stats, before: Stats): void {
    // Node reports a missing file once, as a change from nothing to nothing.
    if (now.nlink > 0 || before.nlink > 0) schedule();
  }

  async function rebuild(): Promise<void> {
    waiting = false;
    const { ok, dependencies } = await build();
    const wanted = new Set(dependencies);
    for (const path of watched) if (!wanted.has(path)) unwatchFile(path, onChange);
    for (const path of wanted) if (!watched.has(path)) watchFile(path, { interval: POLL_INTERVAL_MS }, onChange);
    watched = wanted;
    console.error(`${ok ? 'Compiled' : 'Failed'}. Watching for changes.`);
  }

  function schedule(): void {
    if (waiting) return;
    waiting = true;
    builds = builds.then(rebuild);
  }

  schedule();
}
