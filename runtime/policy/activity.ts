import { inspect } from 'node:util';
import { BAD_PARAM } from '../../orb/exceptions.js';
import { checkFlag, checkKeys } from '../../orb/object/call-options.js';
import { checkLabel } from '../../orb/object/labels.js';
import type { Servant } from '../../orb/object/servant.js';
import { parseStack } from '../gcs/layers/stack-string.js';
import type { GroupMember } from '../gcs/view.js';
import type { JoinOptions } from './join-options.js';
import type { GroupPolicy } from './policy.js';

/** When a group serves. All that is given must hold. */
interface Criteria {
  /** The view has this many members, or more. */
  readonly atLeast?: number;
  /** The view has a member of each of these names. */
  readonly requires?: readonly string[];
  /** Every side of a partition that meets the rest serves, and `$merge` reconciles them. Otherwise at most one does. */
  readonly partitionable?: boolean;
}

export type Activity = 'primary' | 'partitionable' | Criteria;

const MAX_AT_LEAST = 1024;
const MAX_REQUIRED = 64;

export function criteriaOf({ activity = 'primary' }: GroupPolicy): Criteria {
  return typeof activity === 'string' ? { partitionable: activity === 'partitionable' } : activity;
}

export function isSticky(policy: GroupPolicy): boolean {
  return policy.sticky === true || criteriaOf(policy).partitionable === true;
}

/** The policy's `sticky` and `activity`, checked, and each in one form for each meaning. A default is undefined. */
export function shortActivity(policy: GroupPolicy): Pick<GroupPolicy, 'sticky' | 'activity'> {
  checkFlag('sticky', policy.sticky);
  checkActivity(policy.activity);
  const { atLeast = 1, requires = [], partitionable = false } = criteriaOf(policy);
  const conflict = partitionable ? conflictOf(policy) : undefined;
  if (conflict !== undefined) throw new BAD_PARAM(`a partitionable group cannot ${conflict}`);
  const sticky = isSticky(policy) || undefined;
  if (atLeast === 1 && requires.length === 0) return { sticky, activity: partitionable ? 'partitionable' : undefined };
  return {
    sticky,
    activity: {
      atLeast: atLeast > 1 ? atLeast : undefined,
      requires: requires.length > 0 ? [...new Set(requires)].sort() : undefined,
      partitionable: partitionable || undefined,
    },
  };
}

/** What a partitionable group asks of each member. */
export function checkMergeable(policy: GroupPolicy, servant: Servant<unknown>, { dataDir }: JoinOptions): void {
  if (!criteriaOf(policy).partitionable) return;
  if (typeof servant.$merge !== 'function')
    throw new BAD_PARAM(`the group is partitionable, so the servant of ${servant.$interface.name} needs $merge`);
  if (dataDir !== undefined)
    throw new BAD_PARAM('a partitionable group cannot have data folders: it would resume from one side only');
}

/** Why a view of these members may not serve, if it may not. */
export function inactivity(
  { atLeast = 1, requires = [] }: Criteria,
  members: readonly Pick<GroupMember, 'labels'>[],
): string | undefined {
  const lacking = requires.filter((name) => !members.some(({ labels }) => labels.name === name));
  const needs = [
    ...(atLeast > 1 && members.length < atLeast ? [`needs ${atLeast} members and has ${members.length}`] : []),
    ...(lacking.length > 0 ? [`requires ${lacking.join(', ')}`] : []),
  ];
  return needs.length > 0 ? `the group is not active: it ${needs.join(', and ')}` : undefined;
}

function conflictOf({ sticky, replication, toolkit, services, stack = 'total' }: GroupPolicy): string | undefined {
  if (sticky === false) return 'have sticky: false: its sides find each other through the registered members';
  if (replication === 'coordinator-cohort') return 'use coordinator-cohort: every member must run $merge';
  if (services) return 'have services: two sides could approve state values that no $merge can reconcile';
  if (toolkit === 'groupz') return 'use groupz: a side that is cut off from ZooKeeper could order no calls';
  if (parseStack(stack).ordering !== 'total') return 'use causal or FIFO order: $merge needs one place among the calls';
  return undefined;
}

function checkActivity(activity: unknown): void {
  if (activity === undefined || activity === 'primary' || activity === 'partitionable') return;
  if (typeof activity !== 'object' || activity === null || Array.isArray(activity)) {
    const forms = 'primary, partitionable, or an object with atLeast, requires or partitionable';
    throw new BAD_PARAM(`activity must be ${forms}, not ${inspect(activity)}`);
  }
  checkKeys('activity setting', activity, ['atLeast', 'requires', 'partitionable']);
  const { atLeast = 1, requires = [], partitionable }: Partial<Record<keyof Criteria, unknown>> = activity;
  checkFlag('partitionable', partitionable);
  if (typeof atLeast !== 'number' || !Number.isInteger(atLeast) || atLeast < 1 || atLeast > MAX_AT_LEAST)
    throw new BAD_PARAM(`atLeast must be a whole number from 1 to ${MAX_AT_LEAST}, not ${inspect(atLeast)}`);
  if (!Array.isArray(requires) || requires.length > MAX_REQUIRED)
    throw new BAD_PARAM(`requires must be an array of at most ${MAX_REQUIRED} member names, not ${inspect(requires)}`);
  for (const name of requires) checkLabel('a name in requires', name ?? null);
}
