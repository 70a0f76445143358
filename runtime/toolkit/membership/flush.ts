import type { Clock, Timer } from '../../../orb/environment.js';
import type { OfKind } from '../../../orb/link/message.js';
import type { Order } from '../order/order.js';
import type { MembershipFrame, Tell } from './protocol.js';
import type { Roster } from './roster.js';

/**
 * Guarantee: a member that answers a flush holds still, and those left out can no longer rely on its lease.
 *
 * Whatever any member has delivered, all hold. So the least that the participants hold is a safe end for the view,
 * and a flush need move no casts.
 */
export class Flush {
  readonly #clock: Clock;
  readonly #roster: Roster;
  readonly #order: Order;
  readonly #tell: Tell;
  /** The members that we are helping to exclude from this view, and when their leases end. */
  readonly #shunned = new Map<string, number>();
  /** By proposer. */
  readonly #answers = new Map<string, Timer>();

  constructor(clock: Clock, roster: Roster, order: Order, tell: Tell) {
    this.#clock = clock;
    this.#roster = roster;
    this.#order = order;
    this.#tell = tell;
  }

  shuns(member: string): boolean {
    return this.#shunned.has(member);
  }

  onFlush(proposer: string, frame: OfKind<MembershipFrame, 'flush'>): void {
    this.#order.wedge();
    this.#answers.get(proposer)?.cancel();
    let safeAt = -Infinity;
    for (const { id } of this.#roster.others) {
      if (frame.participants.includes(id) || this.#roster.isDead(id)) continue;
      const leaseEnd = this.#shunned.get(id) ?? this.#roster.revoke(id);
      this.#shunned.set(id, leaseEnd);
      safeAt = Math.max(safeAt, leaseEnd);
    }
    const waitMs = safeAt - this.#clock.now();
    if (waitMs < 0) return this.#tell(proposer, { kind: 'flushed', attempt: frame.attempt, ...this.#order.holding });
    // A timer may fire early, so the time is checked again.
    this.#answers.set(
      proposer,
      this.#clock.after(waitMs + 1, () => this.onFlush(proposer, frame)),
    );
  }

  stop(): void {
    for (const timer of this.#answers.values()) timer.cancel();
  }
}
