import { sleep } from '../../orb/async/waiting.js';
import type { SimulatedProcess } from '../../testing/world.js';
import { checkPartitions, type Addition, type Life, type SetHistory } from '../checkers/partitions.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import { GrowingSet } from '../fixtures/growing-set.js';
import { NAMING, type LedgerGroup, type Simulation } from '../support/simulation.js';
import { configureProcesses, orderingOf, policyOf, startCallee } from './feature-setup.js';
import type { FeatureSet } from './features.js';
import type { Verdict } from './run-seed.js';
import { subscribe } from './subscriber.js';

const CONVERGE_MS = 120_000;

interface Seat {
  readonly name: string;
  readonly address: string;
  process?: SimulatedProcess;
  servant?: GrowingSet;
  membership?: { view?: { id: number; members: unknown[] } };
  life?: Life;
}

/** A grow-only set that serves on every side of any partition, and must end as one. */
export function partitionScenario(sim: Simulation, tally: Verdict['tally'], features: FeatureSet) {
  const criteria = features.offer('criteria', sim.chance(0.4)) ? sim.pick([{ atLeast: 2 }, { requires: ['m1'] }]) : {};
  features.offer('layers', sim.chance(1 / 3));
  return new SetTrial(sim, tally, features, { ...criteria, partitionable: true }).play();
}

/** The same set on one side at most, and only while it has enough members, or the named ones. */
export function criteriaScenario(sim: Simulation, tally: Verdict['tally'], features: FeatureSet) {
  const criteria = sim.pick([{ atLeast: 3 }, { atLeast: 3 }, { requires: ['m0'] }, { atLeast: 2, requires: ['m2'] }]);
  features.offer(sim.pick(['cohort', 'causal', 'services']), sim.chance(0.6));
  features.offer('dataFolder', sim.chance(0.3));
  features.offer('groupz', features.offer('engine', sim.chance(0.25)) && sim.chance(0.5));
  return new SetTrial(sim, tally, features, criteria).play();
}

class SetTrial {
  readonly history: SetHistory;
  readonly seats: Seat[];
  readonly callers: SimulatedProcess[] = [];
  reference: string;
  active = true;
  callee?: LedgerGroup;
  ambushes = 2;
  shattering = false;

  constructor(
    readonly sim: Simulation,
    readonly tally: Verdict['tally'],
    readonly features: FeatureSet,
    readonly criteria: SetHistory['criteria'],
  ) {
    const hosts = criteria.partitionable ? sim.pick([1, 9]) : 1;
    this.history = { criteria, lives: [], additions: [], nestedCalls: [] };
    this.seats = Array.from({ length: sim.pick([3, 3, 4, 5]) }, (_, index) => ({
      name: `m${index}`,
      address: `host${index % hosts}:10${index}`,
    }));
  }

  async play() {
    const { sim, seats, history, tally, features } = this;
    const policy = { ...policyOf(features, seats.length), activity: this.criteria };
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
    sim.otherGroups.push({ reference: this.reference, slots: seats, callee: this.callee });
    await Promise.all(seats.map((seat) => this.start(seat)));

    this.callers.push(...[0, 1, 2].map((index) => sim.start(`callers:30${index}`)));
    const stop = new AbortController();
    const subscriber = features.has('watch') && subscribe(sim, this.callers[0], this.reference, stop.signal);
    const working = this.callers.map((caller) => this.work(caller));
    for (let faults = sim.pick([2, 4, 7]); faults > 0; faults--, tally.faults++) {
      await this.fault();
      await this.pass(sim.pick([0.01, 0.05, 1.6, 2.5]));
    }
    this.active = false;
    this.heal();
    await Promise.all(working);
    if (await this.converge()) {
      this.ambushes = 0;
      for (const caller of this.callers) {
        if (!(await this.add(caller, CONVERGE_MS)).acknowledgedBy) sim.problems.push('no answer after healing');
      }
      await this.pass(0.2);
      if (subscriber) await this.awaitSubscriber(subscriber);
      // Causal or FIFO order leaves concurrent calls in any order.
      for (const { life, servant } of seats)
        life.final = orderingOf(features) === 'total' ? servant.items() : servant.items().sort();
    }
    stop.abort();
    history.watches = subscriber ? subscriber.watches : [];
    history.calleeEntries = this.callee?.slots.map(({ servant }) => servant.entries);
    tally.views = Math.max(...history.lives.map(({ views }) => views.at(-1)?.id ?? 0));
    tally.calls = history.additions.filter((each) => each.acknowledgedBy).length;
    sim.problems.push(...checkPartitions(history));
  }

  async awaitSubscriber(subscriber: ReturnType<typeof subscribe>) {
    const { sim, seats } = this;
    const ids = (view) => view?.members.map(({ id }) => id).join();
    for (const giveUpAt = sim.scheduler.now + CONVERGE_MS; sim.scheduler.now < giveUpAt; await this.pass(0.6))
      if (ids(subscriber.latest?.view) === ids(seats[0].life.views.at(-1))) return;
    sim.problems.push('a subscriber did not get the last view');
  }

  /** Up to this many failure timeouts. */
  pass(timeouts: number) {
    return this.sim.scheduler.sleep(this.sim.between(0.5, 1) * timeouts * this.sim.failureTimeoutMs);
  }

  async start(seat: Seat) {
    const { sim } = this;
    const life: Life = { name: seat.name, from: sim.instant(), views: [], added: new Map() };
    const process = sim.start(seat.address);
    const servant = new GrowingSet();
    const [append, setState] = [servant.append.bind(servant), servant.set_state.bind(servant)];
    servant.view_change = (view) => void life.views.push(view);
    servant.append = (element) => (life.added.set(element, servant.$context.view), append(element));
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
      if (!this.criteria.partitionable) return setState(items);
      servant.elements = new Set();
      if (life.views.length > 0) this.ambush(seat);
      await sleep(process.clock, sim.pick([0, 0, 0.1]) * sim.failureTimeoutMs);
      await setState(items);
    };
    const merge = servant.$merge.bind(servant);
    servant.$merge = (items) => (this.ambush(seat), merge(items));
    Object.assign(seat, { process, servant, life, membership: undefined });
    this.history.lives.push(life);
    sim.note(`${seat.address} starts`);
    const { orb, boa } = process.parts;
    const options = { memberName: seat.name, dataDir: this.features.has('dataFolder') ? seat.address : undefined };
    try {
      const membership = await boa.join(orb.string_to_object(this.reference), servant, options);
      if (seat.process === process) seat.membership = membership;
    } catch (error) {
      if (!/^(TRANSIENT|TIMEOUT|BAD_INV_ORDER)$/.test(error.name) && !error.message.includes('cannot be reached'))
        sim.problems.push(`${seat.address} could not join: ${error.stack}`);
      if (seat.process === process) this.crash(seat);
    }
  }

  crash(seat: Seat) {
    this.sim.note(`${seat.address} crashes`);
    seat.process.crash();
    seat.life.until = this.sim.instant();
    seat.process = seat.membership = undefined;
  }

  /** Now and then cuts a member off in the middle of a merge, also after all else has healed. */
  ambush({ address }: Seat) {
    const { sim } = this;
    if (!this.criteria.partitionable || this.ambushes === 0 || !sim.chance(0.2)) return;
    this.ambushes--;
    sim.note(`${address} is cut off while it merges`);
    sim.separate(
      [address],
      this.seats.map((seat) => seat.address),
    );
    void sim.scheduler.sleep(sim.failureTimeoutMs * sim.pick([0.5, 3])).then(() => this.heal());
  }

  /** The member that has just answered dies, and no two others are in touch. They may not know that the call is stable. */
  shatter(replier: string) {
    const { sim, seats } = this;
    const seat = seats.find(({ life }) => life.views.some(({ members, rank }) => members[rank].id === replier));
    this.shattering = false;
    if (!seat?.membership || !this.hasHeir(seat)) return;
    for (const { address } of seats)
      sim.separate(
        [address],
        seats.map((each) => each.address),
        'reject',
      );
    this.crash(seat);
  }

  hasHeir(seat: Seat) {
    return this.seats.some((each) => each !== seat && each.membership && !each.life.left);
  }

  heal() {
    this.sim.note('all is healed');
    this.sim.network.heal();
    for (const { process } of this.seats) process?.resume();
  }

  async fault() {
    const { sim, seats, callers } = this;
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
    const [seat, other] = [sim.pick(seats), sim.pick(seats)];
    if (kind === 'heal') return this.heal();
    if (kind === 'start') return void seats.filter(({ process }) => !process).map((each) => this.start(each));
    if (kind === 'split') {
      const all = [...seats, ...callers].map(({ address }) => address).concat(NAMING);
      const side = all.filter(() => sim.chance(0.4));
      sim.note(`${side} are cut off`);
      return sim.separate(side, all, sim.pick(['drop', 'drop', 'reject']));
    }
    if (kind === 'link') {
      sim.note(`${seat.address} cannot reach ${other.address}`);
      return seat === other ? undefined : sim.network.cut(seat.address, other.address);
    }
    if (kind === 'pause') return (sim.note(`${seat.address} is paused`), seat.process?.pause());
    // A primary group may lose its majority for good, so its members stop only while it is whole.
    if (!this.criteria.partitionable) await (this.heal(), this.converge());
    if (!seat.membership || !this.hasHeir(seat)) return;
    if (kind === 'crash' && this.criteria.partitionable && sim.chance(0.5)) return void (this.shattering = true);
    if (kind === 'crash') return this.crash(seat);
    const { process } = seat;
    sim.note(`${seat.address} shuts down`);
    seat.life.left = true;
    process.resume();
    // It may be killed meanwhile, and a dead process settles no promise.
    await Promise.race([process.parts.orb.shutdown(), sim.scheduler.until(() => seat.process !== process)]);
    if (seat.process === process) this.crash(seat);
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
    if (addition.acknowledgedBy && this.shattering && this.active) this.shatter(addition.acknowledgedBy);
    sim.note(`  ${addition.element}: ${addition.acknowledgedBy ?? 'failed'}`);
    return addition;
  }

  /** Starts whoever is down, and waits until one view holds them all, and lasts. */
  async converge() {
    const { sim, seats } = this;
    const giveUpAt = sim.scheduler.now + CONVERGE_MS;
    for (let steady = 0, before; steady < 3;) {
      for (const seat of seats) if (!seat.process) void this.start(seat);
      await this.pass(0.6);
      const views = seats.map(({ membership }) => membership?.view);
      const one = views.every((view) => view?.members.length === seats.length && view.id === views[0].id);
      steady = one && before === views[0].id ? steady + 1 : 0;
      before = views[0]?.id;
      if (sim.scheduler.now < giveUpAt) continue;
      sim.problems.push(`the group did not converge: its members have views ${views.map((view) => view?.id)}`);
      return false;
    }
    return true;
  }
}
