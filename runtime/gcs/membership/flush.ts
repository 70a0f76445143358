import type { Clock, Timer } from '../../../orb/environment/environment.js';
import type { OfKind } from '../../../orb/wire/message.js';
import type { Order } from '../order/order.js';
import type { MemberLiveness } from './member-liveness.js';
import type { MembershipFrame, Tell } from './protocol.js';

/**
 * Answers the flush requests of one view.
 *
 * Guarantee: a member that answers a flush accepts no further casts, and the excluded members can no longer rely on its
 * lease.
 *
 * Every member holds every cast that any member has delivered. So the least that the participants hold is a safe end
 * for the view, and a flush needs to transfer no casts.
 */
export class Flush {
  readonly #clock: Clock;
  readonly #liveness: MemberLiveness;
  readonly #order: Order;
  readonly #tell: Tell;
  /** The members that this member is helping to exclude from this view, and when their leases end. */
  readonly #excluding = new Map<string, number>();
  /** The timers of the answers that wait for a lease to end, by proposer. */
  readonly #answers = new Map<string, Timer>();

  constructor(clock: Clock, liveness: MemberLiveness, order: Order, tell: Tell) {
    this.#clock = clock;
    this.#liveness = liveness;
    this.#order = order;
    this.#tell = tell;
  }

  isExcluding(member: string): boolean {
    return this.#excluding.has(member);
  }

  onFlush(proposer: string, frame: OfKind<MembershipFrame, 'flush'>): void {
    this.#order.wedge();
    this.#answers.get(proposer)?.cancel();
    let safeAt = -Infinity;
    for (const { id } of this.#liveness.others) {
      if (frame.participants.includes(id) || this.#liveness.isDead(id)) continue;
      const leaseEnd = this.#excluding.get(id) ?? this.#liveness.revoke(id);
      this.#excluding.set(id, leaseEnd);
      safeAt = Math.max(safeAt, leaseEnd);
    }
    const waitMs = safeAt - this.#clock.now();
    if (waitMs < 0)
      return this.#tell(proposer, { kind: 'flushed', attempt: frame.attempt, ...this.#order.flushReport });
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
