import { parseReference } from '../../orb/object/reference-string.js';
import { parsePolicy } from '../../runtime/policy/policy.js';
import type { GroupUsage, Simulation } from '../support/simulation.js';
import { FEATURES, isAllowed, type Feature } from './features.js';

/** The features that each group of a run really had: by its reference, its disks and its processes' options. */
export function featuresUsed(sim: Simulation): Feature[][] {
  const groups = [...sim.groups, ...sim.otherGroups].filter(({ reference }) => reference !== undefined);
  const policyOf = ({ reference }: GroupUsage) => parsePolicy(parseReference(reference).policy);
  return groups.map((group) => {
    const { toolkit, stack, replication, services, sticky, activity, source, majorityOf } = policyOf(group);
    const options = group.slots.flatMap(({ address }) => sim.optionsUsed.get(address) ?? []);
    const used: Record<Feature, unknown> = {
      cohort: replication === 'coordinator-cohort',
      dataFolder: group.slots.some(({ address }) => sim.disks.folder(address).names.size > 0),
      majorityOf,
      services,
      source,
      isSource: group.sourceName && groups.some((other) => policyOf(other).source === group.sourceName),
      watch: sim.watched.has(group.reference),
      sticky,
      criteria: activity.atLeast > 1 || activity.requires.length > 0,
      partitionable: activity.partitionable,
      causal: stack.ordering === 'causal',
      fifo: stack.ordering === 'fifo',
      layers: stack.layers.length > 0,
      zones: options.some(({ zone }) => zone),
      detector: options.some(({ detector }) => detector),
      groupz: toolkit === 'groupz',
      engine: options.some(({ coordinator }) => coordinator),
      tls: options.some(({ tls }) => tls),
      nestedCalls: group.callee,
    };
    return FEATURES.filter((feature) => used[feature]);
  });
}

/** A scenario that ignored a planned feature would leave pairs untested, and no checker would notice. */
export function checkFeaturesUsed(planned: Feature[], used: Feature[][]): string[] {
  const problems = used.filter((each) => !isAllowed(each)).map((each) => `a group had features that conflict: ${each}`);
  if (!used.some((each) => planned.every((feature) => each.includes(feature))))
    problems.push(`no group had the planned features: ${planned}`);
  return problems;
}
