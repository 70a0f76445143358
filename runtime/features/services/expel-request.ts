import type { GroupServices } from '../../../orb/object/group-services.js';
import type { Request } from '../../../orb/protocol/client-messages.js';
import type { OfKind } from '../../../orb/wire/message.js';
import type { Verdict } from '../../member/extension.js';
import { typedChoice } from './member-choice.js';
import type { ServicesState } from './protocol.js';

/** Proposes the expulsion that an operator has asked for. */
export async function handleExpelRequest(
  services: GroupServices,
  state: ServicesState | undefined,
  { member, reason, unvoted, timeoutMs }: OfKind<Request, 'expel'>,
): Promise<Verdict> {
  const options = { reason: reason === '' ? undefined : reason, timeoutMs, ...(unvoted && { vote: false }) };
  const outcome = await services.expel(state ? typedChoice(state, member) : member, options);
  const names = outcome.subjects.map(({ name, address }) => (name === undefined ? address : `${name} at ${address}`));
  return { member: names.join(), rejection: outcome.reason ?? '' };
}
