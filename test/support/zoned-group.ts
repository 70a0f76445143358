import { checkOrdering } from '../checkers/orderings.js';
import { CohortGroup } from './cohort-group.js';
import { SimulatedEngine } from './simulated-engine.js';
import { LedgerGroup, Simulation } from './simulation.js';

export interface ZonedOptions {
  /** The zone of each slot, which is also its host. */
  zones: string[];
  /** How many of them start at first, one after another. */
  members?: number;
  /** With false, the processes have the same hosts, but are not given the `zone` option. */
  declared?: boolean;
  policy?: { stack?: string; toolkit?: string };
  cohort?: boolean;
  layers?: Simulation['layers'];
}

export const zoneOf = (address: string) => address.split(':')[0];

/**
 * Runs a scripted scenario on a group of ledgers in zones. Whatever the scenario asserts, the checkers must find
 * nothing.
 */
export async function inZones(t, options: ZonedOptions, scenario) {
  const { zones, members = zones.length, declared = true, policy, cohort } = options;
  const sim = new Simulation(1, 800);
  const { scheduler, network } = sim;
  sim.layers = options.layers;
  if (declared) sim.assignZone = (address) => (zoneOf(address) === 'nowhere' ? undefined : zoneOf(address));
  if (policy?.toolkit) sim.engine = new SimulatedEngine(sim);
  const group = new (cohort ? CohortGroup : LedgerGroup)(
    sim,
    zones.map((zone, index) => `${zone}:${100 + index}`),
  );
  let callers = 0;

  /** Creates a caller, and gives it time to move to its best contact. */
  const callerIn = async (zone: string) => {
    const caller = group.caller(`${zone}:${++callers}`);
    for (let round = 0; round < 3; round++) await Promise.all([caller.call('all'), scheduler.sleep(250)]);
    return caller;
  };
  const packetsOf = async (work: () => Promise<unknown>) => {
    const packets = [];
    network.onPacket = (from, to, bytes) => packets.push({ from, to, bytes: Buffer.from(bytes) });
    await work();
    network.onPacket = undefined;
    return packets;
  };
  const play = async () => {
    await sim.startNaming();
    await group.create(1, policy);
    for (const slot of group.slots.slice(1, members)) await group.start(slot);
    return scenario({ sim, group, slots: group.slots, callerIn, packetsOf });
  };
  try {
    const result = await scheduler.drive(play(), 120_000);
    t.deepEqual([...group.histories().flatMap((history) => checkOrdering(history)), ...sim.problems], []);
    return result;
  } catch (error) {
    t.log(sim.timeline.join('\n'));
    throw error;
  }
}
