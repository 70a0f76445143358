import { sleep } from '../../orb/async/waiting.js';
import { mayServe } from '../checkers/history.js';
import { checkStack, type StackHistory } from '../checkers/stacks.js';
import type { LedgerGroup, Simulation } from '../support/simulation.js';

/**
 * Gives a group layers that split and alter every frame, and now and then throw or corrupt a frame. The members also
 * send messages to one another, ask for stability, and delay or deny joiners.
 */
export class LayerWorkload {
  readonly stack: string;
  readonly #sim: Simulation;
  readonly #group: LedgerGroup;
  readonly #history: StackHistory = { sent: [], received: [], views: [], granted: [], reports: [] };
  #faultsActive = () => false;

  constructor(sim: Simulation, group: LedgerGroup, ordering: string) {
    this.stack = `${ordering.toUpperCase()}:MBRSHIP:SHRED:FLAKY:FRAG(size=256):COM`;
    this.#sim = sim;
    this.#group = group;
    const faultRate = sim.pick([0, 0.0003, 0.003]);
    const fails = () => {
      if (!this.#faultsActive() || !sim.chance(faultRate)) return false;
      sim.faults.onDisturbance(group.slots.map(({ address }) => address));
      return true;
    };
    const flip = (bytes) => new Uint8Array(bytes).map((byte) => ~byte);
    const flaky = (bytes) => {
      if (fails()) throw new Error('planted');
      return fails() ? flip(bytes) : bytes;
    };
    sim.layers = {
      SHRED: class {
        down(frame) {
          const cut = Math.floor(sim.between(0, frame.length));
          return [flip(frame.subarray(cut)), frame.subarray(0, cut)];
        }
        up = ([end, start]) => Buffer.concat([start, flip(end)]);
      },
      FLAKY: class {
        down = flaky;
        up = ([piece]) => flaky(piece);
      },
    };
    group.expected = /: planted$|FLAKY:FRAG did not give back/;
    group.instrument = (servant, process) => this.#instrument(servant, process);
  }

  /** Sends messages while `active`. With `harmless`, the layers never fail and no joiner is denied. */
  async run(active: () => boolean, harmless: boolean) {
    const sim = this.#sim;
    this.#faultsActive = () => active() && !harmless;
    while (active()) {
      const { membership } = sim.pick(this.#group.slots);
      if (membership?.view) void (sim.chance(0.8) ? this.#send(membership) : this.#ask(membership)).catch(this.#failed);
      await sim.scheduler.sleep(sim.between(0, sim.pick([0.002, 0.05]) * sim.failureTimeoutMs));
    }
  }

  problems() {
    // Only in total order can the positions of two members be compared.
    return checkStack({ ...this.#history, ...(this.stack.startsWith('TOTAL') ? {} : { reports: [] }) });
  }

  #instrument(servant, process) {
    const sim = this.#sim;
    const { granted, received, views } = this.#history;
    const viewChange = servant.view_change.bind(servant);
    let view;
    servant.view_change = (next) => {
      const members = next.members.map(({ id }) => id);
      // Not the views of an earlier member, which a data folder replays.
      if (this.#group.slots.some((slot) => slot.process === process && slot.inView && next.id >= slot.firstViewId))
        views.push({ viewId: next.id, members, self: members[next.rank] });
      return viewChange((view = next));
    };
    servant.$receive = (message, sender) =>
      void received.push({ message, sender: sender.id, receiver: view.members[view.rank].id, viewId: view.id });
    servant.$admit = async ({ id }) => {
      await sleep(process.clock, sim.between(0, sim.pick([2, 100])));
      return this.#faultsActive() && sim.chance(0.15) ? 'planted' : granted.push(id) > 0;
    };
  }

  async #send(membership) {
    const { id, members, rank } = membership.view;
    const ranks = [...members.keys()].filter(() => this.#sim.chance(0.6));
    const record = { sender: members[rank].id, viewId: id, receivers: ranks.map((each) => members[each].id) };
    await membership.send(ranks, this.#history.sent.push(record) - 1);
    record.acknowledged = true;
  }

  async #ask(membership) {
    const { scheduler } = this.#sim;
    const start = scheduler.steps;
    const members = await membership.stability();
    // A view without a majority may be abandoned, and its positions with it.
    if (mayServe(this.#group, members)) this.#history.reports.push({ start, end: scheduler.steps, members });
  }

  readonly #failed = (error) => {
    if (!['TRANSIENT', 'TIMEOUT'].includes(error.name)) this.#sim.problems.push(`a member's message: ${error.stack}`);
  };
}
