import { MiB } from '../orb/limits.js';
import type { Figures, Pace } from './figures.js';
import { Site } from './processes.js';

const LAYOUTS = [
  { processes: 4, each: 25 },
  { processes: 12, each: 1 },
];
/** These processes outnumber the cores, and one that is starved should not be excluded. */
const FAILURE_TIMEOUT_MS = 10_000;

/** oneway calls to a large group. */
export async function measureFanOut(_site: Site, figures: Figures, pace: Pace): Promise<void> {
  for (const { processes, each } of LAYOUTS) {
    await Site.use(async (site) => {
      const [size, options] = [processes * each, { ...(await site.naming()), failureTimeoutMs: FAILURE_TIMEOUT_MS }];
      const hosts = Array.from({ length: processes }, () => site.worker());
      const sender = site.worker();
      const usages = () => Promise.all(hosts.map((host) => host.call('usage')));
      const cpuMs = async (): Promise<number> => (await usages()).reduce((sum, usage) => sum + usage.cpuMs, 0);
      const label = `${size} members in ${processes} processes`;

      const [idleMs, begun] = [await cpuMs(), performance.now()];
      await Promise.all(hosts.map((host) => host.call('watch', options, each)));
      figures.add(`${label}: all join`, 's', [(performance.now() - begun) / 1000]);
      figures.add(`${label}: processor time for that`, 's', [((await cpuMs()) - idleMs) / 1000]);

      await sender.call('stream', options, size, pace.warmUpMs);
      const rounds = [];
      while (rounds.length < pace.rounds) {
        const beforeMs = await cpuMs();
        const { events, rate } = await sender.call('stream', options, size, pace.roundMs * 3);
        rounds.push({ rate, costUs: (((await cpuMs()) - beforeMs) * 1000) / (events * size) });
      }
      const largest = Math.max(...(await usages()).map(({ residentBytes }) => residentBytes));
      figures.add(
        `${label}: each gets`,
        'events/s',
        rounds.map(({ rate }) => rate),
      );
      figures.add(
        `${label}: processor time for one event at one member`,
        'µs',
        rounds.map(({ costUs }) => costUs),
      );
      figures.add(`${label}: the largest process`, 'MiB', [largest / MiB]);
    });
  }
}
