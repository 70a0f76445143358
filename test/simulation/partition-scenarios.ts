import { sleep } from '../../orb/async/waiting.js';
import type { SimulatedProcess } from '../../testing/world.js';
import { checkPartitions, type Addition, type ServantRecord, type SetHistory } from '../checkers/partitions.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import { GrowingSet } from '../fixtures/growing-set.js';
import { NAMING, type LedgerGroup, type Simulation } from '../support/simulation.js';
import { configureProcesses, orderingOf, policyOf, startCallee } from './feature-setup.js';
import type { FeatureSet } from './features.js';
import type { RunResult } from './run-seed.js';
import { subscribe } from './subscriber.js';

const CONVERGE_MS = 120_000;

interface SetSlot {
  readonly name: string;
  readonly address: string;
  process?: SimulatedProcess;
  servant?: GrowingSet;
  membership?: { view?: { id: number; members: unknown[] } };
  record?: ServantRecord;
}

/** A grow-only set that serves in every partition, and must end with one view and one state. */
export function partitionScenario(sim: Simulation, tally: RunResult['tally'], features: FeatureSet) {
  const criteria = features.offer('criteria', sim.chance(0.4)) ? sim.pick([{ atLeast: 2 }, { requires: ['m1'] }]) : {};
  features.offer('layers', sim.chance(1 / 3));
  return new SetScenario(sim, tally, features, { ...criteria, partitionable: true }).run();
}

/** The same set in a primary group, which serves only while it has enough members, or the named ones. */
export function criteriaScenario(sim: Simulation, tally: RunResult['tally'], features: FeatureSet) {
  const criteria = sim.pick([{ atLeast: 3 }, { atLeast: 3 }, { requires: ['m0'] }, { atLeast: 2, requires: ['m2'] }]);
  features.offer(sim.pick(['cohort', 'causal', 'services']), sim.chance(0.6));
  features.offer('dataFolder', sim.chance(0.3));
  features.offer('groupz', features.offer('engine', sim.chance(0.25)) && sim.chance(0.5));
  return new SetScenario(sim, tally, features, criteria).run();
}

class SetScenario {
  readonly history: SetHistory;
  readonly slots: SetSlot[];
  readonly callers: SimulatedProcess[] = [];
  reference: string;
  active = true;
  callee?: LedgerGroup;
  mergeInterruptionsLeft = 2;
  crashNextReplier = false;

  constructor(
    readonly sim: Simulation,
    readonly tally: RunResult['tally'],
    readonly features: FeatureSet,
    readonly criteria: SetHistory['criteria'],
  ) {
    const hosts = criteria.partitionable ? sim.pick([1, 9]) : 1;
    this.history = { criteria, servants: [], additions: [], nestedCalls: [] };
    this.slots = Array.from({ length: sim.pick([3, 3, 4, 5]) }, (_, index) => ({
      name: `m${index}`,
      address: `host${index % hosts}:10${index}`,
    }));
  }

  async run() {
    const { sim, slots, history, tally, features } = this;
    const policy = { ...policyOf(features, slots.length), activity: this.criteria };
    history.coordinated = features.has('cohort');
    history.majorityOf = policy.majorityOf;
    sim.network.delayMs = sim.between(0.2, 5);
    features.offer('detector', sim.chance(0.2));
    features.offer('zones', sim.chance(1 / 3));
    configureProcesses(sim, features);
    sim.note(`set-up: ${[...features].join(', ')}; ${JSON.stringify(this.criteria)}`);
    sim.drift = sim.pick([0, 0.05]);
    await sim.startNaming();
    const { orb, boa } = sim.start('creator:1').parts;
    this.reference = orb.object_to_string(await boa.create_group(Ledger, policy));
    await orb.shutdown();
    this.callee = await startCallee(sim, features);
    sim.otherGroups.push({ reference: this.reference, slots: slots, callee: this.callee });
    await Promise.all(slots.map((slot) => this.start(slot)));

    this.callers.push(...[0, 1, 2].map((index) => sim.start(`callers:30${index}`)));
    const stop = new AbortController();
    const subscriber = features.has('watch') && subscribe(sim, this.callers[0], this.reference, stop.signal);
    const working = this.callers.map((caller) => this.work(caller));
    for (let faults = sim.pick([2, 4, 7]); faults > 0; faults--, tally.faults++) {
      await this.fault();
      await this.sleepUpTo(sim.pick([0.01, 0.05, 1.6, 2.5]));
    }
    this.active = false;
    this.heal();
    await Promise.all(working);
    if (await this.converge()) {
      this.mergeInterruptionsLeft = 0;
      for (const caller of this.callers) {
        if (!(await this.add(caller, CONVERGE_MS)).acknowledgedBy) sim.problems.push('no answer after healing');
      }
      await this.sleepUpTo(0.2);
      if (subscriber) await this.awaitSubscriber(subscriber);
      // Causal or FIFO order leaves concurrent calls in any order.
      for (const { record, servant } of slots)
        record.final = orderingOf(features) === 'total' ? servant.items() : servant.items().sort();
    }
    stop.abort();
    history.watches = subscriber ? subscriber.watches : [];
    history.calleeEntries = this.callee?.slots.map(({ servant }) => servant.entries);
    tally.views = Math.max(...history.servants.map(({ views }) => views.at(-1)?.id ?? 0));
    tally.calls = history.additions.filter((each) => each.acknowledgedBy).length;
    sim.problems.push(...checkPartitions(history));
  }

  async awaitSubscriber(subscriber: ReturnType<typeof subscribe>) {
    const { sim, slots } = this;
    const ids = (view) => view?.members.map(({ id }) => id).join();
    for (const giveUpAt = sim.scheduler.now + CONVERGE_MS; sim.scheduler.now < giveUpAt; await this.sleepUpTo(0.6))
      if (ids(subscriber.latest?.view) === ids(slots[0].record.views.at(-1))) return;
    sim.problems.push('a subscriber did not get the last view');
  }

  /** Sleeps for between half of and all of this many failure timeouts. */
  sleepUpTo(timeouts: number) {
    return this.sim.scheduler.sleep(this.sim.between(0.5, 1) * timeouts * this.sim.failureTimeoutMs);
  }

  async start(slot: SetSlot) {
    const { sim } = this;
    const record: ServantRecord = {
      name: slot.name,
      from: sim.instant(),
      views: [],
      added: new Map(),
      addedAsMember: new Set(),
      installed: [],
    };
    const process = sim.start(slot.address);
    const servant = new GrowingSet();
    const [append, setState] = [servant.append.bind(servant), servant.set_state.bind(servant)];
    servant.view_change = (view) => void record.views.push(view);
    servant.append = (element) => {
      record.added.set(element, servant.$context.view);
      if (servant.$context.rank >= 0) record.addedAsMember.add(element);
      return append(element);
    };
    sim.logWatchers.add(({ event, process: logger, fields }) => {
      if (logger !== process || event !== 'view.installed' || fields.founded) return;
      const names = this.slots.filter(({ address }) => fields.members.includes(address)).map(({ name }) => name);
      record.installed.push({ id: fields.view, names });
    });
    servant.forward = async (element, callee) => {
      // A caller's retry may run in a second partition, and each partition makes its own calls.
      const { view } = servant.$context;
      const item = this.criteria.partitionable ? `${element} in view ${view.id} of ${view.members[0].id}` : element;
      // The garbage collector must not decide when the callee's client is forgotten, which would spoil a replay.
      servant.callee = callee.$with({ timeoutMs: 5000 });
      try {
        this.history.nestedCalls.push({ item, place: await servant.callee.append(item) });
      } catch (error) {
        if (!/^(TRANSIENT|TIMEOUT)$/.test(error.name)) sim.problems.push(`forwarding ${item}: ${error.stack}`);
        // This is how a replica that is out of its group gets out of the call. Its state no longer counts.
        if (error.message.startsWith('this member is out of its group')) throw error;
      }
      return servant.append(element);
    };
    // A slow transfer gives faults the time to cut a merge short, with the servant's own state half gone.
    servant.set_state = async (items) => {
      if (this.features.has('dataFolder')) (record.loadedAt ??= []).push(record.views.length);
      if (!this.criteria.partitionable) return setState(items);
      servant.elements = new Set();
      if (record.views.length > 0) this.interruptMerge(slot);
      await sleep(process.clock, sim.pick([0, 0, 0.1]) * sim.failureTimeoutMs);
      await setState(items);
    };
    const merge = servant.$merge.bind(servant);
    servant.$merge = (items) => (this.interruptMerge(slot), merge(items));
    Object.assign(slot, { process, servant, record, membership: undefined });
    this.history.servants.push(record);
    sim.note(`${slot.address} starts`);
    const { orb, boa } = process.parts;
    const options = { memberName: slot.name, dataDir: this.features.has('dataFolder') ? slot.address : undefined };
    try {
      const membership = await boa.join(orb.string_to_object(this.reference), servant, options);
      if (slot.process === process) slot.membership = membership;
    } catch (error) {
      if (!/^(TRANSIENT|TIMEOUT|BAD_INV_ORDER)$/.test(error.name) && !error.message.includes('cannot be reached'))
        sim.problems.push(`${slot.address} could not join: ${error.stack}`);
      if (slot.process === process) this.crash(slot);
    }
  }

  crash(slot: SetSlot) {
    this.sim.note(`${slot.address} crashes`);
    slot.process.crash();
    slot.record.until = this.sim.instant();
    slot.process = slot.membership = undefined;
  }

  /** Now and then cuts a member off in the middle of a merge, also after all else has healed. */
  interruptMerge({ address }: SetSlot) {
    const { sim } = this;
    if (!this.criteria.partitionable || this.mergeInterruptionsLeft === 0 || !sim.chance(0.2)) return;
    this.mergeInterruptionsLeft--;
    sim.note(`${address} is cut off while it merges`);
    sim.separate(
      [address],
      this.slots.map((slot) => slot.address),
    );
    void sim.scheduler.sleep(sim.failureTimeoutMs * sim.pick([0.5, 3])).then(() => this.heal());
  }

  /**
   * Crashes the member that has just replied, and isolates all the others, which may not yet know that the call is
   * stable.
   */
  crashReplier(replier: string) {
    const { sim, slots } = this;
    const slot = slots.find(({ record }) => record.views.some(({ members, rank }) => members[rank].id === replier));
    this.crashNextReplier = false;
    if (!slot?.membership || !this.hasOtherMember(slot)) return;
    for (const { address } of slots)
      sim.separate(
        [address],
        slots.map((each) => each.address),
        'reject',
      );
    this.crash(slot);
  }

  hasOtherMember(slot: SetSlot) {
    return this.slots.some((each) => each !== slot && each.membership && !each.record.left);
  }

  heal() {
    this.sim.note('all is healed');
    this.sim.network.heal();
    for (const { process } of this.slots) process?.resume();
  }

  async fault() {
    const { sim, slots, callers } = this;
    const kind = sim.pick([
      'split',
      'split',
      'split',
      'link',
      'heal',
      'heal',
      'pause',
      'crash',
      'crash',
      'leave',
      'start',
    ]);
    const [slot, other] = [sim.pick(slots), sim.pick(slots)];
    if (kind === 'heal') return this.heal();
    if (kind === 'start') return void slots.filter(({ process }) => !process).map((each) => this.start(each));
    if (kind === 'split') {
      const all = [...slots, ...callers].map(({ address }) => address).concat(NAMING);
      const side = all.filter(() => sim.chance(0.4));
      sim.note(`${side} are cut off`);
      return sim.separate(side, all, sim.pick(['drop', 'drop', 'reject']));
    }
    if (kind === 'link') {
      sim.note(`${slot.address} cannot reach ${other.address}`);
      return slot === other ? undefined : sim.network.cut(slot.address, other.address);
    }
    if (kind === 'pause') return (sim.note(`${slot.address} is paused`), slot.process?.pause());
    // A primary group may lose its majority for good, so its members stop only while it is whole.
    if (!this.criteria.partitionable) await (this.heal(), this.converge());
    if (!slot.membership || !this.hasOtherMember(slot)) return;
    if (kind === 'crash' && this.criteria.partitionable && sim.chance(0.5)) return void (this.crashNextReplier = true);
    if (kind === 'crash') return this.crash(slot);
    const { process } = slot;
    sim.note(`${slot.address} shuts down`);
    slot.record.left = true;
    process.resume();
    // It may be killed meanwhile, and a dead process settles no promise.
    await Promise.race([process.parts.orb.shutdown(), sim.scheduler.until(() => slot.process !== process)]);
    if (slot.process === process) this.crash(slot);
  }

  async work(caller: SimulatedProcess) {
    const { sim } = this;
    const underWay = [];
    while (this.active) {
      underWay.push(this.add(caller, sim.pick([0.5, 4]) * sim.failureTimeoutMs));
      await sleep(caller.clock, sim.between(0, sim.pick([0.005, 0.6])) * sim.failureTimeoutMs);
    }
    await Promise.all(underWay);
  }

  readonly #sets = new Map<SimulatedProcess, Ledger>();

  async add(caller: SimulatedProcess, timeoutMs: number) {
    const { sim, history } = this;
    if (!this.#sets.has(caller))
      this.#sets.set(caller, Ledger.narrow(caller.parts.orb.string_to_object(this.reference)));
    const addition: Addition = { element: `e${history.additions.length}`, from: sim.instant(), until: Infinity };
    history.additions.push(addition);
    try {
      const set = this.#sets.get(caller).$with({ timeoutMs });
      const collecting = set.$collect(sim.pick(['one', 'one', 'all']));
      const [reply] = await (this.callee && sim.chance(0.3)
        ? collecting.forward(addition.element, Ledger.narrow(caller.parts.orb.string_to_object(this.callee.reference)))
        : collecting.append(addition.element));
      if (reply.status === 'fulfilled') addition.acknowledgedBy = reply.member.id;
    } catch (error) {
      if (!/^(TRANSIENT|TIMEOUT)$/.test(error.name)) sim.problems.push(`${addition.element}: ${error.stack}`);
      addition.denied = error.completed === 'no';
    }
    addition.until = sim.instant();
    if (addition.acknowledgedBy && this.crashNextReplier && this.active) this.crashReplier(addition.acknowledgedBy);
    sim.note(`  ${addition.element}: ${addition.acknowledgedBy ?? 'failed'}`);
    return addition;
  }

  /** Starts whoever is down, and waits until one view holds them all, and lasts. */
  async converge() {
    const { sim, slots } = this;
    const giveUpAt = sim.scheduler.now + CONVERGE_MS;
    for (let steady = 0, before; steady < 3;) {
      for (const slot of slots) if (!slot.process) void this.start(slot);
      await this.sleepUpTo(0.6);
      const views = slots.map(({ membership }) => membership?.view);
      const one = views.every((view) => view?.members.length === slots.length && view.id === views[0].id);
      steady = one && before === views[0].id ? steady + 1 : 0;
      before = views[0]?.id;
      if (sim.scheduler.now < giveUpAt) continue;
      sim.problems.push(`the group did not converge: its members have views ${views.map((view) => view?.id)}`);
      return false;
    }
    return true;
  }
}
