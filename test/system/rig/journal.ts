import { openSync, readFileSync, writeSync } from 'node:fs';
import type { CallRecord, History, ReplicaEvent } from '../../checkers/history.js';

export type Entry =
  | { kind: 'replica'; group: string; event: ReplicaEvent }
  /** Written when a call starts, and again under the same `serial` when it ends. */
  | { kind: 'call'; group: string; serial: number; record: CallRecord }
  | { kind: 'log'; at: number; level: string; text: string };

/** Milliseconds on the kernel's monotonic clock, which all the processes of a machine share. */
export const now = () => Number(process.hrtime.bigint() / 1000n) / 1000;

/** Each entry is with the kernel before the process does anything else, so SIGKILL loses none. */
export function openJournal(path: string) {
  const file = openSync(path, 'a');
  return (entry: Entry) => void writeSync(file, `${JSON.stringify(entry)}\n`);
}

export function readJournal(path: string): Entry[] {
  const wholeLines = readFileSync(path, 'utf8').split('\n').slice(0, -1);
  return wholeLines.map((line) => JSON.parse(line));
}

/** Takes one journal for each process. */
export function historyOf(group: string, journals: Entry[][], finalStates: string[][]): History {
  const own = (journal, kind) => journal.filter((entry) => entry.kind === kind && entry.group === group);
  const latest = (calls) => [...new Map(calls.map(({ serial, record }) => [serial, record])).values()];
  return {
    calls: journals.flatMap((journal) => latest(own(journal, 'call'))),
    replicas: journals.map((journal) => own(journal, 'replica').map(({ event }) => event)),
    finalStates,
  };
}
