import { LATENCY, THROUGHPUT } from './calls.js';
import type { Figures, Pace } from './figures.js';
import type { Group, Site } from './processes.js';

const ORDERINGS = ['total', 'causal', 'fifo'] as const;
const MEMBERS = 3;
const CALLERS = 6;
const SIZES = [
  { label: '100 B', bytes: 100 },
  { label: '16 KiB', bytes: 16 * 1024 },
];

/**
 * The same calls under each ordering, from callers enough to go round the members. With no orderer the members share
 * the work of passing calls on, so beside the rate it gives the busiest member's processor time for one call: that is
 * what bounds the rate once each member has a machine of its own.
 */
export async function measureOrderings(site: Site, figures: Figures, pace: Pace): Promise<void> {
  const groups = await Promise.all(
    ORDERINGS.map(async (stack) => ({
      stack,
      ...(await site.group(MEMBERS, { policy: { stack }, callers: CALLERS })),
    })),
  );
  const results = new Map<string, { unit: string; rounds: number[] }>();
  const note = (name: string, unit: string, value: number): void => {
    results.set(name, { unit, rounds: [...(results.get(name)?.rounds ?? []), value] });
  };

  for (const { caller } of groups) await caller.call('throughput', {}, pace.warmUpMs);
  for (let round = 0; round < pace.rounds; round++) {
    for (const { label, bytes } of SIZES) {
      for (const group of groups) {
        const { rate, busiestMs } = await underLoad(group, bytes, pace.roundMs);
        note(`${group.stack}, ${label}${THROUGHPUT}`, 'calls/s', rate);
        note(`${group.stack}, ${label}, busiest member`, 'µs/call', busiestMs * 1000);
      }
    }
    for (const { stack, caller } of groups) note(stack + LATENCY, 'ms', await caller.call('latency', {}, pace.roundMs));
  }
  for (const { caller } of groups) await caller.call('verify', MEMBERS);
  for (const [name, { unit, rounds }] of results) figures.add(name, unit, rounds);
}

async function underLoad(
  { members, caller }: Group,
  bytes: number,
  forMs: number,
): Promise<{ rate: number; busiestMs: number }> {
  const cpuMs = (): Promise<number[]> => Promise.all(members.map(async (member) => (await member.call('usage')).cpuMs));
  const before = await cpuMs();
  const begun = performance.now();
  const rate = await caller.call('throughput', { bytes }, forMs);
  const calls = (rate * (performance.now() - begun)) / 1000;
  const spent = (await cpuMs()).map((after, rank) => after - (before[rank] ?? 0));
  return { rate, busiestMs: Math.max(...spent) / calls };
}
