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

// How an update from a source group changes the target's `ServicesState`. The result is the same on every member.

/** The label in which a target's member states the anchor that its site had in the source when it joined. */
export const ANCHOR_LABEL = 'anchor';

/**
 * The update that the target still needs, if any: the source's state value, and the members that have lost their
 * source.
 */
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

/**
 * A later update replaces a queued one. A member that has failed in between is removed by the failure protocol instead.
 */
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

/** Unlike an expulsion, this bans the member's id and not its incarnation, so the servant may join again. */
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

/** The participants that are members, and that the running protocol is not casting out. */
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
