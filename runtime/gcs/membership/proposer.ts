import type { Timer } from '../../../orb/environment/environment.js';
import type { Decider } from '../consensus/engine.js';
import { successorOf } from '../decision.js';
import { commonEnd, type FlushReport } from '../order/order.js';
import type { Port } from '../port.js';
import { changedVoters, isQuorate, keepsQuorum, rescuedQuorum, withQuorum, type Quorum } from '../quorum.js';
import { absentees, registerWithout, withMember, type Registration } from '../register.js';
import type { GroupMember, GroupView } from '../view.js';
import type { MemberLiveness } from './member-liveness.js';
import type { Tell } from './protocol.js';

/** What this member itself wants of the next view. */
export interface ViewChangeIntent {
  readonly leaving: boolean;
  /** This member is leaving and will not join again, so the group cannot get its state back. */
  readonly forGood: boolean;
  readonly joiner: Omit<GroupMember, 'since'> | undefined;
  /** The ids of registered members that are gone for good. */
  readonly struck: readonly string[];
  /** It wants a new view with the same members, because its sequencer is nearly full. */
  readonly renewal: boolean;
  /** An operator has given up on the missing members, which are known to have reached this view. */
  readonly rescuedAfter: number | undefined;
  /** It is rank 0, and knows that every member has stored the view. */
  readonly stored: boolean;
  /** It has answered a flush, so the view must end even if nothing is wrong any more. */
  readonly wedged: boolean;
  /** It cannot follow the order. If it can reach the engine all the same, the view's journal is lost to everyone. */
  readonly orderLost: boolean;
}

interface Attempt {
  readonly number: number;
  readonly participants: readonly string[];
  readonly held: Map<string, FlushReport>;
  readonly deadline: number;
}

/**
 * Guarantee: a view that has to end does, whenever the engine permits.
 *
 * There is no coordinator to elect. Any member that sees the need proposes, after a pause that grows with its rank,
 * and holds back while another is at it. Two at once are safe, since the engine decides only once.
 */
export class Proposer {
  /** Why this member and those that it can reach may not go on alone. */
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
  /** The member to or from which frames may have been lost. */
  #brokenLink: string | undefined;
  #timer: Timer | undefined;

  constructor(port: Port, liveness: MemberLiveness, decider: Decider, tell: Tell, wishes: () => ViewChangeIntent) {
    this.#port = port;
    this.#liveness = liveness;
    this.#decider = decider;
    this.#tell = tell;
    this.#intent = wishes;
  }

  review(): void {
    const { leaving, forGood, joiner, struck, renewal, rescuedAfter, stored, wedged, orderLost } = this.#intent();
    const upkeep = this.#struck(struck).length > 0 || this.#decider.forgotten === true || this.#timeStep !== undefined;
    const rescued = rescuedAfter !== undefined;
    const revote = this.#port.view.quorum !== undefined && (rescued || (stored && this.#votersDue));
    const ownWish = leaving || renewal || joiner !== undefined || upkeep || revote;
    const mustEnd = wedged || orderLost || this.#brokenLink !== undefined;
    this.#timer?.cancel();
    this.blocked = undefined;
    if (this.#liveness.allHealthy && !ownWish && !mustEnd) return this.#rest();

    const { view, self, timing, environment } = this.#port;
    const participants = this.#liveness.clique(view.members, orderLost);
    const missing = this.#missing(participants);
    const quorate = rescued || keepsQuorum(view, participants);
    // An empty view would end the group, although an unreachable member may be alive with every acknowledged call.
    const losesState = forGood && participants.length === 1 && !missing.every((id) => this.#liveness.isDead(id));
    if (!quorate || losesState || !this.#decider.permits(participants, this.#liveness.confirmedDead)) {
      const count = `${participants.length} of the ${view.members.length} members of view ${view.id}`;
      this.blocked = `only ${count} are in touch: ${this.#liveness.explain(missing)}`;
      return this.#rest();
    }
    const forced = missing.length > 0 || mustEnd;
    if (!forced && !ownWish) return this.#rest();
    // The group serves while a change that is only wished for waits for the engine.
    if (forced && this.#decider.problem !== undefined)
      this.blocked = `the view must change, but ${this.#decider.problem}`;

    const now = environment.clock.now();
    const key = participants.join();
    if (this.#plan?.key !== key) this.#plan = { key, since: now };
    if (this.#attempt?.participants.join() === key && now < this.#attempt.deadline) return;
    this.#attempt = undefined;
    // A link that is down will soon be up again, or its member suspected or proved dead.
    if (!participants.every((id) => this.#liveness.connected(id))) return;

    // A suspicion gets a heartbeat to clear, as it does when the links of a healed network come back one by one.
    const doubtMs = missing.every((id) => this.#liveness.isDead(id)) ? 0 : timing.heartbeatMs;
    const turnMs = ownWish ? 0 : participants.indexOf(self) * timing.heartbeatMs;
    const waitMs = Math.max(this.#plan.since + doubtMs, this.#rivalUntil(participants)) + turnMs - now;
    const urgent = (leaving || mustEnd) && !orderLost;
    if (waitMs > 0) this.#timer = environment.clock.after(waitMs, () => this.review());
    else if (
      this.#decider.ready?.({ participants, confirmedDead: this.#liveness.confirmedDead, urgent, rescued }) ??
      true
    )
      this.#begin(participants, now);
  }

  yieldTo(rival: string): void {
    if (rival === this.#port.self) return;
    const until = this.#port.environment.clock.now() + this.#attemptMs;
    this.#rival = { id: rival, until };
  }

  onOutbid(rival: string): void {
    this.#attempt = undefined;
    // If the rival is out of our reach, the pause that a new plan starts with is what lets it finish.
    this.#plan = undefined;
    this.yieldTo(rival);
    this.review();
  }

  onLinkBroke(member: string): void {
    this.#brokenLink = member;
    if (this.#attempt?.participants.includes(member)) this.#attempt = undefined;
  }

  onFlushed(sender: string, number: number, held: FlushReport): void {
    const attempt = this.#attempt;
    if (attempt?.number !== number || !attempt.participants.includes(sender)) return;
    attempt.held.set(sender, held);
    if (attempt.held.size < attempt.participants.length) return;

    const { view, self } = this.#port;
    const { leaving, joiner, struck, renewal, rescuedAfter } = this.#intent();
    const members = view.members.filter((member) => attempt.participants.includes(member.id));
    const missing = this.#missing(attempt.participants);
    const reasons = missing.length > 0 ? [this.#liveness.explain(missing)] : [];
    if (leaving) {
      const [leaver] = members.splice(attempt.participants.indexOf(self), 1);
      reasons.push(`${leaver?.address ?? self} left`);
    }
    const gone = this.#struck(struck);
    reasons.push(...gone.map(({ name, address }) => `${name || address} was struck off`));
    const unregistered = [...gone.map(({ id }) => id), ...(leaving ? [self] : [])];
    const registered = registerWithout(view.registered ?? [], missing, unregistered);
    let next: GroupView = { ...successorOf(view), members, registered };
    if (rescuedAfter !== undefined) {
      next = { ...next, forced: true };
      if (rescuedAfter > view.id)
        next = { ...next, id: rescuedAfter + 1, skipped: { first: next.id, last: rescuedAfter } };
      reasons.push('an operator rescued the group');
    }
    const timeStep = this.#timeStep;
    if (!leaving && joiner && missing.length === 0) {
      next = withMember(next, joiner);
      reasons.push(`${joiner.address} joined`);
    } else if (timeStep !== undefined) {
      next = { ...next, timeStep };
      reasons.push(`the group's time was set forward by ${Math.round(timeStep / 1000)} s, to the members' clocks`);
    }
    if (renewal) reasons.push("the view's journal was nearly full");
    const quorum = this.#nextQuorum(next);
    if (quorum?.voters.length !== view.quorum?.voters.length && reasons.length === 0)
      reasons.push('its voters changed');
    next = withQuorum(next, quorum, isQuorate(view) && !next.forced);
    const reason = reasons.join(', ') || 'a link broke, or a view change was cut short';
    const lost = view.members.filter((member) => missing.includes(member.id)).map(({ address }) => address);
    this.#decider.propose({ view: next, ...commonEnd([...attempt.held.values()]), reason, lost }, attempt.participants);
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #rest(): void {
    this.#plan = this.#attempt = undefined;
  }

  /** Long enough for leases to run out, and a few round trips. */
  get #attemptMs(): number {
    return this.#port.timing.failureTimeoutMs * 1.5;
  }

  get #votersDue(): boolean {
    const { view } = this.#port;
    return view.quorum !== undefined && isQuorate(view) && changedVoters(view.quorum, view.members) !== undefined;
  }

  /** A joiner has caught up in this view, which shows that every member has stored it. */
  #nextQuorum(next: GroupView): Quorum | undefined {
    const { view } = this.#port;
    const { quorum } = view;
    const { stored } = this.#intent();
    if (!quorum) return undefined;
    if (next.forced) return rescuedQuorum(quorum, next.id);
    const whole = view.members.every(({ id }) => next.members.some((member) => member.id === id));
    const mayChange = whole && isQuorate(view) && (stored || next.members.length > view.members.length);
    return { ...quorum, voters: (mayChange ? changedVoters(quorum, next.members) : undefined) ?? quorum.voters };
  }

  get #timeStep(): number | undefined {
    const { view, self, groupClock } = this.#port;
    return view.members[0]?.id === self ? groupClock.wantedStepMs : undefined;
  }

  /** Those that have come back meanwhile have new ids. */
  #struck(ids: readonly string[]): Registration[] {
    return ids.length === 0 ? [] : absentees(this.#port.view).filter(({ id }) => ids.includes(id));
  }

  #missing(participants: readonly string[]): string[] {
    const present = new Set(participants);
    return this.#port.view.members.map(({ id }) => id).filter((id) => !present.has(id));
  }

  #rivalUntil(participants: readonly string[]): number {
    const rival = this.#rival;
    return rival && participants.includes(rival.id) ? rival.until : -Infinity;
  }

  #begin(participants: readonly string[], now: number): void {
    const number = ++this.#attempts;
    this.#attempt = { number, participants, held: new Map(), deadline: now + this.#attemptMs };
    const frame = { kind: 'flush', attempt: number, participants, dead: this.#liveness.dead } as const;
    for (const id of participants) this.#tell(id, frame);
  }
}
