import { GroupTarget } from '../../../orb/client/group-target.js';
import type { OrbCore } from '../../../orb/client/orb-core.js';
import {
  messageOf,
  NO_PERMISSION,
  OBJECT_NOT_EXIST,
  SystemException,
  TRANSIENT,
  UNKNOWN,
} from '../../../orb/exceptions.js';
import type { GroupServices } from '../../../orb/object/group-services.js';
import type { Reference } from '../../../orb/object/reference.js';
import {
  decodeFailure,
  encodeFailure,
  type Request,
  type ServerMessage,
} from '../../../orb/protocol/client-messages.js';
import type { OfKind } from '../../../orb/wire/message.js';
import { ASK_MS, discover, throwIfDenied } from '../../member/discovery.js';
import type { Registries } from '../../member/registry.js';
import { typedChoice } from './member-choice.js';
import type { ServicesMember } from './services-member.js';

// An expulsion from outside. It is a request to one member and not a call, since a stuck member can hold calls back.

export type Expulsion = Pick<OfKind<Request, 'expel'>, 'member' | 'reason' | 'unvoted' | 'timeoutMs'>;
type ExpelResult = OfKind<ServerMessage, 'verdict'>;

/** Has a member propose it. */
export async function requestExpulsion(
  { orbCore, registries }: { readonly orbCore: OrbCore; readonly registries: Registries },
  group: Reference,
  expulsion: Expulsion,
): Promise<Pick<ExpelResult, 'member' | 'rejection'>> {
  const target = GroupTarget.of(group);
  const { groupId } = target;
  const finding = await discover(orbCore, groupId, target.client.contact.addresses, registries.of(target));
  if (finding.kind === 'destroyed') throw new OBJECT_NOT_EXIST('the group was destroyed');
  if (finding.kind === 'denied') throw new NO_PERMISSION(finding.problem);
  if (finding.kind !== 'serving')
    throw new TRANSIENT(`the group is not serving: ${'problem' in finding ? finding.problem : 'it has no members'}`);
  const awake = async ({ address }: { address: string }): Promise<string> => {
    const answer = await orbCore.ask(address, (channel) => ({ kind: 'attach', channel, groupId }), ASK_MS);
    if ('viewId' in answer || ('why' in answer && answer.why === 'inactive')) return address;
    throw new TRANSIENT(`${address} does not serve`);
  };
  const address = await Promise.any(finding.members.map(awake)).catch(() => {
    throw new TRANSIENT('no member of the group answers');
  });
  // Only once: asked again, a rank may be another member's.
  const request = (channel: number): Request => ({ kind: 'expel', channel, groupId, ...expulsion });
  const answer = await orbCore.ask(address, request, expulsion.timeoutMs + ASK_MS);
  throwIfDenied(address, answer);
  if (!('kind' in answer)) throw new TRANSIENT(`${address} gave no outcome: ${answer.reason}`, 'maybe');
  if (answer.kind !== 'verdict') throw new TRANSIENT(`${address}: ${'reason' in answer ? answer.reason : answer.kind}`);
  if (answer.failure.length > 0) throw decodeFailure(answer.failure);
  return answer;
}

export async function answerExpulsion(
  {
    services,
    servicesMember,
  }: { readonly services: GroupServices; readonly servicesMember: ServicesMember | undefined },
  { member, reason, unvoted, timeoutMs }: Expulsion,
): Promise<ExpelResult> {
  const blank = { kind: 'verdict', member: '', rejection: '', failure: new Uint8Array(0) } as const;
  try {
    const options = { reason: reason === '' ? undefined : reason, timeoutMs, ...(unvoted && { vote: false }) };
    const outcome = await services.expel(
      servicesMember ? typedChoice(servicesMember.servicesState, member) : member,
      options,
    );
    const names = outcome.subjects.map(({ name, address }) => (name === undefined ? address : `${name} at ${address}`));
    return { ...blank, member: names.join(), rejection: outcome.reason ?? '' };
  } catch (error) {
    return {
      ...blank,
      failure: encodeFailure(error instanceof SystemException ? error : new UNKNOWN(messageOf(error))),
    };
  }
}
