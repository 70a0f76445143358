import { seededRandom } from '../../orb/seeded-random.js';
import { ALLOWED_PAIRS, isAllowed, withRequirements, type Feature } from './features.js';
import { scenarioOf, SCENARIOS } from './scenarios.js';

/** The odd seeds of each block of this many seeds, from seed 1, share out every allowed pair of features. */
export const BLOCK_SEEDS = 200;
/** A run is given more features than this only if no other run can take the pair. */
const USUAL_LIMIT = 6;

let cached: { block: number; plans: Map<number, Set<Feature>> } | undefined;

/** The features that one group of this seed's run must have. Its scenario may draw more. */
export function plannedFeatures(seed: number): Feature[] {
  const block = Math.floor((seed - 1) / BLOCK_SEEDS);
  if (cached?.block !== block) cached = { block, plans: planBlock(block) };
  return [...(cached.plans.get(seed) ?? [])];
}

/**
 * Pairwise testing, by first fit. Each block has a random order of its own, so a pair meets other features in other
 * blocks. Most seeds are given no pair, and keep the mix that their scenario draws.
 */
function planBlock(block: number) {
  const random = seededRandom(`features ${block}`);
  const shuffled = <T>(items: T[]) =>
    items
      .map((item) => ({ item, key: random() }))
      .sort((a, b) => a.key - b.key)
      .map(({ item }) => item);
  const preference = (seed: number) => Object.values(SCENARIOS).indexOf(scenarioOf(seed));
  const oddSeeds = Array.from({ length: BLOCK_SEEDS / 2 }, (_, index) => block * BLOCK_SEEDS + 2 * index + 1);
  const seeds = shuffled(oddSeeds).sort((a, b) => preference(a) - preference(b));
  const plans = new Map(seeds.map((seed) => [seed, withRequirements(scenarioOf(seed).always)]));

  // The features with the most conflicts go first, while there are still runs that they do not conflict with.
  const partners = (feature: Feature) => ALLOWED_PAIRS.filter((pair) => pair.includes(feature)).length;
  const freedom = (pair: Feature[]) => Math.min(...pair.map(partners));
  for (const pair of shuffled(ALLOWED_PAIRS).sort((a, b) => freedom(a) - freedom(b))) {
    if ([...plans.values()].some((plan) => pair.every((feature) => plan.has(feature)))) continue;
    const candidates = seeds
      .filter((seed) => pair.every((feature) => supports(seed, feature)))
      .map((seed) => ({ seed, plan: withRequirements([...plans.get(seed), ...pair]) }));
    const chosen =
      candidates.find(({ plan }) => plan.size <= USUAL_LIMIT && isAllowed(plan)) ??
      candidates.sort((a, b) => a.plan.size - b.plan.size).find(({ plan }) => isAllowed(plan));
    if (!chosen) throw new Error(`no scenario of block ${block} can run ${pair.join(' with ')}`);
    plans.set(chosen.seed, chosen.plan);
  }
  return plans;
}

function supports(seed: number, feature: Feature) {
  const { always, optional } = scenarioOf(seed);
  return always.includes(feature) || optional.includes(feature);
}
