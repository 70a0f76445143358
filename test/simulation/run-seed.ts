import { seededRandom } from '../../orb/seeded-random.js';
import { checkForwarding } from '../checkers/guarantees.js';
import { checkOrdering } from '../checkers/orderings.js';
import { Simulation } from '../support/simulation.js';
import type { FaultProfile } from './fault-mix.js';
import { plannedFeatures } from './feature-plan.js';
import { checkFeaturesUsed, featuresUsed } from './feature-report.js';
import { FeatureSet, type Feature } from './features.js';
import type { Plan } from './main-scenario.js';
import { scenarioOf, SCENARIOS } from './scenarios.js';

const ORDERINGS = ['total', 'total', 'total', 'causal', 'total', 'total', 'fifo'];
const PROFILES: FaultProfile[] = [
  'anything',
  'anything',
  'partitions',
  'delays',
  'delays',
  'churn',
  'failover',
  'survivors',
  'discovery',
  'discovery',
  'addresses',
  'clocks',
];

export interface RunResult {
  problems: string[];
  timeline: string[];
  /** The features that each group had. */
  features: Feature[][];
  tally: { faults: number; views: number; calls: number; rescued: number; lost: number };
}

/** Runs one seed. Even seeds have the default policy, and odd seeds run everything else. */
export async function runSeed(seed: number): Promise<RunResult> {
  const scenario = scenarioOf(seed);
  const planned = plannedFeatures(seed);
  const features = new FeatureSet(planned);
  const { failureTimeoutMs, paceMs, plan } = drawPlan(seed, scenario !== SCENARIOS.main);
  const sim = new Simulation(seed, failureTimeoutMs);
  sim.paceMs = paceMs;
  sim.useTls = features.offer('tls', seed % 13 < 2);
  const tally = { faults: 0, views: 0, calls: 0, rescued: 0, lost: 0 };
  // No fault damages synced data, so a damaged folder is a bug, and a peer would repair it unnoticed.
  // A read that a shutdown interrupts is also logged as damage, and is ignored here.
  sim.logWatchers.add(({ event, message }) => {
    if (event === 'storage.damaged' && !message.includes('could not ')) sim.problems.push(message);
  });
  const onRejection = (error) => sim.problems.push(`unhandled rejection: ${error?.stack}`);
  process.on('unhandledRejection', onRejection);
  try {
    await sim.scheduler.drive(scenario.run(sim, tally, features, plan), 1_200_000 + 30 * paceMs);
  } catch (error) {
    sim.problems.push(`the run broke off: ${error.stack}`);
  }
  process.off('unhandledRejection', onRejection);
  const histories = new Map(sim.groups.map((group) => [group, group.histories()]));
  const problems = [...[...histories.values()].flat().flatMap((history) => checkOrdering(history)), ...sim.problems];
  for (const [{ callee }, own] of histories)
    if (callee) problems.push(...own.flatMap((history) => checkForwarding(history, histories.get(callee)[0])));
  const used = featuresUsed(sim);
  for (const each of used) sim.note(`features of a group: ${each.join(', ') || 'none'}`);
  problems.push(...checkFeaturesUsed(planned, used));
  const [own = []] = histories.values();
  tally.views ||= sim.groups[0]?.latest.id ?? 0;
  tally.calls ||= own.flatMap(({ calls }) => calls).filter((call) => call.acknowledged).length;
  return { problems, timeline: sim.timeline, features: used, tally };
}

/**
 * Most runs last a few failure timeouts. Some outlast the timers of 10 and 30 seconds, and a few those of five and ten
 * minutes. Those have a long failure timeout too, since heartbeats would otherwise take most of the simulator's time.
 */
function drawPlan(seed: number, short: boolean) {
  const random = seededRandom(`plan ${seed}`);
  const pick = <T>(choices: T[]) => choices[Math.floor(random() * choices.length)];
  const length = short ? 1 : random();
  const profiles = [seed % 2 && random() < 0.35 ? 'recovery' : pick(PROFILES)];
  if (random() < 0.2) profiles.push(pick(PROFILES));
  const plan: Plan =
    seed % 2
      ? { profiles, ordering: ORDERINGS[seed % ORDERINGS.length], cohort: seed % 5 === 4, layered: seed % 11 < 2 }
      : { profiles, plain: true };
  const ofCallers = { ...plan, profiles: pick([['callers'], ['callers'], ['callers', ...profiles]]) };
  if (length < 0.015) return { failureTimeoutMs: 20_000, paceMs: 130_000, plan: ofCallers };
  if (length < 0.07) return { failureTimeoutMs: 8000, paceMs: 16_000, plan: ofCallers };
  if (length < 0.13) return { failureTimeoutMs: pick([4000, 8000]), paceMs: 10_000, plan };
  const failureTimeoutMs = pick([800, 2000]);
  return { failureTimeoutMs, paceMs: failureTimeoutMs, plan };
}
