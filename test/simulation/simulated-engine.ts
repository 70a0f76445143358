import { TRANSIENT } from '../../orb/exceptions.js';
import type { Coordinator } from '../../runtime/toolkit/engines/coordinator.js';
import type { Station } from '../../testing/network.js';
import { NAMING, type Scene } from './scene.js';

const TIMEOUT_MS = 1000;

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

  constructor(readonly scene: Scene) {
    this.livenessMs = scene.failureTimeoutMs * 5;
    const tick = () => {
      for (const session of this.#sessions) {
        // Servers that come back give every session a new lease.
        if (this.#down) session.heardAt = scene.scheduler.now;
        if (scene.scheduler.now - session.heardAt > this.livenessMs) this.#expire(session);
      }
      for (const follower of this.#followers) follower();
      scene.scheduler.after(scene.failureTimeoutMs / 2, tick);
    };
    tick();
  }

  stop() {
    this.scene.note('the engine goes down');
    this.#down = true;
  }

  loseReplies(share = 0.25) {
    this.scene.note('the engine loses some requests and replies, and applies some late');
    this.#loss = share;
  }

  expireSessions() {
    this.scene.note('every session with the engine expires');
    for (const session of this.#sessions) this.#expire(session);
  }

  recover() {
    this.#down = false;
    this.#loss = 0;
  }

  readonly connect = (station: Station): Coordinator => {
    const call = <T>(work: () => T) => this.#call(station, work);
    let closed = false;
    return {
      label: 'the simulated engine',
      livenessMs: this.livenessMs,
      get: (table, key) => call(() => this.#table(table).get(key)),
      keys: (table) => call(() => [...this.#table(table).keys()]),
      commit: (steps) =>
        call(() => {
          if (steps.some(({ table, key, version }) => this.#table(table).get(key)?.version !== version)) return false;
          for (const { table, key, write } of steps) if (write !== undefined) this.#write(table, key, write);
          return true;
        }),
      keepAlive: (table, key, onCreated) => {
        const session = { table, key, heardAt: 0 };
        let [lives, told] = [0, 0];
        const beat = async () => {
          if (closed) return this.#expire(session);
          station.clock.after(this.livenessMs / 4, beat);
          const life = await call(() => {
            if (!this.#sessions.has(session)) lives++;
            this.#sessions.add(Object.assign(session, { heardAt: this.scene.scheduler.now }));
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
      if (state.troubled !== !nodes) events.onTrouble(nodes ? undefined : 'the engine cannot be reached');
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
    const { scheduler, network, between, chance } = this.scene;
    const gets = (from: string, to: string) => !this.#down && network.reaches(from, to) && !chance(this.#loss);
    return new Promise((resolve, reject) => {
      const timer = station.clock.after(TIMEOUT_MS, () => reject(new TRANSIENT('the engine cannot be reached')));
      const lateMs = chance(this.#loss / 2) ? between(0, 3 * TIMEOUT_MS) : 0;
      scheduler.after(between(0, network.delayMs) + lateMs, () => {
        if (!gets(station.address, NAMING)) return;
        const result = work();
        if (!gets(NAMING, station.address)) return;
        scheduler.after(between(0, network.delayMs), () =>
          station.clock.run(() => {
            timer.cancel();
            resolve(result);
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
