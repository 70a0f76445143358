import { findViolation, REQUIREMENTS, type Feature as RuleFeature } from '../../runtime/policy/conflicts.js';

/** The features that runs mix, each with what it counts as in the product's table of rules. */
export const RULE_FEATURES = {
  cohort: ['cohort'],
  dataFolder: ['dataFolder', 'checkpointBytes'],
  majorityOf: ['majorityOf'],
  services: ['services'],
  source: ['source'],
  isSource: ['isSource'],
  watch: [],
  sticky: ['sticky'],
  criteria: [],
  partitionable: ['partitionable', 'merge'],
  causal: ['weakOrder'],
  fifo: ['weakOrder'],
  layers: [],
  zones: [],
  detector: [],
  groupz: ['groupz'],
  engine: ['externalEngine', 'zookeeper'],
  tls: [],
  nestedCalls: ['nestedCalls'],
} satisfies Record<string, RuleFeature[]>;

export type Feature = keyof typeof RULE_FEATURES;
export const FEATURES = Object.keys(RULE_FEATURES) as Feature[];

/** These features, and those that they need. */
export function withRequirements(features: Iterable<Feature>): Set<Feature> {
  const all = new Set(features);
  // A Set's iterator also visits what is added meanwhile.
  for (const each of all) {
    for (const { other } of REQUIREMENTS.filter(({ feature }) => RULE_FEATURES[each].includes(feature)))
      all.add(FEATURES.find((candidate) => RULE_FEATURES[candidate].includes(other)));
  }
  return all;
}

/** Whether one group can have all these features. */
export function isAllowed(features: Iterable<Feature>): boolean {
  const all = withRequirements(features);
  // These two are values of one setting, so the table needs no rule for them.
  if (all.has('causal') && all.has('fifo')) return false;
  const use = [...all].flatMap((feature) => RULE_FEATURES[feature]).map((name) => [name, true]);
  return findViolation(Object.fromEntries(use)) === undefined;
}

/** Each pair is in the order of `FEATURES`. */
export function pairsOf(features: Iterable<Feature>): [Feature, Feature][] {
  const given = new Set(features);
  const sorted = FEATURES.filter((feature) => given.has(feature));
  return sorted.flatMap((first, index) => sorted.slice(index + 1).map((second) => [first, second]));
}

export const ALLOWED_PAIRS = pairsOf(FEATURES).filter(isAllowed);

/** The features of one group in one run: those that were planned, and those that the scenario draws. */
export class FeatureSet implements Iterable<Feature> {
  #features: Set<Feature>;

  constructor(planned: Iterable<Feature> = []) {
    this.#features = withRequirements(planned);
  }

  has(feature: Feature) {
    return this.#features.has(feature);
  }

  /** Adds the feature if it was drawn and the rules allow it. Returns whether the set now has the feature. */
  offer(feature: Feature, drawn: unknown) {
    if (drawn && isAllowed([...this, feature])) this.#features = withRequirements([...this, feature]);
    return this.has(feature);
  }

  [Symbol.iterator]() {
    return this.#features.values();
  }
}
