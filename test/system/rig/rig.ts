import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { GroupPolicy, InitOptions, JoinOptions, View } from '../../../index.js';
import { eventually } from '../engines/eventually.js';
import type { Place } from '../engines/servers.js';
import { Actor } from './actor.js';
import { now, readJournal } from './journal.js';
import { Network } from './network.js';

/** What the groups of a rig run on. */
export interface Footing {
  /**
   * Starts the engine at a place that every host reaches, as `(place) => startCluster('etcd', { places: [place] })`
   * does. Without this or `init.engine`, a naming service runs there.
   */
  readonly startEngine?: (place: Place) => Promise<{ url(): string; dispose(): Promise<void> }>;
  readonly policy?: GroupPolicy;
  readonly init?: InitOptions;
}

export interface RigOptions extends Footing {
  /** How many hosts to make, beside that of the services. Without any, all is on loopback. */
  readonly hosts?: number;
  /** For processes that will work hard or long. */
  readonly optimize?: boolean;
  /** The naming service's `release`. */
  readonly namingRelease?: string;
}

export interface ProcessOptions {
  /** An index into `hosts`. */
  readonly host?: number;
  readonly port?: number;
  /** The folder of a released commit's build. Without it, the process runs today's code. */
  readonly release?: string;
  readonly init?: InitOptions;
}

export const LEDGER = 'ledger';
export const FAILURE_TIMEOUT_MS = 1500;
const STEP_CALLS = 30;

/** Real processes that serve and call ledgers, and the network between them. */
export class Rig {
  readonly actors: Actor[] = [];
  readonly network: Network | undefined;
  /** Where the naming service or the engine is. */
  readonly services: Place;
  readonly hosts: readonly Place[];
  engine: Awaited<ReturnType<Footing['startEngine']>> | undefined;
  readonly #options: RigOptions;
  readonly #folder: string;
  readonly #notes: { at: number; text: string }[] = [];
  readonly #openedAt = now();
  #init: InitOptions;

  constructor(options: RigOptions = {}) {
    this.#options = options;
    this.#init = { failureTimeoutMs: FAILURE_TIMEOUT_MS, ...options.init };
    this.network = options.hosts ? new Network(options.hosts + 1) : undefined;
    [this.services, ...this.hosts] = this.network?.places ?? [{ host: '127.0.0.1' }];
    this.#folder = mkdtempSync(join(tmpdir(), 'objectgroup-rig-'));
  }

  /** What a process needs in `init` to find the groups. */
  get init() {
    return this.#init;
  }

  async startServices() {
    this.engine = await this.#options.startEngine?.(this.services);
    const engine = this.engine?.url() ?? this.#init.engine;
    const release = this.#options.namingRelease;
    const naming = engine ? undefined : await this.spawn('naming', { release }).ask('hostNaming');
    this.#init = { ...this.#init, engine, naming };
  }

  /** A path that is removed with the rig. */
  path(name: string) {
    return join(this.#folder, name);
  }

  /** A process that does nothing yet. With no `host`, it is on that of the services. */
  spawn(role: string, { host, port = 0, init, release }: ProcessOptions = {}) {
    const label = `${release ? 'released-' : ''}${role}${this.actors.length}`;
    const place = this.hosts[host] ?? this.services;
    const actor = new Actor({
      label,
      place,
      release,
      journal: join(this.#folder, label),
      init: { listen: `${place.host}:${port}`, insecure: true, ...this.#init, ...init },
      optimize: this.#options.optimize,
      report: (event) => this.note(`${label} ${event}`),
    });
    this.actors.push(actor);
    return actor;
  }

  serve(actor: Actor, group = LEDGER, options: JoinOptions = {}) {
    this.note(`${actor.label} is asked to serve ${group}`);
    actor.serves = group;
    return actor.ask('serve', group, { ...this.#options.policy, ...options });
  }

  async member({ group = LEDGER, ...options }: ProcessOptions & { group?: string } = {}) {
    const actor = this.spawn('member', options);
    await this.serve(actor, group);
    return actor;
  }

  /** In the order of their ranks, and one on each host if there are hosts. */
  async members(count: number, group = LEDGER) {
    const actors = Array.from({ length: count }, (_, host) => this.spawn('member', { host }));
    for (const actor of actors) await this.serve(actor, group);
    return actors;
  }

  /** Members of a group of probes, in the order of their ranks. */
  async probes(count: number, group = 'probe') {
    const actors = Array.from({ length: count }, () => this.spawn(group));
    for (const actor of actors) await actor.ask('serveProbe', group, this.#options.policy);
    return actors;
  }

  async caller({ group = LEDGER, other, padding, ...options } = {}) {
    const actor = this.spawn('caller', options);
    await actor.ask('resolve', group, { other, padding });
    actor.calls = group;
    return actor;
  }

  membersOf(group = LEDGER) {
    return this.actors.filter((actor) => actor.alive && actor.serves === group);
  }

  /** Waits until these members share a view that holds nobody else. */
  settle(members = this.membersOf()): Promise<View> {
    return eventually(`${members.map(({ label }) => label).join(', ')} share a view`, async () => {
      const views = await Promise.all(members.map(async (member) => (await member.ask('status')).view));
      return views.every((view) => view?.members.length === members.length && view.id === views[0].id) && views[0];
    });
  }

  /** Waits until each of these callers has had `calls` more calls acknowledged. A stall fails; a slow machine does not. */
  async progress(callers: Actor[], calls = STEP_CALLS) {
    const advance = async (caller) => {
      const acknowledged = async () => (await caller.ask('tally')).acknowledged;
      const start = await acknowledged();
      for (let had = 0; had < calls; had = (await acknowledged()) - start) {
        const goal = Math.min(had + STEP_CALLS, calls);
        const what = `${caller.label} has had ${goal} of ${calls} more replies`;
        await eventually(what, async () => (await acknowledged()) >= start + goal);
      }
    };
    await Promise.all(callers.map(advance));
  }

  note(text: string) {
    this.#notes.push({ at: now(), text });
  }

  /** What was done to the processes, and what they logged. */
  timeline() {
    const logs = this.actors.flatMap(({ label, journal }) =>
      readJournal(journal)
        .filter(({ kind }) => kind === 'log')
        .map(({ at, text }) => ({ at, text: `  ${label}: ${text}` })),
    );
    const lines = [...this.#notes, ...logs].sort((a, b) => a.at - b.at);
    return lines.map(({ at, text }) => `${((at - this.#openedAt) / 1000).toFixed(3).padStart(8)} ${text}`);
  }

  async close() {
    await Promise.all(this.actors.map((actor) => actor.kill()));
    await this.engine?.dispose();
    await this.network?.close();
    rmSync(this.#folder, { recursive: true });
  }
}
