import { BAD_PARAM } from '../../orb/exceptions.js';

// The rules for combining features. Validation, the tables in docs/reference/policies.md and the simulator's mixes all
// come from this file. Its texts are Markdown; messages leave the backticks out.

/** The features that some rule mentions, as messages and the manual name them. */
export const FEATURE_NAMES = {
  // From the group's policy.
  weakOrder: 'causal or FIFO order',
  cohort: 'coordinator-cohort',
  groupz: 'the `groupz` toolkit',
  services: '`services`',
  source: '`source`',
  sticky: 'sticky membership',
  partitionable: 'a partitionable group',
  majorityOf: '`majorityOf`',
  // From the process's options.
  externalEngine: 'an etcd or ZooKeeper engine',
  zookeeper: 'a `zookeeper://` engine',
  // From the join options and the servant.
  dataFolder: 'a data folder',
  checkpointBytes: '`checkpointBytes`',
  attributes: 'the join option `attributes`',
  merge: 'a servant with `$merge`',
  // From the way in which the group is used.
  isSource: 'being the source of another group',
  nestedCalls: 'a call to another group from a write',
} as const;

export type Feature = keyof typeof FEATURE_NAMES;

/** Whether each feature is in use. A feature is left out while that is not known, and its rules are checked later. */
export type FeatureUse = Readonly<Partial<Record<Feature, boolean>>>;

interface Rule {
  readonly feature: Feature;
  readonly other: Feature;
  readonly reason: string;
  readonly remedy: string;
}

const rules = (rows: readonly [feature: Feature, other: Feature, reason: string, remedy: string][]): Rule[] =>
  rows.map(([feature, other, reason, remedy]) => ({ feature, other, reason, remedy }));

/** `feature` cannot be combined with `other`. */
export const CONFLICTS: readonly Rule[] = rules([
  ['weakOrder', 'cohort', 'standbys must apply the updates in one order', 'use total order or active replication'],
  ['weakOrder', 'groupz', 'ZooKeeper gives the calls a total order', 'use total order or the `direct` toolkit'],
  ['weakOrder', 'services', 'an outcome needs one place among the calls', 'use total order, or leave out `services`'],
  ['weakOrder', 'majorityOf', 'the write-ahead log needs a total order', 'use total order, or leave out `majorityOf`'],
  ['weakOrder', 'dataFolder', 'the write-ahead log needs a total order', 'use total order, or give no data folder'],
  ['weakOrder', 'nestedCalls', 'the replicas must make such calls in one order', 'give the calling group total order'],
  ['partitionable', 'weakOrder', '`$merge` needs one place among the calls', 'use total order or a primary group'],
  ['partitionable', 'cohort', 'every member must run `$merge`', 'use active replication or a primary group'],
  [
    'partitionable',
    'services',
    'two partitions could approve state values that `$merge` cannot reconcile',
    'leave out `services`, or use a primary group',
  ],
  [
    'partitionable',
    'groupz',
    'a partition that is cut off from ZooKeeper could order no calls',
    'use the `direct` toolkit or a primary group',
  ],
  [
    'partitionable',
    'externalEngine',
    'a partition that is cut off from the engine could install no view',
    'use the embedded engine or a primary group',
  ],
  [
    'partitionable',
    'majorityOf',
    'only one partition can have a majority of the data folders',
    'leave out `majorityOf`, or use a primary group',
  ],
  [
    'partitionable',
    'dataFolder',
    'the group would resume from one partition only',
    'give no data folder, or use a primary group',
  ],
  ['partitionable', 'isSource', 'the group has no single list of members', 'choose a primary group as the source'],
]);

/** `feature` needs `other`. */
export const REQUIREMENTS: readonly Rule[] = rules([
  ['groupz', 'zookeeper', 'ZooKeeper orders the calls', 'set the option `engine`, or use the `direct` toolkit'],
  ['source', 'services', 'a group learns of changes in its source through protocols', 'add `services` to the policy'],
  [
    'attributes',
    'services',
    'group services hold the attributes',
    'create the group with `services`, or leave out `attributes`',
  ],
  [
    'majorityOf',
    'dataFolder',
    'the group counts a majority of data folders',
    'give each member `dataDir`, or `--data`',
  ],
  ['checkpointBytes', 'dataFolder', 'checkpoints are written there', 'give `dataDir`, or leave out `checkpointBytes`'],
  [
    'partitionable',
    'sticky',
    'the partitions find each other through the registered members',
    'leave out `sticky: false`',
  ],
  ['partitionable', 'merge', "`$merge` reconciles the partitions' states", 'add that method to the servant'],
]);

/** Describes the first rule that these features break, or returns undefined if they break none. */
export function findViolation(use: FeatureUse): string | undefined {
  const conflict = CONFLICTS.find(({ feature, other }) => use[feature] === true && use[other] === true);
  if (conflict) return describe(conflict, 'cannot be combined with');
  const unmet = REQUIREMENTS.find(({ feature, other }) => use[feature] === true && use[other] === false);
  return unmet && describe(unmet, 'needs');
}

/** Throws BAD_PARAM if these features break a rule. */
export function checkFeatures(use: FeatureUse): void {
  const violation = findViolation(use);
  if (violation !== undefined) throw new BAD_PARAM(violation);
}

/** Describes a conflict that the caller has found for itself. */
export function describeConflict(first: Feature, second: Feature): string {
  const violation = findViolation({ [first]: true, [second]: true });
  if (violation === undefined) throw new Error(`${first} does not conflict with ${second}`);
  return violation;
}

function describe({ feature, other, reason, remedy }: Rule, relation: string): string {
  return `${FEATURE_NAMES[feature]} ${relation} ${FEATURE_NAMES[other]}, because ${reason}: ${remedy}`.replaceAll(
    '`',
    '',
  );
}
