import type { WatchedState } from '../../../orb/protocol/subscription-messages.js';
import {
  CAST_OUT_CODE,
  has,
  labelOf,
  type Proposal,
  type QueuedProposal,
  type ServicesParticipant,
  type ServicesState,
} from './protocol.js';

// What news of its source does to a target's standing. All of it is the same on every member.

/** The label in which a target's member states the anchor that its site had in the source when it joined. */
export const ANCHOR_LABEL = 'anchor';

/** What the target has yet to be told, if anything: the source's state value, and whom that leaves without a source. */
export function sourceUpdateFor(
  target: ServicesState,
  { sites, state }: Pick<WatchedState, 'sites' | 'state'>,
): Pick<Proposal, 'subjects' | 'message'> | undefined {
  const anchors = new Set(sites.map(({ anchor }) => anchor));
  const queued = target.waiting.flatMap(castOutBy);
  const subjects = remainingMembers(target, target.members).filter(
    (participant) => !anchors.has(labelOf(participant, ANCHOR_LABEL) ?? ''),
  );
  const known = same(state, target.source) && subjects.every(({ id }) => has(queued, id));
  return known ? undefined : { subjects, message: state };
}

/** News that waits its turn gives way to later news. A member that has failed meanwhile goes by that protocol instead. */
export function afterSourceUpdate(target: ServicesState, serial: number, update: Proposal): Partial<ServicesState> {
  const subjects = remainingMembers(target, update.subjects);
  if (subjects.length === 0 && same(update.message, target.source)) return { serial };
  const others = target.waiting.filter(({ proposal }) => proposal.kind !== 'source');
  return {
    serial,
    source: update.message,
    waiting: [...others, { proposal: { ...update, subjects }, proposedBy: [], ticket: 0 }],
  };
}

/** Unlike an expulsion it bars the member's id and not its stay, so the servant may join again. */
export function afterCastOut(
  { members, expelled, present }: ServicesState,
  subjects: readonly ServicesParticipant[],
): Partial<ServicesState> {
  return {
    members: members.filter(({ id }) => !has(subjects, id)),
    expelled: [
      ...expelled.filter(({ incarnation, reason }) => reason !== CAST_OUT_CODE || has(present, incarnation)),
      ...subjects.map(({ id }) => ({ incarnation: id, reason: CAST_OUT_CODE })),
    ],
  };
}

export function isCastOut({ expelled }: ServicesState, id: string): boolean {
  return expelled.some(({ incarnation }) => incarnation === id);
}

function castOutBy({ proposal }: QueuedProposal): readonly ServicesParticipant[] {
  return proposal.kind === 'source' ? proposal.subjects : [];
}

/** Those that are members, and not already on their way out. */
function remainingMembers(
  { members, present, running }: ServicesState,
  participants: readonly ServicesParticipant[],
): ServicesParticipant[] {
  const going = running.flatMap(({ item }) => castOutBy(item));
  return participants.filter(({ id }) => has(members, id) && has(present, id) && !has(going, id));
}

function same([a]: readonly Uint8Array[], [b]: readonly Uint8Array[]): boolean {
  return a && b ? Buffer.compare(a, b) === 0 : a === b;
}
