import { Backoff } from '../orb/async/backoff.js';
import { sleep } from '../orb/async/waiting.js';
import type { Environment } from '../orb/environment/environment.js';
import { TRANSIENT } from '../orb/exceptions.js';
import type { CoordinationStore, TransactionStep, Versioned } from '../runtime/engines/coordination-store.js';
import type { Store, Transactor } from './store.js';

interface Touched {
  readonly table: string;
  readonly key: string;
  readonly read: Promise<Versioned | undefined>;
  write?: string | null;
}

const TIMEOUT_MS = 10_000;
const BACKOFF = { firstMs: 4, maxMs: 250 };

/** Optimistic transactions on etcd or ZooKeeper: they commit only if no key that they touched has changed. */
export function engineTransactor({ clock, random }: Environment, coordinationStore: CoordinationStore): Transactor {
  return async (work) => {
    const giveUpAt = clock.now() + TIMEOUT_MS;
    const backoff = new Backoff(random, BACKOFF);
    let completed: 'no' | 'maybe' = 'no';
    const pause = async (problem: unknown): Promise<void> => {
      if (!(problem instanceof TRANSIENT)) throw problem;
      if (clock.now() >= giveUpAt) throw new TRANSIENT(problem.message, completed);
      await sleep(clock, backoff.nextDelayMs());
    };

    /** Sending the same steps again is harmless, because at most one attempt finds the versions unchanged. */
    const commit = async (steps: readonly TransactionStep[]): Promise<boolean> => {
      for (let unsure = false; ; unsure = true) {
        try {
          return (await coordinationStore.commit(steps)) || (unsure && (await applied(coordinationStore, steps)));
        } catch (error) {
          completed = 'maybe';
          await pause(error);
        }
      }
    };

    for (;;) {
      try {
        const touched = new Map<string, Touched>();
        const result = await work(storeOn(coordinationStore, touched));
        const steps: TransactionStep[] = [];
        for (const { read, ...step } of touched.values()) steps.push({ ...step, version: (await read)?.version });
        if (steps.every(({ write }) => write === undefined) || (await commit(steps))) return result;
        throw new TRANSIENT(`other processes keep changing the same names in ${coordinationStore.label}`);
      } catch (error) {
        await pause(error);
      }
    }
  };
}

function storeOn(coordinationStore: CoordinationStore, touched: Map<string, Touched>): Store {
  const touch = (table: string, key: string): Touched => {
    const id = JSON.stringify([table, key]);
    const entry = touched.get(id) ?? { table, key, read: coordinationStore.get(table, key) };
    // The transaction may end before it gets to this read.
    entry.read.catch(() => undefined);
    touched.set(id, entry);
    return entry;
  };
  return {
    get: async (table, key) => (await touch(table, key).read)?.value,
    keys: (table) => coordinationStore.keys(table),
    put: (table, key, value) => void (touch(table, key).write = value ?? null),
  };
}

async function applied(coordinationStore: CoordinationStore, steps: readonly TransactionStep[]): Promise<boolean> {
  for (const { table, key, write } of steps) {
    if (write !== undefined && ((await coordinationStore.get(table, key))?.value ?? null) !== write) return false;
  }
  return true;
}
