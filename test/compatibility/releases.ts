import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** The commits that have been released. Today's code must work with each of them. */
export const RELEASES = ['854419eca1fd642687c25d2374a5ec1832789e40'];

const CACHE = resolve('tmp/releases');
const STEP_TIMEOUT_MS = 240_000;

export const shortName = (commit: string) => commit.slice(0, 7);

/**
 * Builds a commit from git history, with the dependencies of its own lock file, and returns its folder. The build is
 * kept in tmp/ for later runs.
 */
export function buildRelease(commit: string): string {
  const folder = join(CACHE, commit);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  try {
    run(draft, 'tar', ['-x'], archiveOf(commit));
    run(draft, 'npm', ['ci', '--prefix', draft, '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund']);
    run(draft, process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'test', '--declaration', 'false']);
    renameSync(draft, folder);
  } catch (error) {
    // Another process may have finished the same build first.
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

function archiveOf(commit: string) {
  try {
    return run('.', 'git', ['archive', commit]);
  } catch (cause) {
    const advice = 'in a shallow clone, run `git fetch --unshallow`';
    throw new Error(`the released commit ${commit} cannot be read from git history; ${advice}`, { cause });
  }
}

function run(cwd: string, program: string, words: string[], input?: Buffer) {
  return execFileSync(program, words, { cwd, input, stdio: 'pipe', timeout: STEP_TIMEOUT_MS, maxBuffer: 2 ** 28 });
}
