import { inspect } from 'node:util';
import { checkKeys } from '../../orb/call-options.js';
import { BAD_PARAM, INV_OBJREF, messageOf } from '../../orb/exceptions.js';

const TOOLKITS = ['direct', 'groupz'] as const;

/** How a group works. It is fixed when the group is created, and every member follows it. */
export interface GroupPolicy {
  /**
   * Who orders the calls. `direct`, the default: the oldest member. `groupz`: ZooKeeper, which must be the engine.
   * The guarantees are the same.
   */
  readonly toolkit?: (typeof TOOLKITS)[number];
}

/** As references carry it. */
export function formatPolicy(policy: GroupPolicy): string {
  checkKeys('policy setting', policy, ['toolkit']);
  const { toolkit = 'direct' } = policy;
  if (!TOOLKITS.includes(toolkit))
    throw new BAD_PARAM(`toolkit must be ${TOOLKITS.join(' or ')}, not ${inspect(toolkit)}`);
  return toolkit === 'direct' ? '' : JSON.stringify({ toolkit });
}

export function parsePolicy(text: string): GroupPolicy {
  try {
    const policy = (text === '' ? {} : JSON.parse(text)) as GroupPolicy;
    formatPolicy(policy);
    return policy;
  } catch (error) {
    throw new INV_OBJREF(`the group's policy is not one that this release can follow: ${messageOf(error)}`);
  }
}
