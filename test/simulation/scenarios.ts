import type { Simulation } from '../support/simulation.js';
import { criteriaScenario, partitionScenario } from './partition-scenarios.js';
import { anyFaultsWithDetector, badLinks } from './relay-scenarios.js';
import type { Verdict } from './run-seed.js';
import { servicesScenario } from './services-scenario.js';
import { subscribersScenario } from './subscribers-scenario.js';
import { zonesScenario } from './zones-scenario.js';

/** One run of an optional feature under random faults. It puts what its checkers find in `scene.problems`. */
export type Story = (sim: Simulation, tally: Verdict['tally']) => Promise<void>;

export const SCENARIO_CYCLE = 23;

/** For odd seeds, by their remainder in the cycle. A seed with no story here plays the main one. */
export const scenarios: Record<number, Story> = {
  0: servicesScenario,
  1: servicesScenario,
  2: subscribersScenario,
  3: anyFaultsWithDetector,
  4: badLinks,
  5: partitionScenario,
  6: criteriaScenario,
  7: zonesScenario,
};
