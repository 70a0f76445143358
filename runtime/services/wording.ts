import { BAD_PARAM } from '../../orb/exceptions.js';
import { REJECT, type Ballot, type CountedVote, type Outcome } from '../../orb/group-services.js';
import type { ReferenceParser } from '../../orb/operation.js';
import { decodeAny, encodeAny, type AnyValue } from '../../orb/types/any.js';
import { parseAttributes } from './attributes.js';
import { EXPELLED_CODE, memberOf, type Running, type Standing } from './protocol.js';
import type { Ended } from './sitting.js';
import { choiceOf } from './tally.js';

// Between the bytes that are replicated and the values that users see. Each user gets a copy of their own.

export const MAX_REASON_LENGTH = 512;
const MAX_VALUE_BYTES = 64 * 1024;
const EXCUSES = { late: 'did not vote in time', gone: 'was gone before it voted', threw: 'failed in its $vote' };

export function encodeValue(what: string, value: unknown): Uint8Array {
  const bytes = encodeAny(value);
  if (bytes.length <= MAX_VALUE_BYTES) return bytes;
  throw new BAD_PARAM(`the ${what} takes ${bytes.length} bytes; the limit is ${MAX_VALUE_BYTES}`);
}

export function valueOf([bytes]: readonly Uint8Array[], parse: ReferenceParser): AnyValue | undefined {
  return bytes && decodeAny(bytes, parse);
}

/** The reason that is stored and sent. */
export function expulsionText(message: Uint8Array | undefined): string {
  const reason = message && decodeAny(message, refuseReferences);
  return `${EXPELLED_CODE}${quoted(reason)}`;
}

/** What people are told of a reason that `expulsionText` made. */
export function describeExpulsion(stored: string): string {
  return `it was expelled${stored.slice(EXPELLED_CODE.length)}`;
}

export function ballotOf(running: Running, standing: Standing, parse: ReferenceParser): Omit<Ballot, 'signal'> {
  return {
    ...protocolOf(running, parse),
    state: valueOf([...running.state, ...standing.state], parse) ?? null,
    ...sourceOf(running, standing, parse),
    attributes: parseAttributes(running.item.motion.attributes[0] ?? standing.attributes),
  };
}

export function outcomeOf({ running, approved, cause, standing }: Ended, parse: ReferenceParser): Outcome {
  const protocol = protocolOf(running, parse);
  const objections = protocol.votes.filter(({ vote }) => vote === REJECT).map(objection);
  return {
    ...protocol,
    approved,
    reason: approved ? undefined : (cause ?? objections.join('; ')),
    members: standing.members.map(memberOf),
    state: valueOf(standing.state, parse) ?? null,
    ...sourceOf(running, standing, parse),
    attributes: parseAttributes(standing.attributes),
  };
}

function protocolOf(running: Running, parse: ReferenceParser): Omit<Ballot, 'signal' | 'state' | 'attributes'> {
  const { id, phase, item, counted, defaultVote } = running;
  const { kind, subjects, message } = item.motion;
  const votes = counted.map(({ voter, answer }): CountedVote => {
    const { choice } = answer;
    const defaulted = choice === 'late' || choice === 'gone' || choice === 'threw' ? choice : undefined;
    const vote = choiceOf(answer, defaultVote);
    return { member: memberOf(voter), vote, message: valueOf(answer.message, parse), defaulted };
  });
  const [proposer] = kind === 'join' ? [] : item.mover.map(memberOf);
  return { id, kind, proposer, subjects: subjects.map(memberOf), message: valueOf(message, parse), phase, votes };
}

/** A reflection keeps to its own value, though a later one may have come while it was put to the vote. */
function sourceOf({ item }: Running, standing: Standing, parse: ReferenceParser): Pick<Outcome, 'sourceState'> {
  const source = item.motion.kind === 'source' ? item.motion.message : standing.source;
  return source.length > 0 ? { sourceState: valueOf(source, parse) } : {};
}

function objection({ member, message, defaulted }: CountedVote): string {
  return `${member.name ?? member.address} ${defaulted ? EXCUSES[defaulted] : `voted to reject${quoted(message)}`}`;
}

function quoted(message: AnyValue | undefined): string {
  return typeof message === 'string' ? `: ${JSON.stringify(message.slice(0, MAX_REASON_LENGTH))}` : '';
}

function refuseReferences(): never {
  throw new BAD_PARAM('the reason for an expulsion must be a string');
}
