import type { LedgerGroup, Simulation } from '../support/simulation.js';
import type { FaultMix } from './fault-mix.js';
import { Faults, type Target } from './faults.js';
import { ProtocolSteps, type Step } from './protocol-steps.js';

/** Decides when and where faults are injected: at random moments, and right after steps of the protocol. */
export class Nemesis {
  count = 0;
  active = true;
  onFault = () => {};
  /** Called before a fault that is not aimed. Returns true if it has started calls, which the fault should catch under way. */
  beforeFault: (target: Target) => boolean = () => false;
  readonly faults: Faults;
  readonly #steps: ProtocolSteps;
  readonly #callers: string[];
  readonly #roundWaiters: (() => void)[] = [];

  constructor(
    readonly sim: Simulation,
    readonly groups: LedgerGroup[],
    callers: { process: { address: string } }[],
    readonly mix: FaultMix,
  ) {
    this.#callers = callers.map(({ process }) => process.address);
    this.faults = new Faults(sim, groups, this.#callers);
    this.#steps = new ProtocolSteps(sim, this.faults.members);
    sim.note(
      `faults: ${mix.kinds.join(' ')}; ${mix.recoverBetweenFaults ? 'with recovery between faults; ' : ''}aimed at: ${mix.steps.join(' ') || 'nothing'}`,
    );
  }

  async run() {
    const { sim, mix } = this;
    for (const step of mix.steps) void this.#aimAt(step);
    await sim.scheduler.sleep(sim.between(0, 0.5) * sim.paceMs);
    while (this.active) {
      const target = this.#target();
      if (this.beforeFault(target)) await sim.scheduler.sleep(sim.between(0, 8 * Math.min(sim.network.delayMs, 10)));
      if (!this.active) return;
      for (const resolve of this.#roundWaiters.splice(0)) resolve();
      this.#inject(target);
      // The short waits land in the middle of whatever the last fault set off.
      if (sim.chance(0.25)) await this.#afterEvents(sim.between(1, 120));
      else if (mix.recoverBetweenFaults) await this.#letRecover();
      else await sim.scheduler.sleep(sim.between(0, sim.pick([0.02, 0.3, 0.6, 1]) * mix.gap * sim.paceMs));
    }
  }

  end() {
    this.active = false;
    this.#steps.stop();
    this.faults.end();
    this.sim.note('the faults are over');
  }

  async #aimAt(name: string) {
    const { sim } = this;
    const { scheduler, network } = sim;
    // Recovery is hardest while the disks disagree on the view, and that lasts only until the next sync.
    const torn = name === 'view.stored';
    // The same kind each time, so that a run tries one fault at one step in many states.
    const kind = torn && sim.chance(0.8) ? 'powerCut' : sim.pick(this.mix.kinds);
    while (this.active) {
      // If the groups are to recover between faults, an aimed fault comes only once in each round.
      if (this.mix.recoverBetweenFaults && !torn) await new Promise((resolve) => this.#roundWaiters.push(resolve));
      else await scheduler.sleep(sim.between(0, (torn ? 0.05 : sim.pick([0.2, 1, 2])) * sim.paceMs));
      let step: Step;
      for (let skipped = sim.pick([0, torn ? 1 : 0, 1, 2]); this.active && skipped >= 0; skipped--)
        step = await this.#steps.next(name);
      const timing = torn ? 'at once' : sim.pick(['at once', 'in flight', 'in flight', 'soon after']);
      if (timing === 'in flight') await scheduler.sleep(sim.between(0, 1.5 * network.delayMs));
      if (timing === 'soon after') await this.#afterEvents(sim.between(1, 12));
      if (!this.active) return;
      sim.note(`after ${name} at ${step.from}:`);
      this.#inject(this.#target(step), sim.chance(0.7) ? kind : undefined);
    }
  }

  /** Lets the faults take effect, ends them, starts whoever is down, and waits a while for the groups to be whole. */
  async #letRecover() {
    const { sim, groups, faults } = this;
    const { scheduler, paceMs } = sim;
    await scheduler.sleep(sim.between(0.5, 1) * (faults.lasting.count > 0 ? sim.pick([0.3, 2, 2]) : 0.05) * paceMs);
    // Some timers start only once a member has been cut off for a while.
    if (sim.chance(0.3)) await scheduler.until(() => faults.lasting.count === 0);
    if (this.active) faults.lasting.endAll();
    await scheduler.sleep(sim.between(0.05, 0.3) * paceMs);
    for (let turn = 0; turn < 10 && this.active; turn++) {
      const down = groups.filter(({ slots }) => slots.some(({ process }) => !process));
      if (down.length === 0 && groups.every(({ converged }) => converged)) return;
      for (const group of down) faults.kinds.start({ ...this.#target(), group });
      await scheduler.sleep(sim.between(0, 0.2) * paceMs);
    }
  }

  #afterEvents(count: number) {
    const { scheduler } = this.sim;
    const target = scheduler.steps + count;
    return scheduler.until(() => scheduler.steps >= target || !this.active);
  }

  #inject(target: Target, kind = this.sim.pick(this.mix.kinds)) {
    this.count++;
    this.onFault();
    void this.faults.kinds[kind](target);
  }

  /**
   * Picks the processes that took part in the step. Without a step it picks at random, and favours the oldest member.
   */
  #target(step?: Step): Target {
    const { sim, groups } = this;
    const ends = step ? [step.from, step.to] : [];
    if (sim.chance(0.3)) ends.reverse();
    const address = ends.find((each) => this.faults.members.includes(each));
    const group =
      groups.find(({ slots }) => slots.some((slot) => slot.address === address)) ??
      sim.pick([groups[0], sim.pick(groups)]);
    const wanted = address ?? (sim.chance(0.35) ? group.latest.addresses[0] : undefined);
    const slot = group.slots.find((each) => each.address === wanted) ?? sim.pick(group.running) ?? group.slots[0];
    const others = sim.chance(0.7) ? group.slots.map((each) => each.address) : this.faults.everyone;
    return {
      group,
      slot,
      peer: ends.find((each) => each && each !== address) ?? sim.pick(others.filter((each) => each !== slot.address)),
      caller: ends.find((each) => this.#callers.includes(each)) ?? sim.pick(this.#callers),
    };
  }
}
