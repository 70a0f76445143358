import type { FaultMix } from './fault-mix.js';
import { Faults, type Target } from './faults.js';
import { ProtocolSteps, type Step } from './protocol-steps.js';
import type { LedgerGroup, Scene } from './scene.js';

/** Decides when faults strike, and whom: at random moments, and right after steps of the protocol. */
export class Nemesis {
  count = 0;
  active = true;
  onFault = () => {};
  /** Called before a fault that is not aimed. Returns true if it has started calls, which the fault should catch under way. */
  onWarning: (target: Target) => boolean = () => false;
  readonly faults: Faults;
  readonly #steps: ProtocolSteps;
  readonly #callers: string[];
  readonly #roundWaiters: (() => void)[] = [];

  constructor(
    readonly scene: Scene,
    readonly groups: LedgerGroup[],
    callers: { process: { address: string } }[],
    readonly mix: FaultMix,
  ) {
    this.#callers = callers.map(({ process }) => process.address);
    this.faults = new Faults(scene, groups, this.#callers);
    this.#steps = new ProtocolSteps(scene, this.faults.members);
    scene.note(
      `faults: ${mix.kinds.join(' ')}; ${mix.patient ? 'patient; ' : ''}aimed at: ${mix.steps.join(' ') || 'nothing'}`,
    );
  }

  async run() {
    const { scene, mix } = this;
    for (const step of mix.steps) void this.#aimAt(step);
    await scene.scheduler.sleep(scene.between(0, 0.5) * scene.paceMs);
    while (this.active) {
      const target = this.#target();
      if (this.onWarning(target))
        await scene.scheduler.sleep(scene.between(0, 8 * Math.min(scene.network.delayMs, 10)));
      if (!this.active) return;
      for (const resolve of this.#roundWaiters.splice(0)) resolve();
      this.#strike(target);
      // The short waits land in the middle of whatever the last fault set off.
      if (scene.chance(0.25)) await this.#afterEvents(scene.between(1, 120));
      else if (mix.patient) await this.#letRecover();
      else await scene.scheduler.sleep(scene.between(0, scene.pick([0.02, 0.3, 0.6, 1]) * mix.gap * scene.paceMs));
    }
  }

  end() {
    this.active = false;
    this.#steps.stop();
    this.faults.end();
    this.scene.note('the faults are over');
  }

  async #aimAt(name: string) {
    const { scene } = this;
    const { scheduler, network } = scene;
    // When the disks disagree on the view, recovery has the most to get wrong, and they agree again within a flush.
    const torn = name === 'view.stored';
    // The same kind each time, so that a run tries one fault at one step in many states.
    const kind = torn && scene.chance(0.8) ? 'powerCut' : scene.pick(this.mix.kinds);
    while (this.active) {
      // In a patient run it strikes once in each round, which is what lets the groups recover.
      if (this.mix.patient && !torn) await new Promise((resolve) => this.#roundWaiters.push(resolve));
      else await scheduler.sleep(scene.between(0, (torn ? 0.05 : scene.pick([0.2, 1, 2])) * scene.paceMs));
      let step: Step;
      for (let skipped = scene.pick([0, torn ? 1 : 0, 1, 2]); this.active && skipped >= 0; skipped--)
        step = await this.#steps.next(name);
      const timing = torn ? 'at once' : scene.pick(['at once', 'in flight', 'in flight', 'soon after']);
      if (timing === 'in flight') await scheduler.sleep(scene.between(0, 1.5 * network.delayMs));
      if (timing === 'soon after') await this.#afterEvents(scene.between(1, 12));
      if (!this.active) return;
      scene.note(`after ${name} at ${step.from}:`);
      this.#strike(this.#target(step), scene.chance(0.7) ? kind : undefined);
    }
  }

  /** Lets the faults take effect, ends them, starts whoever is down, and waits a while for the groups to be whole. */
  async #letRecover() {
    const { scene, groups, faults } = this;
    const { scheduler, paceMs } = scene;
    await scheduler.sleep(scene.between(0.5, 1) * (faults.lasting.count > 0 ? scene.pick([0.3, 2, 2]) : 0.05) * paceMs);
    // Some timers start only once a member has been cut off for a while.
    if (scene.chance(0.3)) await scheduler.until(() => faults.lasting.count === 0);
    if (this.active) faults.lasting.endAll();
    await scheduler.sleep(scene.between(0.05, 0.3) * paceMs);
    for (let turn = 0; turn < 10 && this.active; turn++) {
      const down = groups.filter(({ slots }) => slots.some(({ process }) => !process));
      if (down.length === 0 && groups.every(({ converged }) => converged)) return;
      for (const group of down) faults.kinds.start({ ...this.#target(), group });
      await scheduler.sleep(scene.between(0, 0.2) * paceMs);
    }
  }

  #afterEvents(count: number) {
    const { scheduler } = this.scene;
    const target = scheduler.steps + count;
    return scheduler.until(() => scheduler.steps >= target || !this.active);
  }

  #strike(target: Target, kind = this.scene.pick(this.mix.kinds)) {
    this.count++;
    this.onFault();
    void this.faults.kinds[kind](target);
  }

  /** The processes that took part in a step, or else any, and most often the oldest member. */
  #target(step?: Step): Target {
    const { scene, groups } = this;
    const ends = step ? [step.from, step.to] : [];
    if (scene.chance(0.3)) ends.reverse();
    const address = ends.find((each) => this.faults.members.includes(each));
    const group =
      groups.find(({ slots }) => slots.some((slot) => slot.address === address)) ??
      scene.pick([groups[0], scene.pick(groups)]);
    const wanted = address ?? (scene.chance(0.35) ? group.latest.addresses[0] : undefined);
    const slot = group.slots.find((each) => each.address === wanted) ?? scene.pick(group.running) ?? group.slots[0];
    const others = scene.chance(0.7) ? group.slots.map((each) => each.address) : this.faults.everyone;
    return {
      group,
      slot,
      peer: ends.find((each) => each && each !== address) ?? scene.pick(others.filter((each) => each !== slot.address)),
      caller: ends.find((each) => this.#callers.includes(each)) ?? scene.pick(this.#callers),
    };
  }
}
