import { LEASE_MARGIN } from '../timing.js';

/**
 * The leases between this process and one peer.
 *
 * A lease is the giver's promise not to help exclude the holder from any group until the lease ends. To withdraw the
 * promise, the giver starts a new term and waits for the leases of the old term to end. Each group then confirms the
 * leases of the new term for its members, except the group that is excluding the holder.
 */
export class Leases {
  /** The term under which this process gives leases. */
  givenTerm: number;
  /** When the last lease that this process gave ends, on its monotonic clock. */
  givenUntil = -Infinity;
  /** The term of the lease that this process holds. */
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

  /** Records a lease from the peer. Returns true if the lease starts a new term, or follows a lapse. */
  take(term: number, until: number, now: number): boolean {
    const changed = !this.holds(term, now);
    this.heldTerm = term;
    this.#heldUntil = until;
    return changed;
  }

  holds(term: number | undefined, now: number): boolean {
    return now < this.heldUntil(term);
  }

  /** When the last lease of that term ends, on this process's `LeaseClock`. */
  heldUntil(term: number | undefined): number {
    return term === this.heldTerm ? this.#heldUntil : -Infinity;
  }
}
