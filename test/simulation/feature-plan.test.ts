import test from 'ava';
import { FEATURE_NAMES } from '../../runtime/policy/conflicts.js';
import { BLOCK_SEEDS, plannedFeatures } from './feature-plan.js';
import { checkFeaturesUsed } from './feature-report.js';
import { ALLOWED_PAIRS, FeatureSet, pairsOf, RULE_FEATURES } from './features.js';

test('each block of seeds plans every allowed pair of features, and no other pair', (t) => {
  for (let first = 1; first < 10 * BLOCK_SEEDS; first += BLOCK_SEEDS) {
    const plans = Array.from({ length: BLOCK_SEEDS }, (_, index) => plannedFeatures(first + index));
    const pairs = new Set(plans.flatMap(pairsOf).map(String));
    t.deepEqual([...pairs].sort(), ALLOWED_PAIRS.map(String).sort(), `from seed ${first}`);
    t.deepEqual(plans.filter((_, index) => (first + index) % 2 === 0).flat(), []);
  }
});

test('the simulator knows every feature of the table of rules but the join option attributes', (t) => {
  const known = Object.values(RULE_FEATURES).flat();
  t.deepEqual(
    Object.keys(FEATURE_NAMES).filter((name) => !known.includes(name)),
    ['attributes'],
  );
});

test('a drawn feature brings what it needs, and gives way to a planned feature that it conflicts with', (t) => {
  const features = new FeatureSet(['majorityOf']);
  t.false(features.offer('causal', true));
  t.false(features.offer('zones', false));
  t.true(features.offer('groupz', true));
  t.deepEqual([...features], ['majorityOf', 'dataFolder', 'groupz', 'engine']);
});

test('a run fails unless one group had all the planned features, and no group had a conflict', (t) => {
  t.deepEqual(checkFeaturesUsed(['tls', 'zones'], [['tls'], ['zones', 'tls']]), []);
  t.regex(checkFeaturesUsed(['tls', 'zones'], [['tls'], ['zones']]).join(), /no group had the planned features/);
  t.regex(checkFeaturesUsed([], [['cohort', 'fifo']]).join(), /features that conflict/);
});
