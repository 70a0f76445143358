import { inspect } from 'node:util';
import { BAD_PARAM, INV_OBJREF, messageOf } from '../../orb/exceptions.js';
import { checkKeys } from '../../orb/object/call-options.js';
import { formatStack, parseStack } from '../gcs/layers/stack-string.js';
import { criteriaOf, shortActivity, type Activity } from './activity.js';
import { checkServicesFit, shortServices, type ServicesPolicy } from './services-policy.js';
import { shortSource } from './source-policy.js';

const TOOLKITS = ['direct', 'groupz'] as const;
const REPLICATIONS = ['active', 'coordinator-cohort'] as const;
const MAX_MAJORITY_OF = 255;

/** How a group works. It is fixed when the group is created, and every member follows it. */
export interface GroupPolicy {
  /**
   * Who orders the calls. `direct`, the default: the oldest member. `groupz`: ZooKeeper, which must be the engine.
   * The guarantees are the same.
   */
  readonly toolkit?: (typeof TOOLKITS)[number];
  /** `total` (the default), `causal`, `fifo`, or layers from the top down: `TOTAL:MBRSHIP:FRAG(size=65536):COM`. */
  readonly stack?: string;
  /** Who runs the calls. `active`, the default: every member. `coordinator-cohort`: the oldest, which updates the rest. */
  readonly replication?: (typeof REPLICATIONS)[number];
  /** Gives the group a state value and attributes, and lets its members vote on changes. */
  readonly services?: boolean | ServicesPolicy;
  /** Members that fail stay registered, and each view lists them in `registered`. */
  readonly sticky?: boolean | undefined;
  /** When the group serves. `primary`, the default: on one side of a partition. `partitionable`: on every side. */
  readonly activity?: Activity | undefined;
  /** The name of a group that this one depends on, site by site. It needs `services`. */
  readonly source?: string | undefined;
  /**
   * How many members the group is meant to have, each with a data folder. It then serves only with a majority of the
   * folders, and resumes by itself from any majority. Recommended for a durable group on several hosts.
   */
  readonly majorityOf?: number | undefined;
}

export const POLICY_SETTINGS = [
  'toolkit',
  'stack',
  'replication',
  'services',
  'sticky',
  'activity',
  'source',
  'majorityOf',
] as const;

/** As references carry it. */
export function formatPolicy(policy: GroupPolicy): string {
  checkKeys('policy setting', policy, POLICY_SETTINGS);
  const text = JSON.stringify({
    toolkit: unlessDefault('toolkit', policy.toolkit, TOOLKITS),
    stack: shortStack(policy),
    replication: unlessDefault('replication', policy.replication, REPLICATIONS),
    services: shortServices(policy.services),
    ...shortActivity(policy),
    source: shortSource(policy),
    majorityOf: checkedMajority(policy),
  });
  if (policy.replication === 'coordinator-cohort' && parseStack(policy.stack ?? 'total').ordering !== 'total')
    throw new BAD_PARAM(`coordinator-cohort needs total order, so its stack cannot be ${inspect(policy.stack)}`);
  if (policy.services) checkServicesFit(parseStack(policy.stack ?? 'total').ordering);
  return text === '{}' ? '' : text;
}

function checkedMajority(policy: GroupPolicy): number | undefined {
  const { majorityOf } = policy;
  if (majorityOf === undefined) return undefined;
  if (!Number.isInteger(majorityOf) || majorityOf < 3 || majorityOf > MAX_MAJORITY_OF)
    throw new BAD_PARAM(`majorityOf must be a whole number from 3 to ${MAX_MAJORITY_OF}, not ${inspect(majorityOf)}`);
  if (criteriaOf(policy).partitionable || parseStack(policy.stack ?? 'total').ordering !== 'total')
    throw new BAD_PARAM(
      'majorityOf needs data folders, so the group cannot be partitionable, or in causal or FIFO order',
    );
  return majorityOf;
}

function shortStack({ stack = 'total', toolkit }: GroupPolicy): string | undefined {
  const spec = parseStack(stack);
  if (toolkit === 'groupz' && spec.ordering !== 'total')
    throw new BAD_PARAM(`the groupz toolkit orders totally, so its stack cannot be ${spec.ordering.toUpperCase()}`);
  if (spec.layers.length > 0) return formatStack(spec);
  return spec.ordering === 'total' ? undefined : spec.ordering;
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

/** The settings that were asked for, and that a group does not have, as `name is value`. */
export function overruled(wanted: GroupPolicy, text: string): string[] {
  const defaults = {
    toolkit: TOOLKITS[0],
    stack: 'total',
    replication: REPLICATIONS[0],
    services: false,
    sticky: false,
    activity: 'primary',
    source: 'none',
    majorityOf: 'not set',
  };
  const [asked, actual] = [
    { ...defaults, ...parsePolicy(formatPolicy(wanted)) },
    { ...defaults, ...parsePolicy(text) },
  ];
  const shown = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value));
  return POLICY_SETTINGS.filter((name) => wanted[name] !== undefined && shown(asked[name]) !== shown(actual[name])).map(
    (name) => `${name} is ${shown(actual[name])}`,
  );
}
