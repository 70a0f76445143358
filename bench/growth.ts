import { MiB } from '../orb/limits.js';
import { LATENCY, THROUGHPUT } from './calls.js';
import type { Figures, Pace } from './figures.js';
import { startEtcd, startZooKeeper } from './outside-servers.js';
import { Site, type Group } from './processes.js';
import { transfer } from './recovery.js';
import type { Job } from './worker.js';

const ROUNDS = 3;

/** How the cost grows with members, arguments, callers and state, and what it is on each engine. */
export async function measureGrowth(_site: Site, figures: Figures, pace: Pace): Promise<void> {
  const measure = async (name: string, group: Group | undefined, job: Job = {}): Promise<void> => {
    const [many, single]: [number[], number[]] = [[], []];
    await group?.caller.call('throughput', job, pace.warmUpMs / 2);
    await group?.caller.call('latency', job, pace.warmUpMs / 2);
    for (let round = 0; group && round < ROUNDS; round++) {
      many.push(await group.caller.call('throughput', job, pace.roundMs));
      single.push(await group.caller.call('latency', job, pace.roundMs / 2));
    }
    await group?.caller.call('verify', group.members.length);
    figures.add(name + THROUGHPUT, 'calls/s', many);
    figures.add(name + LATENCY, 'ms', single);
  };

  for (const size of [1, 3, 5, 9]) {
    await Site.use(async (site) => {
      const group = await site.group(size);
      await measure(`${size} member${size === 1 ? '' : 's'}`, group);
      if (size !== 3) return;
      await measure('arguments of 10 KiB', group, { bytes: 10 * 1024 });
      await measure('arguments of 1 MiB', group, { bytes: MiB });
    });
  }
  await Site.use(async (site) => measure('100 callers', await site.group(3, { callers: 100 })));

  await Site.use(async (site) => {
    const etcd = await startEtcd(site, 1);
    await measure('on etcd', etcd === undefined ? undefined : await site.group(3, { engine: `etcd://${etcd}/bench` }));
  });
  for (const toolkit of ['direct', 'groupz'] as const) {
    await Site.use(async (site) => {
      const address = await startZooKeeper(site);
      const setUp = { engine: `zookeeper://${address ?? ''}/bench`, policy: { toolkit } };
      await measure(
        toolkit === 'direct' ? 'on ZooKeeper' : 'on GroupZ',
        address === undefined ? undefined : await site.group(3, setUp),
      );
    });
  }

  for (const [mebibytes, entryBytes] of [
    [25, 1024],
    [250, 1024],
    [25, 100],
  ] as const) {
    const { rates } = await transfer(mebibytes, entryBytes, 1, 0);
    figures.add(`a join with ${mebibytes} MiB of state, in items of ${entryBytes} bytes`, 'MiB/s', rates);
  }
}
