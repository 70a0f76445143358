import type { Environment } from '../orb/environment.js';
import { TRANSIENT } from '../orb/exceptions.js';
import { sleep } from '../orb/waiting.js';
import type { Coordinator, Step, Versioned } from '../runtime/toolkit/engines/coordinator.js';
import type { Store, Transactor } from './store.js';

interface Touched {
  readonly table: string;
  readonly key: string;
  readonly read: Promise<Versioned | undefined>;
  write?: string | null;
}

const PATIENCE_MS = 10_000;
const MAX_BACKOFF_MS = 250;

/** Optimistic transactions on etcd or ZooKeeper: they commit only if no key that they touched has changed. */
export function coordinatedTransactor({ clock, random }: Environment, coordinator: Coordinator): Transactor {
  return async (work) => {
    const giveUpAt = clock.now() + PATIENCE_MS;
    let backoffMs = 0;
    let completed: 'no' | 'maybe' = 'no';
    const pause = async (trouble: unknown): Promise<void> => {
      if (!(trouble instanceof TRANSIENT)) throw trouble;
      if (clock.now() >= giveUpAt) throw new TRANSIENT(trouble.message, completed);
      backoffMs = Math.min(backoffMs * 2 + 4, MAX_BACKOFF_MS);
      await sleep(clock, backoffMs * random.fraction());
    };

    /** Sending the same steps again is harmless: at most one sending finds the versions as they were. */
    const commit = async (steps: readonly Step[]): Promise<boolean> => {
      for (let unsure = false; ; unsure = true) {
        try {
          return (await coordinator.commit(steps)) || (unsure && (await applied(coordinator, steps)));
        } catch (error) {
          completed = 'maybe';
          await pause(error);
        }
      }
    };

    for (;;) {
      try {
        const touched = new Map<string, Touched>();
        const result = await work(storeOn(coordinator, touched));
        const steps: Step[] = [];
        for (const { read, ...step } of touched.values()) steps.push({ ...step, version: (await read)?.version });
        if (steps.every(({ write }) => write === undefined) || (await commit(steps))) return result;
        throw new TRANSIENT(`others keep changing the same names in ${coordinator.label}`);
      } catch (error) {
        await pause(error);
      }
    }
  };
}

function storeOn(coordinator: Coordinator, touched: Map<string, Touched>): Store {
  const touch = (table: string, key: string): Touched => {
    const id = JSON.stringify([table, key]);
    const entry = touched.get(id) ?? { table, key, read: coordinator.get(table, key) };
    // The transaction may end before it gets to this read.
    entry.read.catch(() => undefined);
    touched.set(id, entry);
    return entry;
  };
  return {
    get: async (table, key) => (await touch(table, key).read)?.value,
    keys: (table) => coordinator.keys(table),
    put: (table, key, value) => void (touch(table, key).write = value ?? null),
  };
}

async function applied(coordinator: Coordinator, steps: readonly Step[]): Promise<boolean> {
  for (const { table, key, write } of steps) {
    if (write !== undefined && ((await coordinator.get(table, key))?.value ?? null) !== write) return false;
  }
  return true;
}
