import { checkZones } from '../checkers/zones.js';
import type { Simulation } from '../support/simulation.js';
import type { FeatureSet } from './features.js';
import { mainScenario } from './main-scenario.js';
import type { RunResult } from './run-seed.js';

/**
 * The main scenario with its processes spread over zones. After healing, traffic must cross zones only where it has to.
 */
export async function zonesScenario(sim: Simulation, tally: RunResult['tally'], features: FeatureSet) {
  const names = sim.pick([
    ['east', 'west'],
    ['east', 'west'],
    ['east', 'west', 'north', undefined],
  ]);
  const zones = new Map<string, string>();
  // A process that restarts may have moved.
  sim.assignZone = (address) => {
    const zone = sim.pick(names);
    zones.set(address, zone ?? address);
    sim.note(`${address} is in ${zone ?? 'no zone'}`);
    return zone;
  };
  const cohort = sim.chance(0.2);
  const ordering = sim.pick(['total', 'total', 'causal', 'fifo']);
  await mainScenario(sim, tally, features, {
    ordering,
    cohort,
    layered: sim.chance(0.15),
    sizes: [4, 5, 6],
    profiles: ['anything'],
  });

  const [group] = sim.groups;
  const members = group.running.map(({ address }) => zones.get(address));
  // A coordinator's update repeats the argument.
  if (tally.lost > 0 || cohort || names.filter((name) => members.includes(name)).length < 2) return;
  const caller = group.caller('host0:397');
  // A new caller may move twice, a second apart: into its zone, and to its turn there. Each move sends its calls again.
  for (let round = 0; round < 8; round++) await Promise.all([caller.call('read'), sim.scheduler.sleep(250)]);

  const [hops, readers] = [[], []];
  sim.network.onPacket = (from, to, packet) => {
    if (Buffer.from(packet).includes(`${caller.caller}#1`)) hops.push({ from: zones.get(from), to: zones.get(to) });
  };
  for (const { servant, address } of group.running)
    servant.size = () => (readers.push(zones.get(address)), servant.entries.length);
  for (const kind of ['all', 'read', 'read', 'read'] as const) await caller.call(kind);
  sim.problems.push(...checkZones({ caller: zones.get(caller.process.address), members, hops, readers }));
  group.finish();
}
