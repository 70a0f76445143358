import { sleep } from '../../orb/async/waiting.js';
import type { SimulatedProcess } from '../../testing/world.js';
import { checkPartitions, type Addition, type Life, type SetHistory } from '../checkers/partitions.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import { GrowingSet } from '../fixtures/growing-set.js';
import { SimulatedEngine } from '../support/simulated-engine.js';
import { NAMING, type Simulation } from '../support/simulation.js';
import type { Verdict } from './run-seed.js';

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
export function partitionScenario(sim: Simulation, tally: Verdict['tally']) {
  const criteria = { ...sim.pick([{}, {}, {}, { atLeast: 2 }, { requires: ['m1'] }]), partitionable: true };
  return new SetTrial(sim, tally, criteria).play({ stack: sim.pick(['total', 'total', 'TOTAL:MBRSHIP:FRAG:COM']) });
}

/** The same set on one side at most, and only while it has enough members, or the named ones. */
export function criteriaScenario(sim: Simulation, tally: Verdict['tally']) {
  const criteria = sim.pick([{ atLeast: 3 }, { atLeast: 3 }, { requires: ['m0'] }, { atLeast: 2, requires: ['m2'] }]);
  const trial = new SetTrial(sim, tally, criteria);
  const policy = sim.pick([{}, {}, { replication: 'coordinator-cohort' }, { stack: 'causal' }, { services: true }]);
  trial.durable = !policy.stack && sim.chance(0.3);
  if (sim.chance(0.25)) sim.engine = new SimulatedEngine(sim);
  const toolkit = sim.engine && !policy.stack && sim.chance(0.5) ? 'groupz' : undefined;
  return trial.play({ ...policy, toolkit, sticky: true });
}

class SetTrial {
  durable = false;
  readonly history: SetHistory;
  readonly seats: Seat[];
  readonly callers: SimulatedProcess[] = [];
  reference: string;
  active = true;
  zones: (string | undefined)[];
  ambushes = 2;
  shattering = false;

  constructor(
    readonly sim: Simulation,
    readonly tally: Verdict['tally'],
    readonly criteria: SetHistory['criteria'],
  ) {
    const hosts = criteria.partitionable ? sim.pick([1, 9]) : 1;
    this.history = { criteria, lives: [], additions: [] };
    this.seats = Array.from({ length: sim.pick([3, 3, 4, 5]) }, (_, index) => ({
      name: `m${index}`,
      address: `host${index % hosts}:10${index}`,
    }));
  }

  async play(policy: object) {
    const { sim, seats, history, tally } = this;
    sim.note(`set-up: ${JSON.stringify({ ...policy, ...this.criteria, durable: this.durable })}`);
    history.coordinated = policy.replication !== undefined;
    sim.network.delayMs = sim.between(0.2, 5);
    sim.detector = sim.chance(0.2);
    this.zones = sim.pick([[undefined], [undefined], ['east', 'west']]);
    sim.drift = sim.pick([0, 0.05]);
    await sim.startNaming();
    const { orb, boa } = sim.start('creator:1').parts;
    this.reference = orb.object_to_string(await boa.create_group(Ledger, { ...policy, activity: this.criteria }));
    await orb.shutdown();
    await Promise.all(seats.map((seat) => this.start(seat)));

    this.callers.push(...[0, 1, 2].map((index) => sim.start(`callers:30${index}`)));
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
      // Causal order leaves concurrent calls in any order.
      for (const { life, servant } of seats)
        life.final = policy.stack === 'causal' ? servant.items().sort() : servant.items();
    }
    tally.views = Math.max(...history.lives.map(({ views }) => views.at(-1)?.id ?? 0));
    tally.calls = history.additions.filter((each) => each.acknowledgedBy).length;
    sim.problems.push(...checkPartitions(history));
  }

  /** Up to this many failure timeouts. */
  pass(timeouts: number) {
    return this.sim.scheduler.sleep(this.sim.between(0.5, 1) * timeouts * this.sim.failureTimeoutMs);
  }

  async start(seat: Seat) {
    const { sim } = this;
    const life: Life = { name: seat.name, from: sim.instant(), views: [], added: new Map() };
    const process = sim.start(seat.address, { zone: sim.pick(this.zones) });
    const servant = new GrowingSet();
    const [append, setState] = [servant.append.bind(servant), servant.set_state.bind(servant)];
    servant.view_change = (view) => void life.views.push(view);
    servant.append = (element) => (life.added.set(element, servant.$context.view), append(element));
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
    const options = { memberName: seat.name, dataDir: this.durable ? seat.address : undefined };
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
      const [reply] = await set.$collect(sim.pick(['one', 'one', 'all'])).append(addition.element);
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
