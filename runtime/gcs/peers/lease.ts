import { LEASE_MARGIN } from '../timing.js';

/**
 * The leases between this process and one peer. A lease is the giver's promise not to help exclude the holder from any
 * group until it runs out. To get out of that promise the giver starts a new term, and waits for the leases of the
 * old one to end. Each group then vouches for its members under the new term, unless it is the one that is excluding.
 */
export class Leases {
  /** The term that we give leases under. */
  givenTerm: number;
  /** When the last lease that we gave ends, on our clock. */
  givenUntil = -Infinity;
  /** The term of the lease that we hold. */
  heldTerm: number | undefined;
  #heldUntil = -Infinity;
  readonly #newTerm: () => number;

  constructor(newTerm: () => number) {
    this.#newTerm = newTerm;
    this.givenTerm = newTerm();
  }

  give(now: number, leaseMs: number): void {
    this.givenUntil = Math.max(this.givenUntil, now + leaseMs * LEASE_MARGIN);
  }

  /** Returns the time from which the peer can rely on no lease of an earlier term. */
  revoke(): number {
    this.givenTerm = this.#newTerm();
    return this.givenUntil;
  }

  /** Returns whether that is news: a new term, or a lease after a lapse. */
  take(term: number, until: number, now: number): boolean {
    const news = !this.holds(term, now);
    this.heldTerm = term;
    this.#heldUntil = until;
    return news;
  }

  holds(term: number | undefined, now: number): boolean {
    return now < this.heldUntil(term);
  }

  /** When the last lease of that term ends, on our `LeaseClock`. */
  heldUntil(term: number | undefined): number {
    return term === this.heldTerm ? this.#heldUntil : -Infinity;
  }
}
