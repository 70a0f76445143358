import { successorOf, type Decision, type ViewEnd } from '../decision.js';
import type { Departure } from '../endpoint.js';
import { changedVoters, isQuorate, rescuedQuorum, withQuorum } from '../quorum.js';
import { absentees, registerWithout, withMember } from '../register.js';
import type { GroupMember, GroupView, Quorum, Registration } from '../view.js';

/** What this member itself wants of the next view. */
export interface ViewChangeIntent {
  /** Set if this member is leaving. After a departure for good, the group cannot get its state back from this member. */
  readonly departure: Departure | undefined;
  readonly joiner: Omit<GroupMember, 'since'> | undefined;
  /** The ids of registered members that are gone for good. */
  readonly unregister: readonly string[];
  /** The sequencer is nearly full, and needs a new view even if the members stay the same. */
  readonly renewal: boolean;
  /** An operator has given up on the missing members, which are known to have reached the view with this id. */
  readonly rescuedAfter: number | undefined;
  /** The step that the group's time should take. Only rank 0 asks for one. */
  readonly timeStep: number | undefined;
  /** This member is rank 0, and knows that every member has stored the view. */
  readonly stored: boolean;
  /** This member has answered a flush, so the view must end even if nothing is wrong any more. */
  readonly wedged: boolean;
  /** This member cannot follow the order. If it can still reach the engine, every member has lost the view's journal. */
  readonly orderLost: boolean;
}

/** Whether the intent calls for a new view, although this one could continue. */
export function wantsNewView(view: GroupView, intent: ViewChangeIntent): boolean {
  const { departure, joiner, unregister, renewal, rescuedAfter, timeStep, stored } = intent;
  if (departure !== undefined || joiner !== undefined || renewal || timeStep !== undefined) return true;
  if (absenteesAmong(view, unregister).length > 0) return true;
  if (!view.quorum) return false;
  return (
    rescuedAfter !== undefined || (stored && isQuorate(view) && changedVoters(view.quorum, view.members) !== undefined)
  );
}

/** Builds the view that member `self` proposes after `view`, and says why. `missing` are the members that did not flush. */
export function nextView(
  view: GroupView,
  self: string,
  intent: ViewChangeIntent,
  missing: { readonly ids: readonly string[]; readonly reason: string },
): Omit<Decision, keyof ViewEnd> {
  const { departure, joiner, renewal, rescuedAfter, timeStep } = intent;
  const lost = view.members.filter(({ id }) => missing.ids.includes(id));
  const leavers = view.members.filter(({ id }) => departure !== undefined && id === self);
  const unregistered = absenteesAmong(view, intent.unregister);
  const reasons = [
    ...(lost.length > 0 ? [missing.reason] : []),
    ...leavers.map(({ address }) => `${address} left`),
    ...unregistered.map(({ name, address }) => `${name || address} was unregistered`),
  ];
  const goneForGood = [...unregistered, ...leavers].map(({ id }) => id);
  let next: GroupView = {
    ...successorOf(view),
    members: view.members.filter((member) => !lost.includes(member) && !leavers.includes(member)),
    registered: registerWithout(view.registered ?? [], missing.ids, goneForGood),
  };

  if (rescuedAfter !== undefined) {
    next = { ...next, forced: true };
    if (rescuedAfter > view.id)
      next = { ...next, id: rescuedAfter + 1, skipped: { first: next.id, last: rescuedAfter } };
    reasons.push('an operator rescued the group');
  }
  if (joiner && next.members.length === view.members.length) {
    next = withMember(next, joiner);
    reasons.push(`${joiner.address} joined`);
  } else if (timeStep !== undefined) {
    next = { ...next, timeStep };
    reasons.push(`the group's time was set forward by ${Math.round(timeStep / 1000)} s, to the members' clocks`);
  }
  if (renewal) reasons.push("the view's journal was nearly full");

  const quorum = nextQuorum(view, next, intent.stored);
  if (quorum?.voters.length !== view.quorum?.voters.length && reasons.length === 0)
    reasons.push("the group's voters changed");
  return {
    view: withQuorum(next, quorum, isQuorate(view) && !next.forced),
    reason: reasons.join(', ') || 'a link broke, or a view change was interrupted',
    lost: lost.map(({ address }) => address),
  };
}

/** The voters may change only after every member has stored `view`. A joiner that has caught up in it proves that. */
function nextQuorum(view: GroupView, next: GroupView, stored: boolean): Quorum | undefined {
  const { quorum } = view;
  if (!quorum) return undefined;
  if (next.forced) return rescuedQuorum(quorum, next.id);
  const allStay = view.members.every(({ id }) => next.members.some((member) => member.id === id));
  const mayChange = allStay && isQuorate(view) && (stored || next.members.length > view.members.length);
  return { ...quorum, voters: (mayChange ? changedVoters(quorum, next.members) : undefined) ?? quorum.voters };
}

/** A member that has come back meanwhile has a new id, so it is not among these. */
function absenteesAmong(view: GroupView, ids: readonly string[]): Registration[] {
  return ids.length === 0 ? [] : absentees(view).filter(({ id }) => ids.includes(id));
}
