import { WINDOW_BYTES } from '../limits.js';

/** The calls that a caller would have to send again if it left its contact. */
export interface InFlight {
  readonly bytes: number;
  /** The turn of the oldest. Infinity if there is none. */
  readonly oldest: number;
}

/**
 * How many times the usual silence a caller bears from its contact.
 *
 * Large arguments or results can themselves keep a member too busy to answer, and sending the call again keeps it
 * busier. So the wait grows with the bytes at stake, and doubles each time that the same call outlasts it.
 */
export class FailoverTimeout {
  readonly #inFlight: () => InFlight;
  /** The turn of the call that last outlasted the wait, and the wait that it has earned. */
  #outlasted = { oldest: Infinity, factor: 1 };

  constructor(inFlight: () => InFlight) {
    this.#inFlight = inFlight;
  }

  get factor(): number {
    const { bytes, oldest } = this.#inFlight();
    const earned = oldest === this.#outlasted.oldest ? this.#outlasted.factor : 1;
    return Math.max(earned, Math.floor(bytes / WINDOW_BYTES));
  }

  ranOut(): void {
    const { oldest } = this.#inFlight();
    if (oldest < Infinity) this.#outlasted = { oldest, factor: this.factor * 2 };
  }
}
