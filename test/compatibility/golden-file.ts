import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { shortName } from './releases.js';

/** One line of a golden file: a frame or message with its bytes, one of the pinned values, or a file of a data folder. */
export type GoldenEntry =
  | { codec: string; hex: string; value: object }
  | { pinned: string; value: unknown }
  | { folder: string; file: string; hex: string };

export const goldenPath = (commit: string) => `test/compatibility/golden/${shortName(commit)}.jsonl`;

export const toHex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

export function formatEntry(entry: GoldenEntry) {
  // The second argument has already been through Buffer's toJSON.
  return JSON.stringify(entry, function (key, value) {
    return this[key] instanceof Uint8Array ? { $hex: toHex(this[key]) } : value;
  });
}

export function parseEntry(line: string): GoldenEntry {
  return JSON.parse(line, (_, value) => (value?.$hex === undefined ? value : Buffer.from(value.$hex, 'hex')));
}

export function readGolden(commit: string) {
  return readFileSync(goldenPath(commit), 'utf8').trimEnd().split('\n').map(parseEntry);
}

/** Writes a release's golden file to `path`. A process of its own does that, so that no module of the release is loaded yet. */
export function recordGolden(commit: string, path: string) {
  const program = fileURLToPath(new URL('record-golden.js', import.meta.url));
  execFileSync(process.execPath, [program, commit, path], { stdio: 'inherit', timeout: 280_000 });
}
