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

/** The latest decision of each epoch of each group. */
export const VIEWS = 'views';
/** A key for each process that has members, for as long as the process is alive. */
export const PROCESSES = 'processes';
const META = 'meta';
const STORE_ID = 'id';

interface SwapDeps {
  readonly coordinationStore: CoordinationStore;
  readonly port: Port;
  readonly events: DeciderEvents;
  /** The value that this member's decider for the previous view passed to `onStop`. */
  readonly recordedFrom: number | undefined;
  /**
   * If the next view may have been decided without the engine, receives the id of the oldest view that the key may
   * hold.
   */
  readonly onStop: (recordedFrom: number | undefined) => void;
}

/**
 * Decides by compare-and-swap on one key, which each decision overwrites. Nothing is watched: members hear of a
 * decision from each other, and one that has not heard reads the key before it proposes.
 *
 * A flush stops the group, so no flush starts until a dry run has shown that the engine accepts writes. While the
 * engine refuses writes, the members can still end a view together, through `Unanimity`.
 */
class SwapDecider implements Decider {
  forgotten = false;
  readonly #coordinationStore: CoordinationStore;
  readonly #port: Port;
  readonly #events: DeciderEvents;
  readonly #key: string;
  readonly #unanimity: Unanimity;
  /**
   * The key represents this view if it holds any view from `#recordedFrom` on. The views in between were decided
   * unanimously, so any decision that excluded this member would still have overwritten the key.
   */
  readonly #recordedFrom: number;
  /** Set if the last round found that the engine accepts writes. `recorded` is whether the key represents this view. */
  #lastRound: { readonly at: number; readonly recorded: boolean } | undefined;
  /** Why the last round failed. */
  #failure: string | undefined;
  /** Why the members that are reachable cannot continue, although the engine answers. */
  #viewLost: string | undefined;
  #proposal: { readonly decision: Decision; readonly unanimous: boolean } | undefined;
  #minority: { readonly key: string; readonly since: number } | undefined;
  /** This member's writes that have taken effect, or still may. */
  #unsettledWrites = 0;
  #busySince: number | undefined;
  readonly #backoff: Backoff;
  #retry: Timer | undefined;
  #stopped = false;
  #verifying = false;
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
      noWritePending: () => this.#unsettledWrites === 0,
      decided: (decision) => events.decided(decision),
      changed: () => events.changed(),
    });
    // The engine may have lost the key while the members decided views without the engine.
    if (recordedFrom !== undefined) this.verifyRecord();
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
    if (!this.#lastRound || now - this.#lastRound.at > timing.heartbeatMs) {
      this.#startRound();
      return urgent && everyone && this.#failing && this.#unanimity.supported();
    }
    const quorum = isQuorum(this.#port, participants, confirmedDead);
    if (!this.#lastRound.recorded && !everyone && !rescued) {
      this.#viewLost = `${this.#coordinationStore.label} has lost its record of the group's view, so the view can change only when every member is reachable; if the missing members are gone for good, rescue the group`;
      return false;
    }
    // A minority may continue, but first gives a majority in another partition time to write its decision.
    const key = participants.join();
    if (this.#minority?.key !== key) this.#minority = { key, since: now };
    return quorum || now - this.#minority.since >= timing.failureTimeoutMs;
  }

  propose(decision: Decision, participants: readonly string[]): void {
    this.#proposal = { decision, unanimous: participants.length === this.#port.view.members.length };
    this.#offerIfFailing();
    this.#startRound();
  }

  receive(sender: string, frame: Uint8Array): void {
    this.#unanimity.receive(sender, frame);
  }

  /**
   * Checks that the engine still has the view. The engine took this process for dead, so the view may have been
   * collected as an orphan.
   */
  verifyRecord(): void {
    const { view, self } = this.#port;
    this.#verifying = view.members.length > 1 && view.members[0]?.id === self;
    if (this.#verifying) this.#startRound();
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

  /** After a failure, rounds repeat until one succeeds, so that `problem` is never out of date. */
  #startRound(): void {
    if (this.#busySince !== undefined || this.#stopped) return;
    const { environment } = this.#port;
    this.#busySince = environment.clock.now();
    const again = (): void => {
      this.#busySince = undefined;
      if (this.#proposal !== undefined || this.#verifying || this.#failure !== undefined) this.#startRound();
    };
    const succeeded = (decision: Decision | undefined): void => {
      if (this.#stopped) return;
      if (decision) return this.#events.decided(decision);
      this.#failure = undefined;
      if (this.#lastRound?.recorded) this.#viewLost = undefined;
      again();
      this.#events.changed();
    };
    const failed = (error: unknown): void => {
      if (this.#stopped) return;
      this.#failure = messageOf(error);
      this.#lastRound = undefined;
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
    this.#lastRound = undefined;
    const { stored, latest } = await this.#read();
    if (latest && latest.view.id > view.id) return latest;
    const recorded = latest !== undefined && latest.view.id >= this.#recordedFrom;
    this.forgotten ||= this.#verifying && !recorded;
    this.#verifying = false;
    const step = { table: VIEWS, key: this.#key, version: stored?.version };
    if (!this.#proposal || this.#failure !== undefined)
      await dryRun(this.#coordinationStore, { ...step, write: stored?.value ?? '' });
    this.#lastRound = { at: environment.clock.now(), recorded };
    // A bootstrapped view has no key, and neither has a view that was collected as an orphan. Without the key, only all
    // the members together, or an operator, can tell that no member has moved on to a later view.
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

/** Lets etcd or ZooKeeper decide the views, and keeps a key there while this process is alive. */
export class StoreEngine implements Engine {
  name = '';
  /**
   * Called each time that this process's liveness key is created: at first, and after the engine took the process for
   * dead.
   */
  onPresent: (process: string) => void = () => undefined;
  readonly #coordinationStore: CoordinationStore;
  readonly #environment: Environment;
  readonly #deciders = new Set<SwapDecider>();
  /** Left by the decider that stopped last. A member creates its next decider immediately afterwards. */
  #handover: { readonly member: string; readonly recordedFrom: number | undefined } | undefined;
  #recheck: Timer | undefined;

  constructor(environment: Environment, coordinationStore: CoordinationStore) {
    this.#environment = environment;
    this.#coordinationStore = coordinationStore;
  }

  async open({ process }: Identity): Promise<void> {
    await this.#identify();
    let creations = 0;
    const present = (): void => {
      // The store may be a new, empty one.
      this.#identify().catch((error: unknown) =>
        this.#environment.logger.debug({ event: 'engine.identify-failed' }, messageOf(error)),
      );
      for (const decider of this.#deciders) decider.verifyRecord();
      this.onPresent(process);
    };
    this.#coordinationStore.keepAlive(PROCESSES, process, () => {
      present();
      this.#recheck?.cancel();
      // An orphan collector that checked just before the key was created may still be deleting.
      if (creations++ > 0) this.#recheck = this.#environment.clock.after(this.#coordinationStore.livenessMs, present);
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
    this.#recheck?.cancel();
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
