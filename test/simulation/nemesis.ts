import type { FaultMix } from './fault-mix.js';
import { Faults, type Target } from './faults.js';
import { ProtocolSteps, type Step } from './protocol-steps.js';
import type { LedgerGroup, Scene } from './scene.js';

/** Decides when faults strike, and whom: at random moments, and right after steps of the protocol. */
export class Nemesis {
  count = 0;
  active = true;
  onFault = () => {};
  readonly faults: Faults;
  readonly #steps: ProtocolSteps;
  readonly #callers: string[];

  constructor(
    readonly scene: Scene,
    readonly groups: LedgerGroup[],
    callers: { process: { address: string } }[],
    readonly mix: FaultMix,
  ) {
    this.#callers = callers.map(({ process }) => process.address);
    this.faults = new Faults(scene, groups, this.#callers);
    this.#steps = new ProtocolSteps(scene, this.faults.members);
    scene.note(`faults: ${mix.kinds.join(' ')}; aimed at: ${mix.steps.join(' ') || 'nothing'}`);
  }

  async run() {
    const { scene, mix } = this;
    for (const step of mix.steps) void this.#aimAt(step);
    await scene.scheduler.sleep(scene.between(0, 0.5) * scene.paceMs);
    while (this.active) {
      this.#strike(this.#target());
      // The short waits land in the middle of whatever the last fault set off.
      if (scene.chance(0.25)) await this.#afterEvents(scene.between(1, 120));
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
    // The same kind each time, so that a run tries one fault at one step in many states.
    const kind = scene.pick(this.mix.kinds);
    while (this.active) {
      await scheduler.sleep(scene.between(0, scene.pick([0.1, 1, 2]) * scene.paceMs));
      let step: Step;
      for (let skipped = scene.pick([0, 0, 1, 2]); this.active && skipped >= 0; skipped--)
        step = await this.#steps.next(name);
      const timing = scene.pick(['at once', 'in flight', 'in flight', 'soon after']);
      if (timing === 'in flight') await scheduler.sleep(scene.between(0, 1.5 * network.delayMs));
      if (timing === 'soon after') await this.#afterEvents(scene.between(1, 12));
      if (!this.active) return;
      scene.note(`after ${name} at ${step.from}:`);
      this.#strike(this.#target(step), scene.chance(0.7) ? kind : undefined);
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
