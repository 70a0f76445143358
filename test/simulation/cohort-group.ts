import { asActive, checkCohort } from '../checkers/cohort.js';
import { ErraticLedger, IncrementalLedger } from '../fixtures/erratic-ledger.js';
import { LedgerGroup } from './scene.js';

/** A coordinator-cohort group of ledgers that are not deterministic. */
export class CohortGroup extends LedgerGroup {
  readonly #Servant = this.scene.pick([ErraticLedger, IncrementalLedger, IncrementalLedger]);
  readonly #ballast = this.scene.pick([0, 0, 170_000]);

  create(count?: number, policy = {}) {
    this.scene.note(`coordinator-cohort, with ${this.#Servant.name} and ${this.#ballast} bytes of ballast`);
    return super.create(count, { ...policy, replication: 'coordinator-cohort' });
  }

  newServant(setting) {
    const { scene } = this;
    const complain = (problem) => scene.problems.push(problem);
    return new this.#Servant({ ...setting, random: () => scene.random(), complain, ballast: this.#ballast });
  }

  /** Checks what is particular to it, and leaves a history that the checkers of every group can read. */
  conclude() {
    this.scene.problems.push(...checkCohort(this.history));
    Object.assign(this.history, asActive(this.history));
  }
}
