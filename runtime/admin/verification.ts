import { GroupTarget } from '../../orb/client/group-target.js';
import type { RawReply } from '../../orb/client/results.js';
import { TRANSIENT } from '../../orb/exceptions.js';
import { TypedOperation } from '../../orb/marshal/typed-operation.js';
import { ALL } from '../../orb/object/call-options.js';
import type { Reference } from '../../orb/object/reference.js';
import { Status } from '../../orb/protocol/client-messages.js';
import { DIGEST } from '../../orb/protocol/system-operations.js';
import { digestReply, digestRequest, type DigestReply } from '../replica/state-digest.js';

export interface MemberDigest {
  readonly address: string;
  readonly id: string;
  readonly rank: number;
  /** `differs`: there is no majority to agree with. `gone`: it was out of the group before it answered. */
  readonly state: 'agrees' | 'odd' | 'differs' | 'failed' | 'gone';
  readonly digest: string | null;
  readonly items: number | null;
  readonly reason: string;
}

export interface Verification {
  /** `incomplete`: no two digests differ, but some member could not make one. */
  readonly verdict: 'equal' | 'diverged' | 'incomplete';
  readonly view: number;
  readonly position: number;
  /** The digest that more than half of the members have. */
  readonly majority: string | null;
  /** Members with equal digests gave their items in different orders. */
  readonly reordered: boolean;
  readonly members: readonly MemberDigest[];
}

/** Extra time for the request to reach its turn in the order, and for the answers to return. */
const GRACE_MS = 10_000;

/**
 * The operation is not `readonly`, so the client table caches each member's answer. A retry after a view change then
 * gets the digests of the original position, and a member that has joined since gives no digest.
 */
const digestOperation = new TypedOperation({
  method: DIGEST,
  readonly: false,
  oneway: false,
  signature: { parameters: [], returns: undefined, raises: [] },
});

/** Compares the members' states at one point in the order. Each gives up on its get_state after `limitMs`. */
export async function verify(group: Reference, limitMs: number): Promise<Verification> {
  const options = { style: ALL, timeoutMs: limitMs + GRACE_MS } as const;
  const invocation = { operation: digestOperation, body: digestRequest.encode({ limitMs }), options, chain: [] };
  const { client } = GroupTarget.of(group);
  const replies = await new Promise<RawReply[]>((replied, failed) => client.submit(invocation, { replied, failed }));
  const answers = replies.flatMap(({ status, body, member }) => {
    const answer = status === Status.returned ? digestReply.decode(body) : undefined;
    return answer?.member === member.id ? [answer] : [];
  });
  return compare(client.label, answers, new Set(client.contact.members.map(({ id }) => id)));
}

function compare(label: string, answers: readonly DigestReply[], currentIds: ReadonlySet<string>): Verification {
  const [point] = answers;
  if (!point)
    throw new TRANSIENT(`every member of ${label} was replaced before it had answered; run verify again`, 'maybe');
  const digested = answers.filter(({ failure }) => failure === '');
  const answerOf = (id: string): DigestReply | undefined => answers.find(({ member }) => member === id);
  const voters = point.members.filter(({ id }) => answerOf(id) ?? currentIds.has(id)).length;
  const holders = (digest: string): DigestReply[] => digested.filter((answer) => answer.digest === digest);
  const majority = digested.find(({ digest }) => holders(digest).length > voters / 2)?.digest ?? null;
  const diverged = new Set(digested.map(({ digest }) => digest)).size > 1;

  const members = point.members.map(({ id, address }, rank): MemberDigest => {
    const answer = answerOf(id);
    const blank = { address, id, rank, digest: null, items: null };
    if (answer?.failure) return { ...blank, state: 'failed', reason: answer.failure };
    if (!answer && currentIds.has(id))
      return { ...blank, state: 'failed', reason: 'its answer was lost in a view change' };
    if (!answer) return { ...blank, state: 'gone', reason: 'it was out of the group before it answered' };
    const { digest, items } = answer;
    const dissent = majority === null ? 'differs' : 'odd';
    return { ...blank, digest, items, state: diverged && digest !== majority ? dissent : 'agrees', reason: '' };
  });
  const complete = members.every(({ state }) => state !== 'failed');
  return {
    verdict: diverged ? 'diverged' : complete ? 'equal' : 'incomplete',
    view: point.viewId,
    position: point.position,
    majority,
    reordered: digested.some(({ digest, sequence }) => holders(digest).some((other) => other.sequence !== sequence)),
    members,
  };
}
