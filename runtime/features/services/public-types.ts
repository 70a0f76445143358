import { BAD_PARAM } from '../../../orb/exceptions.js';
import { decodeAny, encodeAny } from '../../../orb/marshal/any.js';
import type { AnyValue } from '../../../orb/object/any-value.js';
import { REJECT, type Ballot, type CountedVote, type Outcome } from '../../../orb/object/group-services.js';
import type { ReferenceParser } from '../../../orb/object/operation.js';
import { parseAttributes } from '../../policy/attributes.js';
import { EXPELLED_CODE, memberOf, type Ended, type Running, type ServicesState } from './protocol.js';
import { choiceOf } from './tally.js';

// Converts between the replicated bytes and the values that users see. Each user gets a separate copy.

export const MAX_REASON_LENGTH = 512;
const MAX_VALUE_BYTES = 64 * 1024;
const DEFAULTED_REASONS = {
  late: 'did not vote in time',
  gone: 'was gone before it voted',
  threw: 'failed in its $vote',
};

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

/** The text to show for a stored reason from `expulsionText`. */
export function describeExpulsion(stored: string): string {
  return `it was expelled${stored.slice(EXPELLED_CODE.length)}`;
}

export function ballotOf(
  running: Running,
  servicesState: ServicesState,
  parse: ReferenceParser,
): Omit<Ballot, 'signal'> {
  return {
    ...protocolOf(running, parse),
    state: valueOf([...running.state, ...servicesState.state], parse) ?? null,
    ...sourceOf(running, servicesState, parse),
    attributes: parseAttributes(running.item.proposal.attributes[0] ?? servicesState.attributes),
  };
}

export function outcomeOf({ running, approved, cause, servicesState }: Ended, parse: ReferenceParser): Outcome {
  const protocol = protocolOf(running, parse);
  const objections = protocol.votes.filter(({ vote }) => vote === REJECT).map(objection);
  return {
    ...protocol,
    approved,
    reason: approved ? undefined : (cause ?? objections.join('; ')),
    members: servicesState.members.map(memberOf),
    state: valueOf(servicesState.state, parse) ?? null,
    ...sourceOf(running, servicesState, parse),
    attributes: parseAttributes(servicesState.attributes),
  };
}

function protocolOf(running: Running, parse: ReferenceParser): Omit<Ballot, 'signal' | 'state' | 'attributes'> {
  const { id, phase, item, counted, defaultVote } = running;
  const { kind, subjects, message } = item.proposal;
  const votes = counted.map(({ voter, castVote }): CountedVote => {
    const { choice } = castVote;
    const defaulted = choice === 'late' || choice === 'gone' || choice === 'threw' ? choice : undefined;
    const vote = choiceOf(castVote, defaultVote);
    return { member: memberOf(voter), vote, message: valueOf(castVote.message, parse), defaulted };
  });
  const [proposer] = kind === 'join' ? [] : item.proposedBy.map(memberOf);
  return { id, kind, proposer, subjects: subjects.map(memberOf), message: valueOf(message, parse), phase, votes };
}

/** A source update shows its own state value, even if a later value has arrived during its vote. */
function sourceOf(
  { item }: Running,
  servicesState: ServicesState,
  parse: ReferenceParser,
): Pick<Outcome, 'sourceState'> {
  const source = item.proposal.kind === 'source' ? item.proposal.message : servicesState.source;
  return source.length > 0 ? { sourceState: valueOf(source, parse) } : {};
}

function objection({ member, message, defaulted }: CountedVote): string {
  return `${member.name ?? member.address} ${defaulted ? DEFAULTED_REASONS[defaulted] : `voted to reject${quoted(message)}`}`;
}

function quoted(message: AnyValue | undefined): string {
  return typeof message === 'string' ? `: ${JSON.stringify(message.slice(0, MAX_REASON_LENGTH))}` : '';
}

function refuseReferences(): never {
  throw new BAD_PARAM('the reason for an expulsion must be a string');
}
