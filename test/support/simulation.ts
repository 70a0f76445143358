import { inspect } from 'node:util';
import { sleep } from '../../orb/async/waiting.js';
import { parseReference } from '../../orb/object/reference-string.js';
import { World, type LogLine, type ProcessOptions, type SimulatedProcess } from '../../testing/world.js';
import type { History, ReplicaEvent } from '../checkers/history.js';
import { Recorder } from '../checkers/recorder.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import { RecordingLedger, type LedgerDeps } from '../fixtures/ledger-servant.js';
import { certificate } from '../runtime/security/tls-world.js';
import { FaultRecord } from './fault-record.js';
import type { SimulatedEngine } from './simulated-engine.js';
import { TentativeEvents } from './tentative-events.js';

/** Where the naming service is, or else the engine. */
export const NAMING = 'naming:2809';

/** A simulated world with a timeline, and with random draws that its seed decides. */
export class Simulation extends World {
  readonly timeline: string[] = [];
  readonly problems: string[] = [];
  readonly groups: LedgerGroup[] = [];
  /** Groups whose servants are not ledgers. */
  readonly otherGroups: GroupUsage[] = [];
  /** The options of every process that has run at each address. */
  readonly optionsUsed = new Map<string, ProcessOptions[]>();
  /** The references of the groups that have subscribers. */
  readonly watched = new Set<string>();
  readonly faults = new FaultRecord();
  /** Each watcher gets every log line, after the groups have processed that line. */
  readonly logWatchers = new Set<(line: LogLine) => void>();
  /** The error of the wall clock at each address, on top of the few seconds by which every clock is off. */
  readonly clockErrorsMs = new Map<string, number>();
  /** The unit of the time between faults, of their length, and of the callers' pauses. */
  paceMs = this.failureTimeoutMs;
  /** Clocks run fast or slow by up to this share. */
  drift = 0;
  /** The external engine. Without it, the embedded engine and a naming service are used. */
  engine?: SimulatedEngine;
  naming?: SimulatedProcess;
  namingAddress = NAMING;
  /** Gives the naming service a data folder. */
  durableNaming = false;
  /** Every process has a certificate, and its requests are authorized. */
  useTls = false;
  /** Gives each new process its zone. */
  assignZone?: (address: string) => string | undefined;

  constructor(seed: number, failureTimeoutMs?: number) {
    super(seed, failureTimeoutMs);
    this.onLog = (line) => this.#onLog(line);
  }

  between = (low: number, high: number) => low + this.random() * (high - low);
  chance = (probability: number) => this.random() < probability;
  pick = <T>(choices: readonly T[]): T => choices[Math.floor(this.random() * choices.length)];
  /** The virtual time, plus a fraction that orders the events of one instant. */
  instant = () => this.scheduler.now + this.scheduler.steps * 1e-9;

  note(text: string) {
    this.timeline.push(`${(this.scheduler.now / 1000).toFixed(4).padStart(9)}  ${text}`);
  }

  override spawn(address: string, options: ProcessOptions = {}) {
    const used = {
      tls: this.useTls ? { self: certificate(address) } : undefined,
      detector: this.detector,
      ...options,
    };
    this.optionsUsed.set(address, [...(this.optionsUsed.get(address) ?? []), used]);
    return super.spawn(address, used);
  }

  start(address: string, options: ProcessOptions = {}) {
    const clockRate = 1 + this.drift * this.pick([-1, 1, this.between(-1, 1)]);
    return this.spawn(address, {
      naming: [this.namingAddress],
      coordinator: this.engine?.connect,
      zone: this.assignZone?.(address),
      clockRate,
      clockSkewMs: this.between(-5000, 5000) + (this.clockErrorsMs.get(address) ?? 0),
      ...options,
    });
  }

  async startNaming() {
    if (this.engine) return;
    this.naming = this.spawn(this.namingAddress);
    await this.naming.parts.hostNaming([], this.durableNaming ? { dataDir: this.namingAddress } : {});
  }

  /** Cuts the links between two sets of addresses, in both directions. */
  separate(side: string[], others: string[], kind: 'drop' | 'reject' = 'drop') {
    for (const a of side) {
      for (const b of others.filter((other) => !side.includes(other))) {
        this.network.cut(a, b, kind);
        this.network.cut(b, a, kind);
      }
    }
  }

  #onLog(line: LogLine) {
    const { process, level, event, message, fields } = line;
    const { group, ...rest } = fields;
    const details = Object.entries(rest).map(
      ([key, value]) => `${key}=${value instanceof Error ? inspect(value) : value}`,
    );
    this.note(`${process.address} ${event} ${message} ${details.join(' ')}`);
    if (level === 'error' || event === 'link.bad-input')
      this.problems.push(`${process.address}: ${message} ${details}`);
    for (const each of group === undefined ? [] : this.groups) each.onLog(line);
    for (const watcher of this.logWatchers) watcher(line);
  }
}

/** How a run uses a group. */
export interface GroupUsage {
  readonly reference?: string;
  readonly slots: readonly { readonly address: string }[];
  /** The group that its servants call. */
  readonly callee?: LedgerGroup;
  /** The name by which its targets know it. */
  readonly sourceName?: string;
}

/** An address at which one member after another runs. */
export interface Slot {
  readonly address: string;
  process?: SimulatedProcess;
  servant?: RecordingLedger;
  membership?: { view?: { id: number; members: unknown[] } };
  /** The member has installed a view, and has not learned that it is excluded. */
  inView?: boolean;
  firstViewId?: number;
  viewId?: number;
  joining?: boolean;
  stopping?: boolean;
  /** Makes the servant's events count towards the group's current history. */
  enterHistory?: () => void;
  /** Adds the servant's tentative events to the history, if the member serves now. */
  confirm?: () => void;
}

/** One group of ledgers, and all that the checkers need to know of it. */
export class LedgerGroup implements GroupUsage {
  history: History = { calls: [], replicas: [], finalStates: [] };
  /** The histories that ended when the group was started anew, or was restored from a backup. */
  readonly earlierHistories: History[] = [];
  readonly slots: Slot[];
  /** The newest view that any member has installed. */
  latest = { id: 0, addresses: [] as string[] };
  reference: string;
  /** With this, members are started by `naming.serve`. Otherwise they join by the reference. */
  name?: string;
  policy = {};
  callee?: LedgerGroup;
  sourceName?: string;
  /** Processes that were told to serve the group's name, and that must not get in. */
  readonly outsiders: Slot[] = [];
  onCrash: (slot: Slot) => void = () => {};
  onAcknowledged: (item: string) => void = () => {};
  slowestMs = 5;
  /** With this, each slot has a data folder. */
  checkpointBytes?: number;
  /** The policy's `majorityOf`. It needs data folders. */
  majorityOf?: number;
  /** Matches the refusals to join that the scenario provokes on purpose. */
  expected?: RegExp;
  /** Called with each new servant, to add or wrap its methods. */
  instrument?: (servant: RecordingLedger, process: SimulatedProcess) => void;
  readonly tentative = new TentativeEvents();

  constructor(
    readonly sim: Simulation,
    addresses: string[],
  ) {
    this.slots = addresses.map((address) => ({ address }));
    sim.groups.push(this);
  }

  get running() {
    return this.slots.filter((slot) => slot.process && !slot.stopping);
  }

  /** Starts the first `count` slots, all at once. */
  async create(count = this.slots.length, policy = {}) {
    this.history.ordering = ['causal', 'fifo'].find((ordering) => policy.stack?.toLowerCase().startsWith(ordering));
    this.history.majorityOf = this.majorityOf;
    this.policy = policy;
    if (!this.name) {
      const { orb, boa } = this.sim.start('creator:1').parts;
      this.reference = orb.object_to_string(await boa.create_group(Ledger, policy));
      await orb.shutdown();
    }
    await Promise.all(this.slots.slice(0, count).map((slot) => this.start(slot)));
    this.sim.faults.onCreated(this);
    return this;
  }

  /** Resolves with the error, if it could not join. */
  async start(slot: Slot, options?: ProcessOptions) {
    const { sim } = this;
    const process = sim.start(slot.address, options);
    let events = [];
    let { replicas } = this.history;
    replicas.push(events);
    const enterHistory = () => {
      if (this.servesAnother(process)) events = [];
      else if (replicas !== this.history.replicas) (replicas = this.history.replicas).push((events = []));
    };
    const { tentative } = this;
    const confirm = (event?: ReplicaEvent) => {
      const storedView = event?.kind === 'view' && event.viewId >= slot.firstViewId;
      if (this.majorityOf ? process.parts.adapter.hosted[0]?.serving : storedView)
        tentative.confirm(servant, events, this.history);
    };
    const begin = () => {
      // Under coordinator-cohort, a member in a view may be given whole states as updates.
      if (!this.checkpointBytes || slot.inView) return;
      slot.firstViewId = undefined;
      tentative.begin(servant);
    };
    const servant = this.newServant({
      record: (reported) => {
        const entries = reported.kind === 'restored' && { entries: [...servant.entries] };
        const event = { ...reported, at: sim.instant(), ...entries };
        confirm(event);
        if (!tentative.hold(servant, event)) events.push(event);
      },
      randomDelay: () => (sim.chance(0.5) ? Promise.resolve() : sleep(process.clock, sim.between(0, this.slowestMs))),
    });
    begin();
    const setState = servant.set_state.bind(servant);
    servant.set_state = (items) => {
      enterHistory();
      begin();
      return setState(items);
    };
    this.instrument?.(servant, process);
    Object.assign(slot, { process, servant, enterHistory, confirm });
    Object.assign(slot, { membership: undefined, inView: false, joining: true, stopping: false });
    sim.note(`${slot.address} starts`);
    const { orb, boa, naming } = process.parts;
    try {
      // `serve` needs the naming service, so while that is down an operator may start a member by the reference.
      const byReference =
        sim.naming?.clock.state === 'crashed' && this.reference && sim.chance(slot.viewId ? 0.2 : 0.9);
      const membership = await (this.name && !byReference
        ? naming.serve(this.name, servant, { ...this.policy, ...this.joinOptions(slot) })
        : boa.join(orb.string_to_object(this.reference), servant, this.joinOptions(slot)));
      this.reference ??= orb.object_to_string(membership.group);
      if (slot.process === process) Object.assign(slot, { membership, joining: false });
    } catch (error) {
      sim.note(`${slot.address} could not join: ${error.message}`);
      if (
        !this.expected?.test(error.message) &&
        !['TRANSIENT', 'TIMEOUT', 'BAD_INV_ORDER'].includes(error.name) &&
        !/cannot be reached|ENOSPC|: planted$|FLAKY:FRAG did not give back/.test(error.message) &&
        !sim.faults.explains(error) &&
        !this.outsiders.includes(slot)
      ) {
        sim.problems.push(`${slot.address} could not join: ${error.stack}`);
      }
      if (slot.process === process && !slot.stopping) this.exit(slot);
      return error;
    }
  }

  folderOf(slot: Slot) {
    return this.sim.disks.folder(slot.address);
  }

  joinOptions({ address }: Slot) {
    const { checkpointBytes } = this;
    return checkpointBytes ? { dataDir: address, checkpointBytes } : {};
  }

  newServant(deps: LedgerDeps) {
    return new RecordingLedger(deps);
  }

  /** Ends a process without recording a fault, so that its end excuses nothing. */
  exit(slot: Slot) {
    this.sim.faults.without(() => this.crash(slot));
  }

  crash(slot: Slot, powerCut = this.checkpointBytes !== undefined && this.sim.chance(0.7)) {
    this.sim.faults.onKill(slot.address);
    this.sim.note(`${slot.address} ${powerCut ? 'loses power' : 'crashes'}`);
    slot.process.crash({ powerCut });
    Object.assign(slot, { process: undefined, membership: undefined, inView: false });
    this.onCrash(slot);
  }

  async stop(slot: Slot) {
    const { process } = slot;
    this.sim.note(`${slot.address} shuts down`);
    this.sim.faults.onKill(slot.address);
    slot.stopping = true;
    await process.parts.orb.shutdown();
    if (slot.process === process) this.crash(slot);
  }

  /** Creates a caller, in a new process unless one is given. Its `forward` calls go on to `other`. */
  caller(address: string, other?: LedgerGroup, process = this.sim.start(address)) {
    const narrow = (group?: LedgerGroup) => group && Ledger.narrow(process.parts.orb.string_to_object(group.reference));
    this.callee ??= other;
    const name = `${address}/${this.history.calls.length}`;
    const recorder = new Recorder(name, narrow(this), this.history.calls, this.sim.instant, narrow(other));
    recorder.onEnd = ({ item, value = 'done' }, error) => {
      if (item && !error) this.onAcknowledged(item);
      this.sim.note(
        `  ${item ?? `${name}'s read`}: ${error ? `${error.name} (${error.completed}) ${error.message}` : value}`,
      );
      this.sim.problems.push(...recorder.surprises.splice(0));
    };
    return Object.assign(recorder, { process });
  }

  /**
   * Whether the members of the last view that are still running, without `lost`, are a quorum with no death confirmed.
   */
  hasQuorum(lost?: Slot) {
    const { addresses } = this.latest;
    const alive = this.running.filter((slot) => slot !== lost && slot.inView && addresses.includes(slot.address));
    const twice = alive.length * 2;
    if (this.sim.engine) return twice > 0;
    return (
      twice > addresses.length ||
      (twice > 0 && twice === addresses.length && alive.some((slot) => slot.address === addresses[0]))
    );
  }

  /** Every running member is in one view, which holds them all. */
  get converged() {
    const { running, latest } = this;
    return (
      running.length > 0 &&
      running.length === latest.addresses.length &&
      running.every((slot) => slot.membership?.view?.id === latest.id)
    );
  }

  finish() {
    this.history.finalStates = this.running.map((slot) => slot.servant.entries);
  }

  /** Ends the run of a group that did not recover. The states of its survivors are still checked. */
  abandon() {
    this.history.survivorStates = this.running.filter(({ inView }) => inView).map((slot) => slot.servant.entries);
  }

  /** Ends the history. The next one starts from the first `size` entries of this one. */
  beginHistory(size: number) {
    const { calls, replicas, ...rest } = this.history;
    this.earlierHistories.push({ ...rest, calls: calls.map((call) => ({ ...call })), replicas });
    const inherited = replicas.flat().filter(({ kind, place }) => kind === 'ran' && place <= size);
    this.history = { ...rest, calls, replicas: [inherited], finalStates: [], since: this.sim.instant() };
  }

  /** Every history, each with only what its own callers were told. */
  histories(): History[] {
    return [...this.earlierHistories, this.history].map(({ calls, since = 0, ...rest }) => ({
      ...rest,
      calls: calls.map((call) =>
        call.start < since ? { caller: call.caller, item: call.item, start: call.start } : call,
      ),
    }));
  }

  /** A naming service that has lost its state may give the name to a new group, which is not this one. */
  servesAnother(process: SimulatedProcess) {
    const [hosted] = process.parts.adapter.hosted;
    return hosted && this.reference && hosted.target.groupId !== parseReference(this.reference).groupId;
  }

  /** The operator stops the new group, and from then on starts members by the reference. */
  onNameLost(slot: Slot) {
    const { sim } = this;
    const { process } = slot;
    if (!sim.faults.mayHaveLostNames) sim.problems.push(`${slot.address} serves another group under the name`);
    this.name = undefined;
    slot.enterHistory();
    sim.scheduler.after(0, () => {
      if (slot.process !== process) return;
      this.exit(slot);
      this.folderOf(slot).replace();
    });
  }

  onStartedAnew(firstMember: Slot) {
    const { sim, latest } = this;
    const holder = this.running.find((slot) => slot !== firstMember && slot.inView && slot.viewId === latest.id);
    if (holder || !sim.faults.mayHaveLost(this)) {
      const objection = holder ? `${holder.address} is in its view ${latest.id}` : 'no fault can have ended it';
      sim.problems.push(`one history for each group: ${firstMember.address} started the group anew, but ${objection}`);
    }
    if (firstMember.servant.entries.length > 0)
      sim.problems.push(`${firstMember.address} started anew with the old state`);
    this.beginHistory(0);
    firstMember.enterHistory();
  }

  onLog({ process, event, fields }: LogLine) {
    const slot = [...this.slots, ...this.outsiders].find((each) => each.process === process);
    if (!slot) return;
    if (event === 'group.active') slot.confirm();
    if (event === 'member.excluded') slot.inView = false;
    if (event === 'group.state-reset' && !slot.joining) this.history.restarted = true;
    // The last member logs no view when it empties the group, though it may have excluded others first.
    if (event === 'group.emptied' && !this.servesAnother(process)) this.latest = { id: slot.viewId + 1, addresses: [] };
    if (event !== 'view.installed') return;
    if (this.servesAnother(process)) return this.onNameLost(slot);
    if (fields.founded && slot.joining && this.latest.id > 0 && !this.checkpointBytes) this.onStartedAnew(slot);
    if (!slot.inView) slot.firstViewId = fields.view;
    Object.assign(slot, { inView: true, viewId: fields.view });
    // Views that no folder had stored are forgotten, and their ids are used again.
    const fresh = this.majorityOf ? fields.members.length === this.running.length : fields.founded;
    if (this.majorityOf && 2 * fields.members.length <= this.majorityOf) return;
    if (fresh || fields.view > this.latest.id) this.latest = { id: fields.view, addresses: fields.members };
  }
}
