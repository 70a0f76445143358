import { SimulatedEngine } from '../support/simulated-engine.js';
import { LedgerGroup, type Simulation } from '../support/simulation.js';
import type { FeatureSet } from './features.js';

// Turns a set of features into options and a policy. A scenario that studies a feature sets that feature up itself.

export function drawQos(sim: Simulation) {
  const { failureTimeoutMs, pick } = sim;
  return {
    roundTripMs: failureTimeoutMs * pick([0.05, 0.25]),
    omissions: pick([0, 2, 5]),
    debounceMs: failureTimeoutMs * pick([0, 0.5, 2]),
  };
}

/** Applies the features that are options of a process, to every process that starts from now on. */
export function configureProcesses(sim: Simulation, features: FeatureSet) {
  if (features.has('engine')) sim.engine ??= new SimulatedEngine(sim);
  if (features.has('detector')) sim.detector ||= drawQos(sim);
  if (features.has('zones')) sim.assignZone ??= () => sim.pick(['east', 'west']);
}

/** Gives a group data folders, and makes it count their majority, if it has those features. */
export function configureDurability(group: LedgerGroup, features: FeatureSet, checkpointBytes: number[]) {
  if (features.has('dataFolder')) group.checkpointBytes = group.sim.pick(checkpointBytes);
  if (features.has('majorityOf')) group.majorityOf = group.slots.length;
}

export function orderingOf(features: FeatureSet) {
  return (['causal', 'fifo'] as const).find((ordering) => features.has(ordering)) ?? 'total';
}

export function policyOf(features: FeatureSet, majorityOf?: number) {
  const ordering = orderingOf(features);
  return {
    toolkit: features.has('groupz') ? 'groupz' : undefined,
    stack: features.has('layers') ? `${ordering.toUpperCase()}:MBRSHIP:FRAG(size=256):COM` : ordering,
    replication: features.has('cohort') ? 'coordinator-cohort' : undefined,
    services: features.has('services'),
    sticky: features.has('sticky'),
    activity: features.has('criteria') ? { atLeast: 2 } : undefined,
    majorityOf: features.has('majorityOf') ? majorityOf : undefined,
  };
}

/** Starts a group for the servants to call, if they make nested calls. No fault is aimed at its members. */
export async function startCallee(sim: Simulation, features: FeatureSet) {
  return features.has('nestedCalls') ? new LedgerGroup(sim, ['callee:50', 'callee:51']).create() : undefined;
}
