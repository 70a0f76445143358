import { LATENCY, THROUGHPUT } from './calls.js';
import type { Figures, Pace } from './figures.js';
import { Site } from './processes.js';

/** Writes to three members under each style. They take turns within each round, so that noise hits both alike. */
export function measureReplication(site: Site, figures: Figures, pace: Pace): Promise<void> {
  return Site.use(async (second) => {
    const active = await site.group(3);
    const cohort = await second.group(3, { policy: { replication: 'coordinator-cohort' } });
    const trials = Object.entries({ active, 'coordinator-cohort': cohort }).flatMap(([style, { caller }]) => [
      { caller, name: style + THROUGHPUT, unit: 'calls/s', job: 'throughput' as const, rounds: new Array<number>() },
      { caller, name: style + LATENCY, unit: 'ms', job: 'latency' as const, rounds: new Array<number>() },
    ]);
    for (const { caller, job } of trials) await caller.call(job, {}, pace.warmUpMs);
    for (let round = 0; round < pace.rounds; round++) {
      for (const { caller, job, rounds } of trials) rounds.push(await caller.call(job, {}, pace.roundMs));
    }
    for (const { caller } of [active, cohort]) await caller.call('verify', 3);
    for (const { name, unit, rounds } of trials) figures.add(name, unit, rounds);
  });
}
