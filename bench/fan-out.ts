import { MiB } from '../orb/limits.js';
import type { Figures, Pace } from './figures.js';
import { Site } from './processes.js';

const LAYOUTS = [
  { processes: 4, each: 25 },
  { processes: 12, each: 1 },
];

/** oneway calls to a large group. */
export async function measureFanOut(_site: Site, figures: Figures, pace: Pace): Promise<void> {
  for (const { processes, each } of LAYOUTS) {
    await Site.use(async (site) => {
      const [size, options] = [processes * each, await site.naming()];
      const hosts = Array.from({ length: processes }, () => site.worker());
      const sender = site.worker();
      await Promise.all([...hosts, sender].map((worker) => worker.call('usage')));
      const begun = performance.now();
      await Promise.all(hosts.map((host) => host.call('watch', options, each)));
      const label = `${size} members in ${processes} processes`;
      figures.add(`${label}: all join`, 's', [(performance.now() - begun) / 1000]);

      await sender.call('stream', options, size, pace.warmUpMs);
      const rates = [];
      while (rates.length < pace.rounds) rates.push(await sender.call('stream', options, size, pace.roundMs));
      const usages = await Promise.all(hosts.map((host) => host.call('usage')));
      figures.add(`${label}: each gets`, 'events/s', rates);
      figures.add(`${label}: the largest process`, 'MiB', [Math.max(...usages.map((u) => u.residentBytes)) / MiB]);
    });
  }
}
