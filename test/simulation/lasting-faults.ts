import type { Simulation } from '../support/simulation.js';

interface LastingFault {
  readonly description: string;
  /** Sets its cuts and delays. It is called again whenever another fault ends. */
  readonly impose?: () => void;
  readonly undo?: () => void;
}

/** The faults that are in force. Each ends at its own time, so that they overlap in every way. */
export class LastingFaults {
  readonly #sim: Simulation;
  readonly #current = new Set<LastingFault>();

  constructor(sim: Simulation) {
    this.#sim = sim;
  }

  get count() {
    return this.#current.size;
  }

  /** From too short to be noticed, through about a failure timeout, to most of the run. */
  anyLengthMs() {
    const { failureTimeoutMs, paceMs, pick, between } = this.#sim;
    return between(0.3, 1) * pick([failureTimeoutMs * 0.3, failureTimeoutMs * 2, paceMs * 3, paceMs * 3, paceMs * 6]);
  }

  begin(fault: LastingFault, lengthMs = this.anyLengthMs()) {
    this.#sim.note(`${fault.description}, for ${lengthMs.toFixed(0)} ms`);
    this.#current.add(fault);
    fault.impose?.();
    this.#sim.scheduler.after(lengthMs, () => this.#end(fault));
  }

  endAll() {
    for (const fault of this.#current) this.#end(fault);
  }

  #end(fault: LastingFault) {
    if (!this.#current.delete(fault)) return;
    this.#sim.note(`over: ${fault.description}`);
    this.#sim.network.heal();
    for (const other of this.#current) other.impose?.();
    fault.undo?.();
  }
}
