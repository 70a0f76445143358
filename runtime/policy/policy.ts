import { inspect } from 'node:util';
import { BAD_PARAM, INV_OBJREF, messageOf } from '../../orb/exceptions.js';
import type { EventLogger } from '../../orb/log-events.js';
import { checkFlag, checkKeys } from '../../orb/object/call-options.js';
import { formatStack, parseStack, type StackSpec } from '../gcs/layers/stack-string.js';
import { encodeActivity, resolveActivity, type Activity, type ActivityCriteria } from './activity.js';
import { checkFeatures, type FeatureUse } from './conflicts.js';
import { encodeServices, resolveServices, type ServicesPolicy, type VotingRules } from './services-policy.js';

const TOOLKITS = ['direct', 'groupz'] as const;
const REPLICATIONS = ['active', 'coordinator-cohort'] as const;
const MAX_MAJORITY_OF = 255;
/** How a warning shows a setting that the policy's text leaves out. */
const DEFAULTS_SHOWN = {
  toolkit: TOOLKITS[0],
  stack: 'total',
  replication: REPLICATIONS[0],
  services: false,
  sticky: false,
  activity: 'primary',
  source: 'none',
  majorityOf: 'not set',
};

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
  /** When the group serves. `primary`, the default: in one partition at most. `partitionable`: in every partition. */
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

/** A policy that has been validated, with every default filled in. */
export interface ResolvedPolicy {
  /** The JSON that references carry. Policies that mean the same have the same text, which is empty for the default. */
  readonly text: string;
  readonly toolkit: (typeof TOOLKITS)[number];
  readonly stack: StackSpec;
  readonly replication: (typeof REPLICATIONS)[number];
  readonly services: VotingRules | undefined;
  readonly sticky: boolean;
  readonly activity: ActivityCriteria;
  readonly source: string | undefined;
  readonly majorityOf: number | undefined;
}

/** Validates a policy that the application gave. Throws BAD_PARAM. */
export function resolvePolicy(policy: GroupPolicy): ResolvedPolicy {
  checkKeys('policy setting', policy, POLICY_SETTINGS);
  checkFlag('sticky', policy.sticky);
  const { stack = 'total' } = policy;
  const activity = resolveActivity(policy.activity);
  const settings = {
    toolkit: resolveChoice('toolkit', policy.toolkit, TOOLKITS),
    stack: parseStack(stack),
    replication: resolveChoice('replication', policy.replication, REPLICATIONS),
    services: resolveServices(policy.services),
    sticky: policy.sticky ?? activity.partitionable,
    activity,
    source: resolveSource(policy.source),
    majorityOf: resolveMajority(policy.majorityOf),
  };
  checkFeatures(featuresOf(settings));
  return { ...settings, text: encode(settings) };
}

/** Validates the policy in a reference. Throws INV_OBJREF. */
export function parsePolicy(text: string): ResolvedPolicy {
  try {
    return resolvePolicy(decode(text));
  } catch (error) {
    throw new INV_OBJREF(`the group's policy is not one that this release can follow: ${messageOf(error)}`);
  }
}

/** Validates a policy, and returns the text that references carry. */
export function formatPolicy(policy: GroupPolicy): string {
  return resolvePolicy(policy).text;
}

/** The features that a policy decides. */
export function featuresOf(policy: Omit<ResolvedPolicy, 'text'>): FeatureUse {
  return {
    weakOrder: policy.stack.ordering !== 'total',
    cohort: policy.replication === 'coordinator-cohort',
    groupz: policy.toolkit === 'groupz',
    services: policy.services !== undefined,
    source: policy.source !== undefined,
    sticky: policy.sticky,
    partitionable: policy.activity.partitionable,
    majorityOf: policy.majorityOf !== undefined,
  };
}

/** Describes, as `name is value`, each setting in `stated` whose value differs between two policy texts. */
export function policyDifferences(stated: GroupPolicy, wantedText: string, actualText: string): string[] {
  const [wanted, actual] = [decode(wantedText), decode(actualText)];
  const show = (policy: GroupPolicy, name: keyof GroupPolicy): string => {
    const value = policy[name] ?? DEFAULTS_SHOWN[name];
    return typeof value === 'string' ? value : JSON.stringify(value);
  };
  const differing = POLICY_SETTINGS.filter((name) => show(wanted, name) !== show(actual, name));
  return differing.filter((name) => stated[name] !== undefined).map((name) => `${name} is ${show(actual, name)}`);
}

/** The order of the keys is part of the format, and a setting that has its default is left out. */
function encode(policy: Omit<ResolvedPolicy, 'text'>): string {
  const { toolkit, stack, replication, services, sticky, activity, source, majorityOf } = policy;
  const preset = stack.ordering === 'total' ? undefined : stack.ordering;
  const text = JSON.stringify({
    toolkit: toolkit === TOOLKITS[0] ? undefined : toolkit,
    stack: stack.layers.length > 0 ? formatStack(stack) : preset,
    replication: replication === REPLICATIONS[0] ? undefined : replication,
    services: services && encodeServices(services),
    sticky: sticky || undefined,
    activity: encodeActivity(activity),
    source,
    majorityOf,
  });
  return text === '{}' ? '' : text;
}

function decode(text: string): GroupPolicy {
  return (text === '' ? {} : JSON.parse(text)) as GroupPolicy;
}

/** The first choice is the default. */
function resolveChoice<T extends string>(name: string, value: T | undefined, choices: readonly [T, ...T[]]): T {
  if (value === undefined) return choices[0];
  if (choices.includes(value)) return value;
  throw new BAD_PARAM(`${name} must be ${choices.join(' or ')}, not ${inspect(value)}`);
}

/** The naming service checks the syntax of the name, at the first join. */
function resolveSource(source: unknown): string | undefined {
  if (source === undefined || (typeof source === 'string' && /^\P{C}{1,1024}$/u.test(source))) return source;
  throw new BAD_PARAM(`source must be the name of a group, not ${inspect(source, { maxStringLength: 40 })}`);
}

function resolveMajority(size: number | undefined): number | undefined {
  if (size === undefined || (Number.isInteger(size) && size >= 3 && size <= MAX_MAJORITY_OF)) return size;
  throw new BAD_PARAM(`majorityOf must be a whole number from 3 to ${MAX_MAJORITY_OF}, not ${inspect(size)}`);
}

export function warnPolicyKept(logger: EventLogger, group: string, differences: readonly string[]): void {
  const message = `group ${JSON.stringify(group)} keeps the policy that it was made with: ${differences.join(' and ')}`;
  if (differences.length > 0) logger.warn({ event: 'group.policy-kept', group }, message);
}
