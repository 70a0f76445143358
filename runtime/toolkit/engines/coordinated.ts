import type { Environment, Timer } from '../../../orb/environment.js';
import { messageOf } from '../../../orb/exceptions.js';
import { readValue, writeValue } from '../../../orb/link/stored-value.js';
import { fromWire, toWire, wireDecision, type Decision } from '../membership/decision.js';
import type { Identity } from '../peers/peer-link.js';
import { processOf } from '../peers/protocol.js';
import type { Port } from '../port.js';
import type { Coordinator } from './coordinator.js';
import { isQuorum, type Decider, type DeciderEvents, type Engine } from './engine.js';

/** The latest decision of each life of each group. */
export const VIEWS = 'views';
/** A key for each process that has members, for as long as it lives. */
export const PROCESSES = 'processes';
const META = 'meta';
const STORE_ID = 'id';

/**
 * Decides by compare-and-swap on one key, which each decision overwrites. Nothing is watched: members hear of a
 * decision from each other, and one that has not heard reads the key before it proposes.
 */
class SwapDecider implements Decider {
  trouble: string | undefined;
  forgotten = false;
  readonly #coordinator: Coordinator;
  readonly #port: Port;
  readonly #events: DeciderEvents;
  readonly #key: string;
  /** What the last read found: whether the key holds this view. */
  #reading: { readonly at: number; readonly recorded: boolean } | undefined;
  #proposal: { readonly decision: Decision; readonly unanimous: boolean } | undefined;
  #minority: { readonly key: string; readonly since: number } | undefined;
  #busy = false;
  #retry: Timer | undefined;
  #stopped = false;
  #doubting = false;
  readonly #onStop: () => void;

  constructor(coordinator: Coordinator, port: Port, events: DeciderEvents, onStop: () => void) {
    this.#onStop = onStop;
    this.#coordinator = coordinator;
    this.#port = port;
    this.#events = events;
    this.#key = `${port.groupId} ${port.view.lineage}`;
  }

  permits(): boolean {
    return true;
  }

  ready(participants: readonly string[], countedOut: readonly string[]): boolean {
    const { environment, timing, view } = this.#port;
    const now = environment.clock.now();
    if (!this.#reading || now - this.#reading.at > timing.heartbeatMs) {
      this.#consult();
      return false;
    }
    const quorum = isQuorum(this.#port, participants, countedOut);
    if (!this.#reading.recorded && participants.length < view.members.length) {
      this.trouble = `${this.#coordinator.label} has lost the group's view, and then it takes every member to go on`;
      return false;
    }
    // A minority may go on, but gives a majority on the other side of a partition the time to get in first.
    const key = participants.join();
    if (this.#minority?.key !== key) this.#minority = { key, since: now };
    return quorum || now - this.#minority.since >= timing.failureTimeoutMs;
  }

  propose(decision: Decision, participants: readonly string[]): void {
    this.#proposal = { decision, unanimous: participants.length === this.#port.view.members.length };
    this.#consult();
  }

  /** This process was taken for dead, so the view may have been cleaned away. */
  doubt(): void {
    const { view, self } = this.#port;
    this.#doubting = view.members.length > 1 && view.members[0]?.id === self;
    if (this.#doubting) this.#consult();
  }

  stop(): void {
    this.#onStop();
    this.#stopped = true;
    this.#retry?.cancel();
  }

  #consult(): void {
    if (this.#busy || this.#stopped) return;
    this.#busy = true;
    const done = (decision: Decision | undefined, trouble?: string): void => {
      if (this.#stopped) return;
      if (decision) return this.#events.decided(decision);
      const { environment, timing } = this.#port;
      const again = (): void => {
        this.#busy = false;
        if (this.#proposal ?? this.#doubting) this.#consult();
      };
      if (trouble === undefined) again();
      else this.#retry = environment.clock.after(timing.heartbeatMs, again);
      if (trouble !== undefined || this.#reading?.recorded) this.trouble = trouble;
      this.#events.changed();
    };
    this.#round().then(done, (error: unknown) => done(undefined, messageOf(error)));
  }

  /** A write whose reply was lost shows up in the next round's read. */
  async #round(): Promise<Decision | undefined> {
    const { view, environment } = this.#port;
    this.#reading = undefined;
    const stored = await this.#coordinator.get(VIEWS, this.#key);
    const latest = stored && fromWire(readValue(wireDecision, stored.value));
    if (latest && latest.view.id > view.id) return latest;
    const recorded = latest?.view.id === view.id;
    this.#reading = { at: environment.clock.now(), recorded };
    this.forgotten ||= this.#doubting && !recorded;
    this.#doubting = false;
    // A founder's view has no key, nor has one that was cleaned away as dead. Without it, only all the members
    // together can tell that none of them has gone on to a later view.
    if (!recorded && !this.#proposal?.unanimous) this.#proposal = undefined;
    if (!this.#proposal || this.#stopped) return undefined;
    const { decision } = this.#proposal;
    const write = writeValue(wireDecision, toWire(decision));
    const swapped = await this.#coordinator.commit([{ table: VIEWS, key: this.#key, version: stored?.version, write }]);
    return swapped ? decision : undefined;
  }
}

/** Lets etcd or ZooKeeper decide the views, and shows there that this process lives. */
export class CoordinatedEngine implements Engine {
  name = '';
  /** Called each time that this process has shown itself: at first, and after it was taken for dead. */
  onPresent: (process: string) => void = () => undefined;
  readonly #coordinator: Coordinator;
  readonly #environment: Environment;
  readonly #deciders = new Set<SwapDecider>();
  #again: Timer | undefined;

  constructor(environment: Environment, coordinator: Coordinator) {
    this.#environment = environment;
    this.#coordinator = coordinator;
  }

  async open({ process }: Identity): Promise<void> {
    await this.#identify();
    let lives = 0;
    const present = (): void => {
      // The store may be a new, empty one.
      this.#identify().catch((error: unknown) =>
        this.#environment.logger.debug({ event: 'engine.identify-failed' }, messageOf(error)),
      );
      for (const decider of this.#deciders) decider.doubt();
      this.onPresent(process);
    };
    this.#coordinator.keepAlive(PROCESSES, process, () => {
      present();
      this.#again?.cancel();
      // A janitor that looked just before now may still be deleting.
      if (lives++ > 0) this.#again = this.#environment.clock.after(this.#coordinator.livenessMs, present);
    });
  }

  decider(port: Port, events: DeciderEvents): Decider {
    const decider: SwapDecider = new SwapDecider(this.#coordinator, port, events, () => this.#deciders.delete(decider));
    this.#deciders.add(decider);
    return decider;
  }

  close(): void {
    this.#again?.cancel();
  }

  async #identify(): Promise<void> {
    let stored = await this.#coordinator.get(META, STORE_ID);
    if (!stored) {
      const write = this.#environment.random.id();
      await this.#coordinator.commit([{ table: META, key: STORE_ID, version: undefined, write }]);
      stored = await this.#coordinator.get(META, STORE_ID);
    }
    this.name = `the engine whose store is ${stored?.value ?? ''}`;
  }
}

/** The processes of the members of a stored view. */
export function holdersOf(stored: string): string[] {
  return readValue(wireDecision, stored).members.map(({ id }) => processOf(id));
}
