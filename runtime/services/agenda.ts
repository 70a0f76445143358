import type { ProtocolKind } from '../../orb/group-services.js';
import { mismatch } from './attributes.js';
import {
  ATTRIBUTES_LABEL,
  has,
  labelOf,
  stayOf,
  type Item,
  type Motion,
  type Seat,
  type Standing,
} from './protocol.js';
import type { Rules } from './rules.js';

// Which protocol runs next, and which may not run at all.

export interface Refusal {
  readonly why: 'collision' | 'full' | 'unfit' | 'out';
  readonly reason: string;
}

export const MAX_WAITING = 64;
const URGENT: readonly ProtocolKind[] = ['expel', 'source', 'join'];

export function motionOf(rules: Rules, kind: ProtocolKind, details: Partial<Motion>): Motion {
  const { phaseTimeoutMs, defaultVote, voteOn } = rules;
  const blank = { subjects: [], state: [], attributes: [], message: [] };
  return { kind, ...blank, voted: voteOn.includes(kind), phaseTimeoutMs, defaultVote, ...details };
}

/** What has already happened to the view comes first, each kind in one batch. */
export function nextItem(rules: Rules, standing: Standing): Item | undefined {
  const { members, present, leaving, waiting } = standing;
  const own = (kind: ProtocolKind, subjects: readonly Seat[], details?: Partial<Motion>): Item | undefined =>
    subjects.length > 0 ? { motion: motionOf(rules, kind, { subjects, ...details }), mover: [], ticket: 0 } : undefined;
  const gone = members.filter(({ id }) => !has(present, id));
  const failed = gone.filter(({ id }) => !leaving.includes(id));
  // Only a founder gets into a view unasked, and it has nobody to ask.
  const founders = present.filter((seat) => !has(members, seat.id) && !expulsionOf(standing, seat));
  // A mere reflection waits its turn, or a source whose value never rests would keep joins and proposals out.
  const urgent = waiting.filter(({ motion }) => motion.kind !== 'source' || motion.subjects.length > 0);
  return (
    own('failure', failed) ??
    own('leave', gone) ??
    own('join', founders, { voted: false }) ??
    URGENT.flatMap((kind) => urgent.filter(({ motion }) => motion.kind === kind))[0] ??
    waiting[0]
  );
}

/** Why a motion may not wait its turn. A proposal that waited for another's vote would rest on a state that is past. */
export function refusalToQueue({ running, waiting }: Standing, { kind }: Motion): Refusal | undefined {
  if (!URGENT.includes(kind)) {
    const rival = [...running.map(({ item }) => item), ...waiting].find(
      ({ motion, mover }) => motion.voted && mover.length > 0 && !URGENT.includes(motion.kind),
    );
    const whose = rival && `the ${rival.motion.kind} proposal of ${rival.mover[0]?.address ?? ''}`;
    if (whose) return { why: 'collision', reason: `${whose} has yet to be decided, and one runs at a time` };
  }
  // A sponsor has one joiner at a time, so joins need no limit.
  if (
    kind === 'join' ||
    hasRoom(
      waiting.map(({ motion }) => motion),
      kind,
    )
  )
    return undefined;
  return { why: 'full', reason: `${MAX_WAITING} protocols are already waiting their turn` };
}

/** Expulsions are counted apart, since one may be the cure for what holds up the rest. */
export function hasRoom(queued: readonly Motion[], kind: ProtocolKind): boolean {
  return queued.filter((each) => (each.kind === 'expel') === (kind === 'expel')).length < MAX_WAITING;
}

/** Why a motion whose turn has come may not begin. */
export function refusalToBegin(standing: Standing, { motion, mover }: Item): Refusal | undefined {
  const { kind, subjects } = motion;
  const [joiner] = subjects;
  let reason: string | undefined;
  if (kind === 'join' && joiner && !has(standing.present, joiner.id)) {
    const stated = labelOf(joiner, ATTRIBUTES_LABEL) ?? '{}';
    reason = expulsionOf(standing, joiner)?.reason ?? mismatch(stated, standing.attributes);
  } else if (mover.some((seat) => expulsionOf(standing, seat))) {
    return { why: 'out', reason: 'its proposer was expelled meanwhile' };
  } else if (kind === 'expel' && standing.members.every((member) => isAmong(subjects, member))) {
    reason = 'that would leave no member: have it leave, or destroy the group';
  }
  return reason === undefined ? undefined : { why: 'unfit', reason };
}

/** Also if it has since joined again, under another id. */
export function isAmong(seats: readonly Seat[], member: Seat): boolean {
  return seats.some((seat) => stayOf(seat) === stayOf(member));
}

export function expulsionOf({ expelled }: Standing, member: Seat): Standing['expelled'][number] | undefined {
  return expelled.find(({ stay }) => stay === stayOf(member) || stay === member.id);
}
