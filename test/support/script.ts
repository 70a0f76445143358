import { checkOrdering } from '../checkers/orderings.js';
import { SimulatedEngine } from './simulated-engine.js';
import { LedgerGroup, Simulation } from './simulation.js';

export interface ScriptOptions {
  /** The host of each slot. */
  hosts: string[];
  /** How many of them start at first, one after another. */
  members?: number;
  engine?: boolean;
  policy?: object;
  /** Gives each slot a data folder. */
  checkpointBytes?: number;
  limitMs?: number;
  detector?: Simulation['detector'];
}

/** Runs a scripted scenario on a group of ledgers. Whatever the scenario asserts, the checkers must find nothing. */
export async function script(t, options: ScriptOptions, scenario) {
  const { hosts, members = hosts.length, engine, policy, checkpointBytes, limitMs } = options;
  const sim = new Simulation(1, 800);
  sim.detector = options.detector;
  if (engine) sim.engine = new SimulatedEngine(sim);
  const group = new LedgerGroup(
    sim,
    hosts.map((host, index) => `${host}:${100 + index}`),
  );
  group.checkpointBytes = checkpointBytes;
  const { scheduler } = sim;
  const play = async () => {
    await sim.startNaming();
    await group.create(1, policy);
    for (const slot of group.slots.slice(1, members)) await group.start(slot);
    const caller = group.caller('caller:1');
    await caller.call('all');
    const afterSteps = (count) => {
      const target = scheduler.steps + count;
      return scheduler.until(() => scheduler.steps >= target);
    };
    const converge = async () => {
      await scheduler.until(() => group.converged);
      t.true((await caller.call('all')).acknowledged);
    };
    return scenario({
      sim,
      group,
      slots: group.slots,
      caller,
      afterSteps,
      converge,
      sleep: (ms) => scheduler.sleep(ms),
    });
  };
  try {
    const result = await scheduler.drive(play(), limitMs ?? 120_000);
    t.deepEqual([...checkOrdering(group.history), ...sim.problems], []);
    return result;
  } catch (error) {
    t.log(sim.timeline.join('\n'));
    throw error;
  }
}
