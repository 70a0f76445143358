import { setTimeout as sleep } from 'node:timers/promises';
import { Recorder, type CallKind } from '../../checkers/recorder.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { now } from './journal.js';

export interface Load {
  readonly kinds?: readonly CallKind[];
  /** How many calls are under way at once. */
  readonly lanes?: number;
  /** The longest that a lane rests between two calls. */
  readonly restMs?: number;
  readonly timeoutMs?: number;
}

const MIXED: CallKind[] = ['append', 'append', 'majority', 'all', 'slow', 'post', 'read', 'read'];

/** What a process can be asked to do as a caller of a group of ledgers. */
export function callerCommands({ naming }, write, label) {
  let recorder: Recorder;
  let loading = false;
  let running = [];
  const tally = { acknowledged: 0, failed: 0, pending: 0 };
  const failures = new WeakMap();

  return {
    /** `other` is the group that `forward` calls go on to. `padding` makes each item that much longer. */
    async resolve(group, { other, padding = 0 } = {}) {
      const serials = new WeakMap();
      let made = 0;
      const note = (record) => write({ kind: 'call', group, serial: serials.get(record), record });
      const calls = {
        push(record) {
          serials.set(record, ++made);
          tally.pending++;
          note(record);
        },
      };
      const [ledger, second] = [await naming.resolve(group, Ledger), other && (await naming.resolve(other, Ledger))];
      recorder = new Recorder(label + '.'.repeat(padding), ledger, calls, now, second);
      recorder.onEnd = (record, error) => {
        tally.pending--;
        tally[error ? 'failed' : 'acknowledged']++;
        if (error) failures.set(record, { name: error.name, message: error.message });
        note(record);
      };
    },
    async call(kind: CallKind, timeoutMs?: number) {
      const record = await recorder.call(kind, timeoutMs);
      return { ...record, error: failures.get(record) };
    },
    startLoad({ kinds = MIXED, lanes = 4, restMs = 20, timeoutMs }: Load = {}) {
      loading = true;
      running = Array.from({ length: lanes }, async () => {
        while (loading) {
          await recorder.call(kinds[Math.floor(Math.random() * kinds.length)], timeoutMs);
          if (restMs > 0) await sleep(Math.random() * restMs);
        }
      });
    },
    async stopLoad() {
      loading = false;
      await Promise.all(running);
    },
    tally: () => tally,
    surprises: () => recorder.surprises,
  };
}
