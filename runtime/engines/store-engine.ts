import { Backoff } from '../../orb/async/backoff.js';
import type { Environment, Timer } from '../../orb/environment/environment.js';
import { INITIALIZE, messageOf, TRANSIENT } from '../../orb/exceptions.js';
import { readValue, writeValue } from '../../orb/wire/stored-value.js';
import {
  isQuorum,
  type Decider,
  type DeciderEvents,
  type Engine,
  type PlannedChange,
} from '../gcs/consensus/engine.js';
import { fromWire, toWire, wireDecision, type Decision } from '../gcs/decision.js';
import type { Identity } from '../gcs/peers/peer-link.js';
import { processOf } from '../gcs/peers/protocol.js';
import type { Port } from '../gcs/port.js';
import type { CoordinationStore, TransactionStep, Versioned } from './coordination-store.js';
import { dryRun } from './dry-run.js';
import { Unanimity } from './unanimity.js';

/** The latest decision of each life of each group. */
export const VIEWS = 'views';
/** A key for each process that has members, for as long as it lives. */
export const PROCESSES = 'processes';
const META = 'meta';
const STORE_ID = 'id';

interface SwapDeps {
  readonly coordinationStore: CoordinationStore;
  readonly port: Port;
  readonly events: DeciderEvents;
  /** What this member's decider for the view before gave to `onStop`. */
  readonly recordedFrom: number | undefined;
  /** If the next view may have been decided without the engine, this gets the oldest view that the key may hold. */
  readonly onStop: (recordedFrom: number | undefined) => void;
}

/**
 * Decides by compare-and-swap on one key, which each decision overwrites. Nothing is watched: members hear of a
 * decision from each other, and one that has not heard reads the key before it proposes.
 *
 * A flush stops the group, so none starts until a dry run has shown that the engine takes writes. While it does not,
 * the members can still end a view together, through `Unanimity`.
 */
class SwapDecider implements Decider {
  forgotten = false;
  readonly #coordinationStore: CoordinationStore;
  readonly #port: Port;
  readonly #events: DeciderEvents;
  readonly #key: string;
  readonly #unanimity: Unanimity;
  /**
   * The key stands for this view if it holds this one or any since `#recordedFrom`. The views between them were decided
   * unanimously, so any decision that left this member out would still have overwritten the key.
   */
  readonly #recordedFrom: number;
  /** What the last round found: the engine takes writes, and whether the key stands for this view. */
  #reading: { readonly at: number; readonly recorded: boolean } | undefined;
  /** Why the last round failed. */
  #failure: string | undefined;
  /** Why the members that are in touch cannot go on, although the engine answers. */
  #viewLost: string | undefined;
  #proposal: { readonly decision: Decision; readonly unanimous: boolean } | undefined;
  #minority: { readonly key: string; readonly since: number } | undefined;
  /** This member's writes that have taken effect, or still may. */
  #unsettledWrites = 0;
  #busySince: number | undefined;
  readonly #backoff: Backoff;
  #retry: Timer | undefined;
  #stopped = false;
  #doubting = false;
  readonly #onStop: SwapDeps['onStop'];

  constructor({ coordinationStore, port, events, recordedFrom, onStop }: SwapDeps) {
    this.#onStop = onStop;
    this.#coordinationStore = coordinationStore;
    this.#port = port;
    const { heartbeatMs } = port.timing;
    this.#backoff = new Backoff(port.environment.random, { firstMs: heartbeatMs, maxMs: heartbeatMs });
    this.#events = events;
    this.#key = `${port.groupId} ${port.view.epoch}`;
    this.#recordedFrom = recordedFrom ?? port.view.id;
    this.#unanimity = new Unanimity(port, {
      unbound: () => this.#unsettledWrites === 0,
      decided: (decision) => events.decided(decision),
      changed: () => events.changed(),
    });
    // The engine may have lost the key while the members went on without it.
    if (recordedFrom !== undefined) this.doubt();
  }

  get problem(): string | undefined {
    return this.#failure ?? this.#viewLost;
  }

  permits(): boolean {
    return true;
  }

  ready({ participants, confirmedDead, urgent, rescued }: PlannedChange): boolean {
    const { environment, timing, view } = this.#port;
    const now = environment.clock.now();
    const everyone = participants.length === view.members.length;
    if (!this.#reading || now - this.#reading.at > timing.heartbeatMs) {
      this.#consult();
      return urgent && everyone && this.#failing && this.#unanimity.supported();
    }
    const quorum = isQuorum(this.#port, participants, confirmedDead);
    if (!this.#reading.recorded && !everyone && !rescued) {
      this.#viewLost = `${this.#coordinationStore.label} has lost the group's view, and then it takes every member, or a rescue, to go on`;
      return false;
    }
    // A minority may go on, but gives a majority on the other side of a partition the time to get in first.
    const key = participants.join();
    if (this.#minority?.key !== key) this.#minority = { key, since: now };
    return quorum || now - this.#minority.since >= timing.failureTimeoutMs;
  }

  propose(decision: Decision, participants: readonly string[]): void {
    this.#proposal = { decision, unanimous: participants.length === this.#port.view.members.length };
    this.#offerIfFailing();
    this.#consult();
  }

  receive(sender: string, frame: Uint8Array): void {
    this.#unanimity.receive(sender, frame);
  }

  /** This process was taken for dead, so the view may have been cleaned away. */
  doubt(): void {
    const { view, self } = this.#port;
    this.#doubting = view.members.length > 1 && view.members[0]?.id === self;
    if (this.#doubting) this.#consult();
  }

  stop(): void {
    this.#onStop(this.#unanimity.accepted && this.#recordedFrom);
    this.#stopped = true;
    this.#retry?.cancel();
  }

  /** A driver may take longer to give up than a leaving member waits. */
  get #failing(): boolean {
    const { environment, timing } = this.#port;
    const waitedMs = environment.clock.now() - (this.#busySince ?? Infinity);
    return this.#failure !== undefined || waitedMs >= timing.failureTimeoutMs;
  }

  #offerIfFailing(): void {
    if (this.#proposal?.unanimous && this.#failing) this.#unanimity.offer(this.#proposal.decision);
  }

  /** After a failure the rounds go on until one succeeds, so that `trouble` is never out of date. */
  #consult(): void {
    if (this.#busySince !== undefined || this.#stopped) return;
    const { environment } = this.#port;
    this.#busySince = environment.clock.now();
    const again = (): void => {
      this.#busySince = undefined;
      if (this.#proposal !== undefined || this.#doubting || this.#failure !== undefined) this.#consult();
    };
    const succeeded = (decision: Decision | undefined): void => {
      if (this.#stopped) return;
      if (decision) return this.#events.decided(decision);
      this.#failure = undefined;
      if (this.#reading?.recorded) this.#viewLost = undefined;
      again();
      this.#events.changed();
    };
    const failed = (error: unknown): void => {
      if (this.#stopped) return;
      this.#failure = messageOf(error);
      this.#reading = undefined;
      this.#retry = environment.clock.after(this.#backoff.nextDelayMs(), again);
      if (error instanceof INITIALIZE) this.#events.refused(error.message);
      this.#offerIfFailing();
      this.#events.changed();
    };
    this.#round().then(succeeded, failed);
  }

  /** A write whose reply was lost shows up in the next round's read. */
  async #round(): Promise<Decision | undefined> {
    const { view, environment } = this.#port;
    this.#reading = undefined;
    const { stored, latest } = await this.#read();
    if (latest && latest.view.id > view.id) return latest;
    const recorded = latest !== undefined && latest.view.id >= this.#recordedFrom;
    this.forgotten ||= this.#doubting && !recorded;
    this.#doubting = false;
    const step = { table: VIEWS, key: this.#key, version: stored?.version };
    if (!this.#proposal || this.#failure !== undefined)
      await dryRun(this.#coordinationStore, { ...step, write: stored?.value ?? '' });
    this.#reading = { at: environment.clock.now(), recorded };
    // A founder's view has no key, nor has one that was cleaned away as dead. Without it, only all the members
    // together, or an operator, can tell that none of them has gone on to a later view.
    if (!recorded && !this.#proposal?.unanimous && !this.#proposal?.decision.view.forced) this.#proposal = undefined;
    if (!this.#proposal || this.#stopped) return undefined;
    return this.#swap(step, this.#unanimity.accepted ?? this.#proposal.decision);
  }

  /** Returns the next view's decision, if that is now known. */
  async #swap(step: TransactionStep, decision: Decision): Promise<Decision | undefined> {
    const write = writeValue(wireDecision, toWire(decision));
    this.#unsettledWrites++;
    try {
      if (await this.#coordinationStore.commit([{ ...step, write }])) return decision;
      this.#unsettledWrites--;
      return undefined;
    } catch (error) {
      // A refused write may have been applied, but it cannot be applied later, so a read settles it.
      const latest = error instanceof INITIALIZE ? (await this.#read()).latest : undefined;
      if (latest && latest.view.id > this.#port.view.id) return latest;
      if (error instanceof INITIALIZE || (error instanceof TRANSIENT && error.completed === 'no'))
        this.#unsettledWrites--;
      throw error;
    }
  }

  async #read(): Promise<{ stored: Versioned | undefined; latest: Decision | undefined }> {
    const stored = await this.#coordinationStore.get(VIEWS, this.#key);
    return { stored, latest: stored && fromWire(readValue(wireDecision, stored.value)) };
  }
}

/** Lets etcd or ZooKeeper decide the views, and shows there that this process lives. */
export class StoreEngine implements Engine {
  name = '';
  /** Called each time that this process has shown itself: at first, and after it was taken for dead. */
  onPresent: (process: string) => void = () => undefined;
  readonly #coordinationStore: CoordinationStore;
  readonly #environment: Environment;
  readonly #deciders = new Set<SwapDecider>();
  /** From the decider that stopped last. A member makes its next one straight away. */
  #handover: { readonly member: string; readonly recordedFrom: number | undefined } | undefined;
  #again: Timer | undefined;

  constructor(environment: Environment, coordinationStore: CoordinationStore) {
    this.#environment = environment;
    this.#coordinationStore = coordinationStore;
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
    this.#coordinationStore.keepAlive(PROCESSES, process, () => {
      present();
      this.#again?.cancel();
      // A janitor that looked just before now may still be deleting.
      if (lives++ > 0) this.#again = this.#environment.clock.after(this.#coordinationStore.livenessMs, present);
    });
  }

  decider(port: Port, events: DeciderEvents): Decider {
    const decider: SwapDecider = new SwapDecider({
      coordinationStore: this.#coordinationStore,
      port,
      events,
      recordedFrom: this.#handover?.member === port.self ? this.#handover.recordedFrom : undefined,
      onStop: (recordedFrom) => {
        this.#deciders.delete(decider);
        this.#handover = { member: port.self, recordedFrom };
      },
    });
    this.#deciders.add(decider);
    return decider;
  }

  close(): void {
    this.#again?.cancel();
  }

  async #identify(): Promise<void> {
    let stored = await this.#coordinationStore.get(META, STORE_ID);
    if (!stored) {
      const write = this.#environment.random.id();
      await this.#coordinationStore.commit([{ table: META, key: STORE_ID, version: undefined, write }]);
      stored = await this.#coordinationStore.get(META, STORE_ID);
    }
    this.name = `the engine whose store is ${stored?.value ?? ''}`;
  }
}

/** The processes of the members of a stored view. */
export function holdersOf(stored: string): string[] {
  return readValue(wireDecision, stored).members.map(({ id }) => processOf(id));
}
