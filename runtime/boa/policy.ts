import { inspect } from 'node:util';
import { checkKeys } from '../../orb/call-options.js';
import { BAD_PARAM, INV_OBJREF, messageOf } from '../../orb/exceptions.js';

const TOOLKITS = ['direct', 'groupz'] as const;
const STACKS = ['total', 'causal', 'fifo'] as const;
const REPLICATIONS = ['active', 'coordinator-cohort'] as const;

/** How a group works. It is fixed when the group is created, and every member follows it. */
export interface GroupPolicy {
  /**
   * Who orders the calls. `direct`, the default: the oldest member. `groupz`: ZooKeeper, which must be the engine.
   * The guarantees are the same.
   */
  readonly toolkit?: (typeof TOOLKITS)[number];
  readonly stack?: (typeof STACKS)[number];
  /** Who runs the calls. `active`, the default: every member. `coordinator-cohort`: the oldest, which updates the rest. */
  readonly replication?: (typeof REPLICATIONS)[number];
}

export const POLICY_SETTINGS = ['toolkit', 'stack', 'replication'];

/** As references carry it. */
export function formatPolicy(policy: GroupPolicy): string {
  checkKeys('policy setting', policy, POLICY_SETTINGS);
  const text = JSON.stringify({
    toolkit: unlessDefault('toolkit', policy.toolkit, TOOLKITS),
    stack: unlessDefault('stack', policy.stack, STACKS),
    replication: unlessDefault('replication', policy.replication, REPLICATIONS),
  });
  if (policy.replication === 'coordinator-cohort' && (policy.stack ?? 'total') !== 'total')
    throw new BAD_PARAM(`coordinator-cohort needs total order, so its stack cannot be ${inspect(policy.stack)}`);
  return text === '{}' ? '' : text;
}

/** The first choice is the default. */
function unlessDefault(name: string, value: string | undefined, choices: readonly string[]): string | undefined {
  if (value === undefined || value === choices[0]) return undefined;
  if (choices.includes(value)) return value;
  throw new BAD_PARAM(`${name} must be ${choices.join(' or ')}, not ${inspect(value)}`);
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
