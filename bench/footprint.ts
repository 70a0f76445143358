import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../orb/limits.js';
import type { Figures } from './figures.js';
import type { Site } from './processes.js';

export async function measureMemory(site: Site, figures: Figures): Promise<void> {
  const { members, caller } = await site.group(3);
  const resident = [];
  for (let millions = 1; millions <= 10; millions++) {
    await caller.call('repeat', 1_000_000);
    const usages = await Promise.all(members.map((member) => member.call('usage')));
    resident.push(Math.max(...usages.map(({ residentBytes }) => residentBytes)) / MiB);
  }
  await caller.call('verify', 3);
  const target = { is: 'at most', bound: 150 } as const;
  figures.add('the largest member, after 2 million calls', 'MiB', resident.slice(1, 2));
  figures.add('the largest member, after 10 million calls', 'MiB', resident.slice(-1), target);
  figures.add('the most after any million', 'MiB', [Math.max(...resident)], target);
}

export async function measureIdleGroups(site: Site, figures: Figures): Promise<void> {
  const options = await site.naming();
  const members = [site.worker(), site.worker(), site.worker()];
  const usages = () => Promise.all(members.map((member) => member.call('usage')));
  const bare = await usages();
  const names = Array.from({ length: 1000 }, (_, index) => `store ${index}`);
  await members[0]?.call('serve', options, names.slice(0, 1));
  for (const member of members) await member.call('serve', options, member === members[0] ? names.slice(1) : names);
  await sleep(3000);
  const [before, begun] = [await usages(), performance.now()];
  await sleep(10_000);
  const [after, tookMs] = [await usages(), performance.now() - begun];
  const shares = after.map(({ cpuMs }, index) => ((cpuMs - (before[index]?.cpuMs ?? NaN)) / tookMs) * 100);
  // Each process also has its listener, and a link to the naming service.
  const links = after.map(({ sockets }, index) => (sockets - (bare[index]?.sockets ?? NaN) - 2) / (members.length - 1));
  figures.add('links for each pair of processes', 'links', [Math.max(...links)], { is: 'at most', bound: 1 });
  figures.add('the busiest process', '% of a core', [Math.max(...shares)], { is: 'at most', bound: 5 });
  figures.add('the largest process', 'MiB', [Math.max(...after.map(({ residentBytes }) => residentBytes)) / MiB]);
}
