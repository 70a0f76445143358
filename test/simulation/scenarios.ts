import type { Simulation } from '../support/simulation.js';
import type { Feature, FeatureSet } from './features.js';
import { mainScenario, type Plan } from './main-scenario.js';
import { criteriaScenario, partitionScenario } from './partition-scenarios.js';
import { anyFaultsWithDetector, badLinks } from './relay-scenarios.js';
import type { RunResult } from './run-seed.js';
import { servicesScenario } from './services-scenario.js';
import { subscribersScenario } from './subscribers-scenario.js';
import { zonesScenario } from './zones-scenario.js';

/** Scenarios of optional features take the odd seeds with certain remainders, modulo this. */
export const SCENARIO_CYCLE = 23;

interface Scenario {
  /** One run under random faults. It adds what its checkers find to `sim.problems`. */
  readonly run: (sim: Simulation, tally: RunResult['tally'], features: FeatureSet, plan: Plan) => Promise<void>;
  readonly remainders: number[];
  /** The features that every run has. */
  readonly always: Feature[];
  /** The features that it can be told to add. */
  readonly optional: Feature[];
}

/** Any scenario's group can have these, where the rules allow it. */
const GENERAL: Feature[] = [
  'cohort',
  'dataFolder',
  'majorityOf',
  'sticky',
  'causal',
  'fifo',
  'layers',
  'zones',
  'detector',
  'groupz',
  'engine',
  'tls',
  'nestedCalls',
];

/** A pair of features goes to the first scenario that can run it. */
export const SCENARIOS = {
  main: { run: mainScenario, remainders: [], always: [], optional: GENERAL },
  services: { run: servicesScenario, remainders: [0, 1], always: ['services'], optional: GENERAL },
  criteria: {
    run: criteriaScenario,
    remainders: [6],
    always: ['criteria', 'sticky'],
    optional: [...GENERAL, 'services'],
  },
  subscribers: {
    run: subscribersScenario,
    remainders: [2],
    always: ['watch'],
    optional: [...GENERAL, 'services', 'criteria', 'source', 'isSource'],
  },
  partitions: {
    run: partitionScenario,
    remainders: [5],
    always: ['partitionable'],
    optional: [...GENERAL, 'criteria', 'watch'],
  },
  detector: { run: anyFaultsWithDetector, remainders: [3], always: [], optional: [] },
  badLinks: { run: badLinks, remainders: [4], always: [], optional: [] },
  zones: { run: zonesScenario, remainders: [7], always: [], optional: [] },
} satisfies Record<string, Scenario>;

export function scenarioOf(seed: number): Scenario {
  const takes = ({ remainders }: Scenario) => seed % 2 === 1 && remainders.includes(seed % SCENARIO_CYCLE);
  return Object.values(SCENARIOS).find(takes) ?? SCENARIOS.main;
}
