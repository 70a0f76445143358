import type { ProtocolKind } from '../../../orb/object/group-services.js';
import { attributeMismatch } from '../../policy/attributes.js';
import type { VotingRules } from '../../policy/services-policy.js';
import {
  ATTRIBUTES_LABEL,
  has,
  incarnationOf,
  labelOf,
  type Proposal,
  type QueuedProposal,
  type ServicesParticipant,
  type ServicesState,
} from './protocol.js';

// Which protocol runs next, and which may not run at all.

export interface Refusal {
  readonly why: 'collision' | 'full' | 'unfit' | 'out';
  readonly reason: string;
}

export const MAX_WAITING = 64;
const URGENT: readonly ProtocolKind[] = ['expel', 'source', 'join'];

export function proposalOf(rules: VotingRules, kind: ProtocolKind, details: Partial<Proposal>): Proposal {
  const { phaseTimeoutMs, defaultVote, voteOn } = rules;
  const blank = { subjects: [], state: [], attributes: [], message: [] };
  return { kind, ...blank, voted: voteOn.includes(kind), phaseTimeoutMs, defaultVote, ...details };
}

/** The next protocol to run. Changes that the view has already had come first, with each kind in one batch. */
export function nextItem(rules: VotingRules, servicesState: ServicesState): QueuedProposal | undefined {
  const { members, present, leaving, waiting } = servicesState;
  const own = (
    kind: ProtocolKind,
    subjects: readonly ServicesParticipant[],
    details?: Partial<Proposal>,
  ): QueuedProposal | undefined =>
    subjects.length > 0
      ? { proposal: proposalOf(rules, kind, { subjects, ...details }), proposedBy: [], ticket: 0 }
      : undefined;
  const gone = members.filter(({ id }) => !has(present, id));
  const failed = gone.filter(({ id }) => !leaving.includes(id));
  // Only the member that bootstraps the group enters a view without a join protocol, and no other member could vote.
  const bootstrappers = present.filter(
    (participant) => !has(members, participant.id) && !expulsionOf(servicesState, participant),
  );
  // A source update that casts out no member is not urgent. Otherwise a source whose state value keeps changing would
  // starve joins and proposals.
  const urgent = waiting.filter(({ proposal }) => proposal.kind !== 'source' || proposal.subjects.length > 0);
  return (
    own('failure', failed) ??
    own('leave', gone) ??
    own('join', bootstrappers, { voted: false }) ??
    URGENT.flatMap((kind) => urgent.filter(({ proposal }) => proposal.kind === kind))[0] ??
    waiting[0]
  );
}

/** Why a proposal may not be queued. One that waited for another's vote would be based on an outdated state. */
export function refusalToQueue({ running, waiting }: ServicesState, { kind }: Proposal): Refusal | undefined {
  if (!URGENT.includes(kind)) {
    const conflicting = [...running.map(({ item }) => item), ...waiting].find(
      ({ proposal, proposedBy }) => proposal.voted && proposedBy.length > 0 && !URGENT.includes(proposal.kind),
    );
    const whose =
      conflicting && `the ${conflicting.proposal.kind} proposal of ${conflicting.proposedBy[0]?.address ?? ''}`;
    if (whose) return { why: 'collision', reason: `${whose} is still undecided; propose again after its outcome` };
  }
  // A sponsor has one joiner at a time, so joins need no limit.
  if (
    kind === 'join' ||
    hasRoom(
      waiting.map(({ proposal }) => proposal),
      kind,
    )
  )
    return undefined;
  return { why: 'full', reason: `${MAX_WAITING} protocols are already queued; propose again later` };
}

/** Expulsions have their own limit, since an expulsion may be the only way to unblock the other proposals. */
export function hasRoom(queued: readonly Proposal[], kind: ProtocolKind): boolean {
  return queued.filter((each) => (each.kind === 'expel') === (kind === 'expel')).length < MAX_WAITING;
}

/** Why a proposal at the head of the queue may not begin. */
export function refusalToBegin(
  servicesState: ServicesState,
  { proposal, proposedBy }: QueuedProposal,
): Refusal | undefined {
  const { kind, subjects } = proposal;
  const [joiner] = subjects;
  let reason: string | undefined;
  if (kind === 'join' && joiner && !has(servicesState.present, joiner.id)) {
    const stated = labelOf(joiner, ATTRIBUTES_LABEL) ?? '{}';
    reason = expulsionOf(servicesState, joiner)?.reason ?? attributeMismatch(stated, servicesState.attributes);
  } else if (proposedBy.some((participant) => expulsionOf(servicesState, participant))) {
    return { why: 'out', reason: 'the proposer was expelled while the proposal was queued' };
  } else if (kind === 'expel' && servicesState.members.every((member) => isAmong(subjects, member))) {
    reason = 'the expulsion would leave no member; make the last member leave, or destroy the group';
  }
  return reason === undefined ? undefined : { why: 'unfit', reason };
}

/** Also true if the member has since joined again under another id. */
export function isAmong(participants: readonly ServicesParticipant[], member: ServicesParticipant): boolean {
  return participants.some((participant) => incarnationOf(participant) === incarnationOf(member));
}

export function expulsionOf(
  { expelled }: ServicesState,
  member: ServicesParticipant,
): ServicesState['expelled'][number] | undefined {
  return expelled.find(({ incarnation }) => incarnation === incarnationOf(member) || incarnation === member.id);
}
