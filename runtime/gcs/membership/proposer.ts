import type { Timer } from '../../../orb/environment/environment.js';
import type { Decider } from '../consensus/engine.js';
import { commonEnd, type FlushReport } from '../order/order.js';
import type { Port } from '../port.js';
import { keepsQuorum } from '../quorum.js';
import type { MemberLiveness } from './member-liveness.js';
import { nextView, wantsNewView, type ViewChangeIntent } from './next-view.js';
import type { Tell } from './protocol.js';

interface Attempt {
  readonly number: number;
  readonly participants: readonly string[];
  readonly held: Map<string, FlushReport>;
  readonly deadline: number;
}

/**
 * Decides when this member starts a view change, and runs the flush for it.
 *
 * Guarantee: a view that must end does end, whenever the engine permits.
 *
 * No coordinator is elected. Any member that sees the need proposes, after a delay that grows with its rank, and waits
 * while another member is proposing. Two proposers at once are safe, because the engine decides only once.
 */
export class Proposer {
  /** Why this member and the members that it can reach may not continue without the others. */
  blocked: string | undefined;
  readonly #port: Port;
  readonly #liveness: MemberLiveness;
  readonly #decider: Decider;
  readonly #tell: Tell;
  readonly #intent: () => ViewChangeIntent;
  #attempt: Attempt | undefined;
  #attempts = 0;
  #plan: { readonly key: string; readonly since: number } | undefined;
  #rival: { readonly id: string; readonly until: number } | undefined;
  /** Frames to or from some member may have been lost. */
  #linkBroke = false;
  #timer: Timer | undefined;

  constructor(port: Port, liveness: MemberLiveness, decider: Decider, tell: Tell, intent: () => ViewChangeIntent) {
    this.#port = port;
    this.#liveness = liveness;
    this.#decider = decider;
    this.#tell = tell;
    this.#intent = intent;
  }

  /** Decides whether the view should end, and starts a flush when it is this member's turn. */
  review(): void {
    const { view, environment } = this.#port;
    const intent = this.#intent();
    const wanted = wantsNewView(view, intent) || this.#decider.forgotten === true;
    const mustEnd = intent.wedged || intent.orderLost || this.#linkBroke;
    this.#timer?.cancel();
    this.blocked = undefined;
    if (this.#liveness.allHealthy && !wanted && !mustEnd) return this.#dropPlan();

    const participants = this.#liveness.clique(view.members, intent.orderLost);
    const required = participants.length < view.members.length || mustEnd;
    this.blocked = this.#whyTooFew(participants, intent);
    if (this.blocked !== undefined || (!required && !wanted)) return this.#dropPlan();
    // The group keeps serving while a change that is wanted, but not required, waits for the engine.
    if (required && this.#decider.problem !== undefined)
      this.blocked = `the view must change, but ${this.#decider.problem}`;

    const now = environment.clock.now();
    const key = participants.join();
    if (this.#plan?.key !== key) this.#plan = { key, since: now };
    if (this.#attempt?.participants.join() === key && now < this.#attempt.deadline) return;
    this.#attempt = undefined;
    // A link that is down will soon be up again, or its member will be suspected or proved dead.
    if (!participants.every((id) => this.#liveness.connected(id))) return;

    const waitMs = this.#turnAt(participants, this.#plan.since, wanted) - now;
    if (waitMs > 0) {
      this.#timer = environment.clock.after(waitMs, () => this.review());
      return;
    }
    const change = {
      participants,
      confirmedDead: this.#liveness.confirmedDead,
      urgent: (intent.departure !== undefined || mustEnd) && !intent.orderLost,
      rescued: intent.rescuedAfter !== undefined,
    };
    if (this.#decider.ready?.(change) ?? true) this.#startFlush(participants, now);
  }

  yieldTo(rival: string): void {
    if (rival === this.#port.self) return;
    const until = this.#port.environment.clock.now() + this.#attemptMs;
    this.#rival = { id: rival, until };
  }

  onOutbid(rival: string): void {
    this.#attempt = undefined;
    // If this member cannot reach the rival, the delay at the start of a new plan gives the rival time to finish.
    this.#plan = undefined;
    this.yieldTo(rival);
    this.review();
  }

  onLinkBroke(member: string): void {
    this.#linkBroke = true;
    if (this.#attempt?.participants.includes(member)) this.#attempt = undefined;
  }

  onFlushed(sender: string, number: number, held: FlushReport): void {
    const attempt = this.#attempt;
    if (attempt?.number !== number || !attempt.participants.includes(sender)) return;
    attempt.held.set(sender, held);
    if (attempt.held.size < attempt.participants.length) return;

    const { view, self } = this.#port;
    const ids = this.#missing(attempt.participants);
    const next = nextView(view, self, this.#intent(), { ids, reason: this.#liveness.explain(ids) });
    this.#decider.propose({ ...next, ...commonEnd([...attempt.held.values()]) }, attempt.participants);
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #dropPlan(): void {
    this.#plan = this.#attempt = undefined;
  }

  /** The time allowed for one attempt: enough for leases to end, and for a few round trips. */
  get #attemptMs(): number {
    return this.#port.timing.failureTimeoutMs * 1.5;
  }

  /** Why these members may not end the view without the others, if they may not. */
  #whyTooFew(participants: readonly string[], { departure, rescuedAfter }: ViewChangeIntent): string | undefined {
    const { view } = this.#port;
    const missing = this.#missing(participants);
    const quorate = rescuedAfter !== undefined || keepsQuorum(view, participants);
    // An empty view would end the group, although an unreachable member may be alive with every acknowledged call.
    const losesState = departure === 'for good' && participants.length === 1 && !this.#allDead(missing);
    if (quorate && !losesState && this.#decider.permits(participants, this.#liveness.confirmedDead)) return undefined;
    const count = `${participants.length} of the ${view.members.length} members of view ${view.id}`;
    return `only ${count} are in touch: ${this.#liveness.explain(missing)}`;
  }

  /** When this member may flush these participants. It waits for the older members, unless it wants the change itself. */
  #turnAt(participants: readonly string[], plannedAt: number, wanted: boolean): number {
    const { self, timing } = this.#port;
    // A suspicion gets one heartbeat to clear, because the links of a healed network come back one by one.
    const graceMs = this.#allDead(this.#missing(participants)) ? 0 : timing.heartbeatMs;
    const rivalUntil = this.#rival && participants.includes(this.#rival.id) ? this.#rival.until : -Infinity;
    const rankMs = wanted ? 0 : participants.indexOf(self) * timing.heartbeatMs;
    return Math.max(plannedAt + graceMs, rivalUntil) + rankMs;
  }

  #allDead(members: readonly string[]): boolean {
    return members.every((id) => this.#liveness.isDead(id));
  }

  #missing(participants: readonly string[]): string[] {
    const present = new Set(participants);
    return this.#port.view.members.map(({ id }) => id).filter((id) => !present.has(id));
  }

  #startFlush(participants: readonly string[], now: number): void {
    const number = ++this.#attempts;
    this.#attempt = { number, participants, held: new Map(), deadline: now + this.#attemptMs };
    const frame = { kind: 'flush', attempt: number, participants, dead: this.#liveness.dead } as const;
    for (const id of participants) this.#tell(id, frame);
  }
}
