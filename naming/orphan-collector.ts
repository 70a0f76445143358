import type { Environment, Timer } from '../orb/environment/environment.js';
import { messageOf } from '../orb/exceptions.js';
import type { CoordinationStore, TransactionStep } from '../runtime/engines/coordination-store.js';
import { dryRun } from '../runtime/engines/dry-run.js';
import { holdersOf, PROCESSES, VIEWS } from '../runtime/engines/store-engine.js';
import { keeperOf } from '../runtime/features/groupz/journal-sequencer.js';
import { GROUPS, parseRecord } from './group-records.js';
import { NameTree } from './name-tree.js';
import type { Transactor } from './store.js';

/** A process that was cut off for one lease gets two more leases to register again. */
const DEAD_ROUNDS = 3;
/** The time from a group's death until its removal, in leases: its own lease expires, and then the rounds follow. */
export const LEASES_TO_FORGET = DEAD_ROUNDS + 2;
/** With the same processes alive, only destroyed and emptied groups can have appeared, and those can wait. */
const ROUNDS_BETWEEN_SEARCHES = 30;

/** Removes what dead groups leave in etcd or ZooKeeper. Only the live process with the lowest id does so. */
export class OrphanCollector {
  readonly #environment: Environment;
  readonly #coordinationStore: CoordinationStore;
  readonly #transact: Transactor;
  /** For each key or journal, the number of consecutive rounds in which it was dead and unchanged. */
  #deadRounds = new Map<string, number>();
  #searched = { alive: '', roundsAgo: 0 };
  #timer: Timer | undefined;
  #stopped = false;

  constructor(environment: Environment, coordinationStore: CoordinationStore, transact: Transactor) {
    this.#environment = environment;
    this.#coordinationStore = coordinationStore;
    this.#transact = transact;
  }

  start(self: string): void {
    if (!this.#timer) this.#schedule(self, 0);
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  #schedule(self: string, delayMs: number): void {
    if (this.#stopped) return;
    const onError = (error: unknown): void => {
      // No process can register with an engine that is down, so the count of rounds starts again.
      this.#deadRounds.clear();
      this.#searched = { alive: '', roundsAgo: 0 };
      this.#environment.logger.debug(
        { event: 'naming.cleanup-failed', reason: messageOf(error) },
        'could not remove dead groups from the engine',
      );
    };
    this.#timer = this.#environment.clock.after(delayMs, () => {
      void this.#round(self)
        .catch(onError)
        .then(() => this.#schedule(self, this.#coordinationStore.livenessMs));
    });
  }

  async #round(self: string): Promise<void> {
    const coordinationStore = this.#coordinationStore;
    const processes = (await coordinationStore.keys(PROCESSES)).sort();
    const before = this.#deadRounds;
    this.#deadRounds = new Map();
    const same = processes.join() === this.#searched.alive && ++this.#searched.roundsAgo < ROUNDS_BETWEEN_SEARCHES;
    if (same && before.size === 0) return;
    this.#searched = { alive: processes.join(), roundsAgo: 0 };
    if (processes[0] !== self) return;

    // Check that the engine accepts writes. If it does not, a live process cannot register again and looks dead.
    if (before.size > 0)
      await dryRun(coordinationStore, { table: PROCESSES, key: `${self} dry run`, version: undefined, write: '' });
    const alive = new Set(processes);
    const longDead = (thing: string, holders: readonly string[]): boolean => {
      if (holders.some((process) => alive.has(process))) return false;
      const deadRounds = (before.get(thing) ?? 0) + 1;
      if (deadRounds < DEAD_ROUNDS) this.#deadRounds.set(thing, deadRounds);
      return deadRounds >= DEAD_ROUNDS;
    };

    const records = await this.#search(GROUPS, holdersOfRecord, longDead);
    const views = await this.#search(VIEWS, holdersOf, longDead);
    const groups = new Set(records.map(({ key }) => key));
    const names = groups.size > 0 ? await this.#transact((store) => new NameTree(store).namesOf(groups)) : [];
    for (const name of names) await this.#transact((store) => new NameTree(store).unbindFrom(groups, name));
    for (const deletion of [...records, ...views]) await coordinationStore.commit([deletion]);
    if (groups.size > 0)
      this.#environment.logger.info(
        { event: 'naming.groups-removed', groups: [...groups] },
        'removed dead groups from the engine',
      );
    for (const name of (await coordinationStore.journals?.names()) ?? []) {
      if (longDead(name, [keeperOf(name)])) await coordinationStore.journals?.erase(name);
    }
  }

  /** The steps that would delete the dead keys of a table. */
  async #search(
    table: string,
    holders: (stored: string) => readonly string[] | undefined,
    longDead: (thing: string, holders: readonly string[]) => boolean,
  ): Promise<TransactionStep[]> {
    const deletions: TransactionStep[] = [];
    for (const key of await this.#coordinationStore.keys(table)) {
      const { value, version } = (await this.#coordinationStore.get(table, key)) ?? {};
      const processes = value === undefined ? undefined : holders(value);
      if (processes && longDead(`${table} ${key} ${version ?? ''}`, processes))
        deletions.push({ table, key, version, write: null });
    }
    return deletions;
  }
}

/** Undefined for a group that is still waiting for its first member, or that data folders can bring back. */
function holdersOfRecord(stored: string): readonly string[] | undefined {
  const { viewId, destroyed, durable, processes } = parseRecord(stored);
  return (viewId === 0 || durable) && !destroyed ? undefined : processes;
}
