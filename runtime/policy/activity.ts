import { inspect } from 'node:util';
import { BAD_PARAM } from '../../orb/exceptions.js';
import { checkFlag, checkKeys } from '../../orb/object/call-options.js';
import { checkLabel } from '../../orb/object/labels.js';
import type { GroupMember } from '../gcs/view.js';

/** When a group serves. Every criterion that is given must hold. */
interface Criteria {
  /** The view has this many members, or more. */
  readonly atLeast?: number;
  /** The view has a member of each of these names. */
  readonly requires?: readonly string[];
  /**
   * Every partition that meets the other criteria serves, and `$merge` reconciles them. Otherwise at most one serves.
   */
  readonly partitionable?: boolean;
}

export type Activity = 'primary' | 'partitionable' | Criteria;

/** The criteria with every default filled in. `requires` is sorted, and has no duplicates. */
export type ActivityCriteria = Required<Criteria>;

const MAX_AT_LEAST = 1024;
const MAX_REQUIRED = 64;

export function resolveActivity(activity: unknown = 'primary'): ActivityCriteria {
  if (activity === 'primary' || activity === 'partitionable')
    return { atLeast: 1, requires: [], partitionable: activity === 'partitionable' };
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
  return { atLeast, requires: [...new Set(requires.map(String))].sort(), partitionable: partitionable === true };
}

/** The shortest form, for the policy's text. The default is undefined. */
export function encodeActivity({ atLeast, requires, partitionable }: ActivityCriteria): Activity | undefined {
  if (atLeast === 1 && requires.length === 0) return partitionable ? 'partitionable' : undefined;
  return {
    ...(atLeast > 1 && { atLeast }),
    ...(requires.length > 0 && { requires }),
    ...(partitionable && { partitionable }),
  };
}

/** Why a view of these members may not serve, or undefined if the view meets the criteria. */
export function inactivity(
  { atLeast, requires }: ActivityCriteria,
  members: readonly Pick<GroupMember, 'labels'>[],
): string | undefined {
  const lacking = requires.filter((name) => !members.some(({ labels }) => labels.name === name));
  const needs = [
    ...(atLeast > 1 && members.length < atLeast ? [`needs ${atLeast} members and has ${members.length}`] : []),
    ...(lacking.length > 0 ? [`requires ${lacking.join(', ')}`] : []),
  ];
  return needs.length > 0 ? `the group is not active: it ${needs.join(', and ')}` : undefined;
}
