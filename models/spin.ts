import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

export interface Search {
  /** A file in this folder. */
  readonly model: string;
  /** Preprocessor definitions: `NAME` or `NAME=VALUE`. */
  readonly definitions: readonly string[];
  /** Keeps only a table of 2 to this power bits, so the search ends in bounded memory and may miss states. */
  readonly hashBits?: number | undefined;
  /** Worth its time only for a long search. */
  readonly optimize: boolean;
}

export interface Outcome {
  readonly states: number;
  readonly violated: string | undefined;
  readonly witnesses: readonly string[];
}

const MEMORY_MB = 3500;
const MAX_DEPTH = 100_000;
const DEADLINE_MS = 1_800_000;

/** Builds and runs Spin's verifier in `folder`, which keeps the trail of a violation. Throws if the search was cut short. */
export function verify({ model, definitions, hashBits, optimize }: Search, folder: string): Outcome {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const file of readdirSync(import.meta.dirname).filter((name) => name.endsWith('.pml')))
    copyFileSync(join(import.meta.dirname, file), join(folder, file));

  run(folder, 'spin', [...flagsOf(definitions), '-a', model]);
  const options = ['SAFETY', 'NOFAIR', `MEMLIM=${MEMORY_MB}`, ...(hashBits === undefined ? [] : ['BITSTATE'])];
  run(folder, 'gcc', [optimize ? '-O2' : '-O0', '-w', ...flagsOf(options), '-o', 'pan', 'pan.c']);
  // The models end wherever their bounds stop them, so -E accepts every end state.
  const output = run(folder, './pan', ['-E', '-n', `-m${MAX_DEPTH}`, `-w${hashBits ?? 22}`]);

  const violated = /assertion violated (\w+)/.exec(output)?.[1];
  const states = /([\d.e+]+) states, stored/.exec(output)?.[1];
  const complete = output.includes('errors: 0') && !/Search not completed|search depth too small/.test(output);
  if (states === undefined || (violated === undefined && !complete))
    throw new Error(`the search of ${model} did not complete:\n${output}`);
  const witnesses = [...output.matchAll(/^reached (\w+)$/gm)].map(([, name = '']) => name);
  return { states: Number(states), violated, witnesses };
}

/** The shell command that prints each step of the violation that `verify` found. */
export function replayCommand({ model, definitions }: Search, folder: string): string {
  return `cd ${folder} && spin ${flagsOf(definitions).join(' ')} -t -p -g ${model}`;
}

function flagsOf(definitions: readonly string[]): string[] {
  return definitions.map((definition) => `-D${definition}`);
}

function run(cwd: string, command: string, args: readonly string[]): string {
  const { error, status, stdout, stderr } = spawnSync(command, args, { cwd, encoding: 'utf8', timeout: DEADLINE_MS });
  if (error && 'code' in error && error.code === 'ENOENT')
    throw new Error(`${command} is not installed. On Debian or Ubuntu, run: apt-get install spin gcc libc6-dev`);
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed: ${error?.message ?? stdout + stderr}`);
  return stdout;
}
