import { checkZones } from '../checkers/zones.js';
import { play } from './main-story.js';
import type { Verdict } from './run-seed.js';
import type { Scene } from './scene.js';

/** The main story with its processes spread over zones. Once that has healed, the traffic must keep to them. */
export async function zonesStory(scene: Scene, tally: Verdict['tally']) {
  const names = scene.pick([
    ['east', 'west'],
    ['east', 'west'],
    ['east', 'west', 'north', undefined],
  ]);
  const zones = new Map<string, string>();
  // A process that restarts may have moved.
  scene.place = (address) => {
    const zone = scene.pick(names);
    zones.set(address, zone ?? address);
    scene.note(`${address} is in ${zone ?? 'no zone'}`);
    return zone;
  };
  const cohort = scene.chance(0.2);
  const ordering = scene.pick(['total', 'total', 'causal', 'fifo']);
  await play(scene, tally, { ordering, cohort, layered: scene.chance(0.15), sizes: [4, 5, 6], themes: ['anything'] });

  const [group] = scene.groups;
  const members = group.running.map(({ address }) => zones.get(address));
  // A coordinator's update repeats the argument.
  if (tally.lost > 0 || cohort || names.filter((name) => members.includes(name)).length < 2) return;
  const caller = group.caller('host0:397');
  // A new caller may move twice, a second apart: into its zone, and to its turn there. Each move sends its calls again.
  for (let round = 0; round < 8; round++) await Promise.all([caller.call('read'), scene.scheduler.sleep(250)]);

  const [hops, readers] = [[], []];
  scene.network.onPacket = (from, to, packet) => {
    if (Buffer.from(packet).includes(`${caller.caller}#1`)) hops.push({ from: zones.get(from), to: zones.get(to) });
  };
  for (const { servant, address } of group.running)
    servant.size = () => (readers.push(zones.get(address)), servant.entries.length);
  for (const kind of ['all', 'read', 'read', 'read'] as const) await caller.call(kind);
  scene.problems.push(...checkZones({ caller: zones.get(caller.process.address), members, hops, readers }));
  group.finish();
}
