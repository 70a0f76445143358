import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../orb/exceptions.js';

const POLL_INTERVAL_MS = 200;

/**
 * Builds now and after every change, until the process is stopped. It polls, since that also notices a file that an
 * editor replaces, and one whose folder does not exist yet. Each file is stamped before the build reads it, so no
 * change falls between the two; `fs.watchFile` takes its first look later, and would miss those.
 */
export async function watch(build: (beforeRead: (path: string) => void) => Promise<boolean>): Promise<never> {
  for (;;) {
    const stamps = new Map<string, string>();
    const ok = await build((path) => stamps.set(path, stampOf(path)));
    console.error(`${ok ? 'Compiled' : 'Failed'}. Watching for changes.`);
    do await sleep(POLL_INTERVAL_MS);
    while ([...stamps].every(([path, stamp]) => stampOf(path) === stamp));
  }
}

function stampOf(path: string): string {
  try {
    const { ino, size, mtimeNs, ctimeNs } = statSync(path, { bigint: true });
    return [ino, size, mtimeNs, ctimeNs].join();
  } catch (error) {
    return messageOf(error);
  }
}
