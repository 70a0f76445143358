import type { ControlReply, OrbCore } from '../../orb/client/orb-core.js';
import { NO_PERMISSION } from '../../orb/exceptions.js';
import type { Unavailability } from '../replica/client-handler.js';

/** How long a process gets to reply to a control request. */
export const ASK_MS = 3000;

export function isUnavailable(reply: ControlReply, why: Unavailability['why']): boolean {
  return reply.kind === 'unavailable' && reply.why === why;
}

export function throwIfDenied(address: string, reply: ControlReply): void {
  if (isUnavailable(reply, 'denied')) throw new NO_PERMISSION(`${address}: ${reasonOf(reply)}`);
}

/** Why a process did not give the reply that was wanted. */
export function reasonOf(reply: ControlReply): string {
  return reply.kind === 'closed' || reply.kind === 'unavailable' ? reply.reason : `it replied with ${reply.kind}`;
}

/** Asks the creator of a group that has had no member to let `address` be the first, or to destroy the group. */
export async function claimFromCreator(
  orbCore: OrbCore,
  creator: string,
  claim: { groupId: string; address: string; destroy: boolean },
): Promise<boolean> {
  const reply = await orbCore.ask(creator, { kind: 'claim', ...claim }, ASK_MS);
  throwIfDenied(creator, reply);
  return reply.kind === 'granted';
}
