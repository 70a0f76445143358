import { INITIALIZE, TRANSIENT } from '../../orb/exceptions.js';
import type { CoordinationStore, TransactionStep } from '../../runtime/engines/coordination-store.js';
import { VIEWS } from '../../runtime/engines/store-engine.js';
import type { Station } from '../../testing/network.js';
import { NAMING, type Simulation } from './simulation.js';

const TIMEOUT_MS = 1000;
/** etcd's default for --max-txn-ops. */
const MAX_OPERATIONS = 128;
const FULL = 'the engine is out of space (ENOSPC)';

/** What etcd and ZooKeeper promise, and the ways in which they may let a client down while keeping that promise. */
export class SimulatedEngine {
  readonly tables = new Map<string, Map<string, { value: string; version: string }>>();
  readonly journals = new Map<string, { next: number; nodes: Map<number, Uint8Array> }>();
  readonly livenessMs: number;
  readonly #sessions = new Set<{ table: string; key: string; heardAt: number }>();
  readonly #followers = new Set<(name?: string) => void>();
  #revision = 0;
  #down = false;
  #loss = 0;
  #full = false;
  #fillsUp: { applied: boolean } | undefined;

  constructor(readonly sim: Simulation) {
    this.livenessMs = sim.failureTimeoutMs * 5;
    const tick = () => {
      for (const session of this.#sessions) {
        // Servers that come back give every session a new lease.
        if (this.#down) session.heardAt = sim.scheduler.now;
        if (sim.scheduler.now - session.heardAt > this.livenessMs) this.#expire(session);
      }
      for (const follower of this.#followers) follower();
      sim.scheduler.after(sim.failureTimeoutMs / 2, tick);
    };
    tick();
  }

  lacksView(groupId: string) {
    return ![...this.#table(VIEWS).keys()].some((key) => key.startsWith(`${groupId} `));
  }

  stop() {
    this.sim.note('the engine goes down');
    this.#down = true;
  }

  loseReplies(share = 0.25) {
    this.sim.note('the engine loses some requests and replies, and applies some late');
    this.#loss = share;
  }

  /** Like etcd under its NOSPACE alarm, it still reads, deletes and renews sessions. */
  refuseWrites() {
    this.sim.note('the engine refuses writes');
    this.#full = true;
  }

  /** The next view is the first write to be refused. etcd applies the write that takes it over its quota all the same. */
  refuseFromNextView(applied = this.sim.chance(0.3)) {
    this.sim.note('the engine is nearly out of space');
    this.#fillsUp = { applied };
  }

  /** As if each view had lasted for days: its next node is the 2^29th. */
  ageJournals() {
    this.sim.note('the journals have grown old');
    for (const journal of this.journals.values()) journal.next = Math.max(journal.next, 2 ** 29);
  }

  expireSessions() {
    this.sim.note('every session with the engine expires');
    for (const session of this.#sessions) this.#expire(session);
  }

  recover() {
    this.#down = this.#full = false;
    this.#fillsUp = undefined;
    this.#loss = 0;
  }

  readonly connect = (station: Station): CoordinationStore => {
    const call = <T>(work: () => T) => this.#call(station, work);
    let closed = false;
    return {
      label: 'the simulated engine',
      livenessMs: this.livenessMs,
      get: (table, key) => call(() => this.#table(table).get(key)),
      keys: (table) => call(() => [...this.#table(table).keys()]),
      commit: (steps) => call(() => this.#commit(steps)),
      keepAlive: (table, key, onCreated) => {
        const session = { table, key, heardAt: 0 };
        let [lives, told] = [0, 0];
        const beat = async () => {
          if (closed) return this.#expire(session);
          station.clock.after(this.livenessMs / 4, beat);
          const life = await call(() => {
            if (!this.#sessions.has(session)) {
              this.#needSpace();
              lives++;
            }
            this.#sessions.add(Object.assign(session, { heardAt: this.sim.scheduler.now }));
            this.#write(table, key, '');
            return lives;
          }).catch(() => told);
          if (life > told) onCreated();
          told = Math.max(told, life);
        };
        void beat();
      },
      journals: {
        names: () => call(() => [...this.journals.keys()]),
        erase: (name) => call(() => void this.journals.delete(name)),
        open: (name, events) => this.#follow(station, name, events),
      },
      close: async () => void (closed = true),
    };
  };

  #commit(steps: readonly TransactionStep[]) {
    if (steps.length > MAX_OPERATIONS) throw new INITIALIZE('too many operations in a transaction');
    const puts = steps.filter(({ write }) => typeof write === 'string');
    if (puts.length > 0) this.#needSpace();
    if (steps.some(({ table, key, version }) => this.#table(table).get(key)?.version !== version)) return false;
    const fillsUp = puts.some(({ table }) => table === VIEWS) ? this.#fillsUp : undefined;
    if (fillsUp?.applied !== false)
      for (const { table, key, write } of steps) if (write !== undefined) this.#write(table, key, write);
    if (!fillsUp) return true;
    this.refuseWrites();
    throw new INITIALIZE(FULL, 'maybe');
  }

  #needSpace() {
    if (this.#full) throw new INITIALIZE(FULL, 'maybe');
  }

  #follow(station: Station, name: string, events) {
    const call = <T>(work: () => T) => this.#call(station, work);
    const journal = () => this.journals.get(name) ?? this.journals.set(name, { next: 0, nodes: new Map() }).get(name);
    const state = { last: -1, reading: false, stale: false, troubled: false };
    const read = async (changed = name) => {
      if (station.clock.state === 'crashed') this.#followers.delete(read);
      if (changed !== name || !this.#followers.has(read)) return;
      state.stale = state.reading;
      if (state.reading) return;
      state.reading = true;
      const nodes = await call(() => [...(this.journals.get(name)?.nodes ?? [])]).catch(() => undefined);
      state.reading = false;
      if (state.troubled !== !nodes) events.onProblem(nodes ? undefined : 'the engine cannot be reached');
      state.troubled = !nodes;
      for (const [position, data] of nodes ?? [])
        if (position > state.last) events.onNode((state.last = position), data);
      if (state.stale) void read();
    };
    this.#followers.add(read);
    void read();
    return {
      append: (data) =>
        call(() => {
          this.#needSpace();
          journal().nodes.set(journal().next++, data);
          for (const follower of this.#followers) follower(name);
        }),
      trim: (last) => {
        const nodes = this.journals.get(name)?.nodes ?? new Map();
        call(() => [...nodes.keys()].forEach((position) => position <= last && nodes.delete(position))).catch(() => {});
      },
      close: (erase) => {
        this.#followers.delete(read);
        if (erase) call(() => this.journals.delete(name)).catch(() => {});
      },
    };
  }

  #call<T>(station: Station, work: () => T): Promise<T> {
    const { scheduler, network, between, chance } = this.sim;
    const gets = (from: string, to: string) => !this.#down && network.reaches(from, to) && !chance(this.#loss);
    return new Promise((resolve, reject) => {
      const timer = station.clock.after(TIMEOUT_MS, () =>
        reject(new TRANSIENT('the engine cannot be reached', 'maybe')),
      );
      const lateMs = chance(this.#loss / 2) ? between(0, 3 * TIMEOUT_MS) : 0;
      scheduler.after(between(0, network.delayMs) + lateMs, () => {
        if (!gets(station.address, NAMING)) return;
        let answer;
        try {
          const result = work();
          answer = () => resolve(result);
        } catch (refusal) {
          answer = () => reject(refusal);
        }
        if (!gets(NAMING, station.address)) return;
        scheduler.after(between(0, network.delayMs), () =>
          station.clock.run(() => {
            timer.cancel();
            answer();
          }),
        );
      });
    });
  }

  #table(name: string) {
    return this.tables.get(name) ?? this.tables.set(name, new Map()).get(name);
  }

  #write(table: string, key: string, value: string | null) {
    if (value === null) this.#table(table).delete(key);
    else this.#table(table).set(key, { value, version: String(++this.#revision) });
  }

  #expire(session) {
    if (this.#sessions.delete(session)) this.#write(session.table, session.key, null);
  }
}
