import { GroupTarget } from '../../orb/calls/group-target.js';
import { decodeFailure, encodeFailure, type Notice, type Request } from '../../orb/calls/protocol.js';
import { messageOf, NO_PERMISSION, OBJECT_NOT_EXIST, SystemException } from '../../orb/exceptions.js';
import { TRANSIENT, UNKNOWN } from '../../orb/exceptions.js';
import type { GroupServices } from '../../orb/group-services.js';
import type { OfKind } from '../../orb/link/message.js';
import type { Broker } from '../../orb/orb.js';
import type { Reference } from '../../orb/reference.js';
import type { Registries } from '../boa/registry.js';
import { ASK_MS, survey, throwIfDenied } from '../boa/survey.js';
import type { Mandate } from './mandate.js';
import { typedChoice } from './member-choice.js';

// An expulsion from outside. It is a request to one member and not a call, since a stuck member can hold calls back.

export type Expulsion = Pick<OfKind<Request, 'expel'>, 'member' | 'reason' | 'unvoted' | 'timeoutMs'>;
type Verdict = OfKind<Notice, 'verdict'>;

/** Has a member propose it. */
export async function requestExpulsion(
  { broker, registries }: { readonly broker: Broker; readonly registries: Registries },
  group: Reference,
  expulsion: Expulsion,
): Promise<Pick<Verdict, 'member' | 'rejection'>> {
  const target = GroupTarget.of(group);
  const { groupId } = target;
  const finding = await survey(broker, groupId, target.route.contact.addresses, registries.of(target));
  if (finding.kind === 'destroyed') throw new OBJECT_NOT_EXIST('the group was destroyed');
  if (finding.kind === 'denied') throw new NO_PERMISSION(finding.trouble);
  if (finding.kind !== 'serving')
    throw new TRANSIENT(`the group is not serving: ${'trouble' in finding ? finding.trouble : 'it has no members'}`);
  const awake = async ({ address }: { address: string }): Promise<string> => {
    const answer = await broker.ask(address, (channel) => ({ kind: 'attach', channel, groupId }), ASK_MS);
    if ('viewId' in answer || ('why' in answer && answer.why === 'inactive')) return address;
    throw new TRANSIENT(`${address} does not serve`);
  };
  const address = await Promise.any(finding.members.map(awake)).catch(() => {
    throw new TRANSIENT('no member of the group answers');
  });
  // Only once: asked again, a rank may be another member's.
  const request = (channel: number): Request => ({ kind: 'expel', channel, groupId, ...expulsion });
  const answer = await broker.ask(address, request, expulsion.timeoutMs + ASK_MS);
  throwIfDenied(address, answer);
  if (!('kind' in answer)) throw new TRANSIENT(`${address} gave no outcome: ${answer.reason}`, 'maybe');
  if (answer.kind !== 'verdict') throw new TRANSIENT(`${address}: ${'reason' in answer ? answer.reason : answer.kind}`);
  if (answer.failure.length > 0) throw decodeFailure(answer.failure);
  return answer;
}

export async function answerExpulsion(
  { services, mandate }: { readonly services: GroupServices; readonly mandate: Mandate | undefined },
  { member, reason, unvoted, timeoutMs }: Expulsion,
): Promise<Verdict> {
  const blank = { kind: 'verdict', member: '', rejection: '', failure: new Uint8Array(0) } as const;
  try {
    const options = { reason: reason === '' ? undefined : reason, timeoutMs, ...(unvoted && { vote: false }) };
    const outcome = await services.expel(mandate ? typedChoice(mandate.standing, member) : member, options);
    const names = outcome.subjects.map(({ name, address }) => (name === undefined ? address : `${name} at ${address}`));
    return { ...blank, member: names.join(), rejection: outcome.reason ?? '' };
  } catch (error) {
    return {
      ...blank,
      failure: encodeFailure(error instanceof SystemException ? error : new UNKNOWN(messageOf(error))),
    };
  }
}
