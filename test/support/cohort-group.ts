import { asActive, checkCohort } from '../checkers/cohort.js';
import { ErraticLedger, IncrementalLedger } from '../fixtures/erratic-ledger.js';
import { LedgerGroup } from './simulation.js';

/** A coordinator-cohort group of ledgers that are not deterministic. */
export class CohortGroup extends LedgerGroup {
  readonly #Servant = this.sim.pick([ErraticLedger, IncrementalLedger, IncrementalLedger]);
  readonly #paddingBytes = this.sim.pick([0, 0, 170_000]);

  create(count?: number, policy = {}) {
    this.sim.note(`coordinator-cohort, with ${this.#Servant.name} and ${this.#paddingBytes} bytes of padding`);
    return super.create(count, { ...policy, replication: 'coordinator-cohort' });
  }

  newServant(deps) {
    const { sim } = this;
    const reportProblem = (problem) => sim.problems.push(problem);
    return new this.#Servant({ ...deps, random: () => sim.random(), reportProblem, paddingBytes: this.#paddingBytes });
  }

  /** A coordinator that was cut off may have run calls that count for nothing. */
  abandon() {
    const cohorts = this.running.filter(({ membership }) => membership?.view?.rank > 0);
    this.history.survivorStates = cohorts.map((slot) => slot.servant.entries);
  }

  /** Runs the coordinator-cohort checkers, and returns histories that the general checkers can read. */
  histories() {
    const histories = super.histories();
    this.sim.problems.push(...histories.flatMap(checkCohort));
    return histories.map(asActive);
  }
}
