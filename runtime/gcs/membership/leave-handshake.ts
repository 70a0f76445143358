import type { Clock } from '../../../orb/environment/environment.js';
import type { Decision } from '../decision.js';
import type { MemberLiveness } from './member-liveness.js';
import type { MembershipFrame, Tell } from './protocol.js';

/** Keeps a member that has left running until the other members have installed the view without it. */
export class LeaveHandshake {
  readonly phase = 'leaving';
  readonly decision: Decision;
  /** The frame that tells another member of the decision. */
  readonly install: MembershipFrame;
  readonly #unconfirmed: Set<string>;
  readonly #clock: Clock;
  readonly #deadline: number;

  constructor(decision: Decision, install: MembershipFrame, clock: Clock, timeoutMs: number) {
    this.decision = decision;
    this.install = install;
    this.#unconfirmed = new Set(decision.view.members.map(({ id }) => id));
    this.#clock = clock;
    this.#deadline = clock.now() + timeoutMs;
  }

  onInstalled(member: string): void {
    this.#unconfirmed.delete(member);
  }

  get unconfirmed(): readonly string[] {
    return [...this.#unconfirmed];
  }

  /** Returns whether the handshake is over. With `tell`, it asks the unconfirmed members again. */
  review(liveness: MemberLiveness, tell: Tell | undefined): boolean {
    const waitingFor = this.unconfirmed.filter((id) => !liveness.isDead(id));
    if (waitingFor.length === 0 || this.#clock.now() > this.#deadline) return true;
    for (const id of waitingFor) {
      tell?.(id, this.install);
      tell?.(id, { kind: 'probe' });
    }
    return false;
  }
}
