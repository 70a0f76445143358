import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../orb/limits.js';
import type { Figures, Pace } from './figures.js';
import { Site } from './processes.js';

const GAP_TARGET = { is: 'at most', bound: 100 } as const;

/** The longest that a busy caller waits when rank 0 is killed, and when it is stopped. */
export async function measureFailover(site: Site, figures: Figures, pace: Pace): Promise<void> {
  const { options, caller, ...group } = await site.group(3);
  const members = [...group.members];
  const gapAfter = async (signal: NodeJS.Signals): Promise<number> => {
    const [oldest] = members.splice(0, 1);
    await caller.call('throughput', {}, pace.warmUpMs);
    await caller.call('startGapWatch');
    await sleep(200);
    oldest?.child.kill(signal);
    await sleep(300);
    const gap = await caller.call('endGapWatch');
    await caller.call('verify', 2);
    oldest?.child.kill('SIGKILL');
    members.push(site.worker());
    await members.at(-1)?.call('serve', options, ['store']);
    return gap;
  };
  const kills = [];
  for (let round = 0; round < (pace.quick ? 3 : 5); round++) kills.push(await gapAfter('SIGKILL'));
  figures.add('longest gap when rank 0 gets SIGKILL', 'ms', kills, GAP_TARGET);
  if (pace.quick) return;
  const stops = [];
  for (let round = 0; round < 3; round++) stops.push(await gapAfter('SIGSTOP'));
  figures.add('longest gap when rank 0 gets SIGSTOP (the timeout is 2,000 ms)', 'ms', stops);
}

interface Transfer {
  readonly rates: number[];
  readonly extraMiB: number[];
  readonly gaps: number[];
}

/** Joins a third member to two that hold `mebibytes`: timed while the group is idle, and then under load. */
export function transfer(
  mebibytes: number,
  entryBytes: number,
  rounds: number,
  loadedRounds: number,
): Promise<Transfer> {
  return Site.use(async (site) => {
    const { options, members, caller } = await site.group(2);
    const donor = members[1];
    if (!donor) throw new Error('there is no donor');
    await caller.call('throughput', {}, 1000);
    await caller.call('fill', mebibytes * MiB, entryBytes);
    await donor.call('samplePeak');
    const result: Transfer = { rates: [], extraMiB: [], gaps: [] };
    for (let round = 0; round < rounds + loadedRounds; round++) {
      const joiner = site.worker();
      const loaded = round >= rounds;
      // Opens its port, which is no part of a transfer.
      await joiner.call('serve', options, [`warm-up ${round}`]);
      const { residentBytes } = await donor.call('usage');
      if (loaded) await caller.call('startGapWatch');
      const tookMs = await joiner.call('serve', options, ['store']);
      if (loaded) result.gaps.push(await caller.call('endGapWatch'));
      else result.rates.push((mebibytes / tookMs) * 1000);
      if (!loaded) result.extraMiB.push(((await donor.call('usage')).peakBytes - residentBytes) / MiB);
      if (round === 0 || round === rounds + loadedRounds - 1) await caller.call('verify', 3);
      joiner.child.kill('SIGKILL');
    }
    return result;
  });
}

export async function measureTransfer(site: Site, figures: Figures, pace: Pace): Promise<void> {
  const mebibytes = pace.quick ? 64 : 256;
  const rounds = pace.quick ? 1 : 3;
  const address = await site.worker().call('servePlain');
  const bare = [];
  for (let round = 0; round <= rounds; round++) {
    // A joiner is a new process, so this receiver is too. The first round warms the sender up.
    const receiver = site.worker();
    await receiver.call('connectPlain', address);
    await receiver.call('pull', 1);
    bare.push((mebibytes / (await receiver.call('pull', mebibytes * MiB))) * 1000);
  }
  const stream = 'a bare grpc-js stream';
  figures.add(stream, 'MiB/s', bare.slice(1));
  const { rates, extraMiB, gaps } = await transfer(mebibytes, 64 * 1024, rounds, rounds);
  figures.add(`a join with ${mebibytes} MiB of state, in items of 64 KiB`, 'MiB/s', rates, {
    is: 'at least',
    bound: 0.5,
    of: stream,
  });
  figures.add('the most extra memory at the donor', 'MiB', [Math.max(...extraMiB)], { is: 'at most', bound: 64 });
  figures.add('longest gap for ONE calls during that join', 'ms', gaps, GAP_TARGET);
}
