import { sleep } from '../../orb/async/waiting.js';
import type { LedgerGroup, Simulation, Slot } from '../support/simulation.js';
import type * as checkers from '../checkers/subscribers.js';

/** Extends a class of group to record each view and outcome that its servants see, and each member's lifetime. */
export const withStepRecording = (Group: typeof LedgerGroup) =>
  class extends Group {
    readonly steps: checkers.Step[] = [];
    /** When the group first had no member. */
    deadAt = Infinity;
    /** The views in which the last member to be cast out restarted the group. Protocol ids start again at each. */
    readonly restarts: number[] = [];

    constructor(
      sim: Simulation,
      addresses: string[],
      services: boolean,
      readonly lifetimes: Map<string, checkers.MemberLifetime>,
    ) {
      super(sim, addresses);
      this.expected = /has no member of the source|the group rejected it/;
      this.instrument = (servant, process) => {
        const [startedAt, events] = [sim.instant(), this.history.replicas.at(-1)];
        let viewId = 0;
        const note = (step) =>
          this.steps.push({ subjects: [], state: null, sourceState: null, ...step, at: sim.instant() });
        const viewChange = servant.view_change.bind(servant);
        servant.view_change = async (view) => {
          const self = view.members[view.rank].id;
          if (viewId > 0 && view.members.length === 1 && !lifetimes.has(self) && !this.checkpointBytes) {
            this.restarts.push(view.id);
            events.push({
              kind: 'restored',
              at: sim.instant(),
              size: servant.entries.length,
              entries: [...servant.entries],
            });
          }
          if (!lifetimes.has(self))
            lifetimes.set(self, { startedAt, crashedAt: Infinity, diedInView: false, process, viewId: 0 });
          lifetimes.get(self).viewId = viewId = view.id;
          await viewChange(view);
          if (!services) note({ ...view, kind: 'view' });
        };
        servant.$outcome = (outcome) =>
          void note({ ...outcome, id: outcome.id + 1e6 * this.restarts.filter((id) => id <= viewId).length });
        servant.$vote = () => sleep(process.clock, sim.between(0, sim.pick([5, 500]))).then(() => 'approve');
      };
    }

    override crash(slot: Slot, powerCut?: boolean) {
      for (const lifetime of this.lifetimes.values()) {
        if (lifetime.process === slot.process)
          Object.assign(lifetime, { crashedAt: this.sim.instant(), diedInView: lifetime.viewId === this.latest.id });
      }
      super.crash(slot, powerCut);
      this.noteDeath();
    }

    override onLog(line) {
      super.onLog(line);
      this.noteDeath();
    }

    noteDeath() {
      if (this.steps.length > 0 && !this.slots.some(({ inView }) => inView))
        this.deadAt = Math.min(this.deadAt, this.sim.instant());
    }
  };
