import { ALL, MAJORITY } from '../index.js';
import type { Figures, Pace, Target } from './figures.js';
import { startEtcd, startJGroups } from './outside-servers.js';
import type { Site, Worker } from './processes.js';
import type { Job } from './worker.js';

export const THROUGHPUT = ', 256 in flight';
export const LATENCY = ', one at a time';
const PLAIN = 'plain gRPC, unreplicated';
const ETCD = 'etcd, three nodes';
const DURABLE = 'objectgroup ONE, durable';

interface Trial {
  readonly name: string;
  readonly unit: string;
  readonly run: ((forMs: number) => Promise<number>) | undefined;
  readonly target?: Target;
}

/** Calls to three members, against the baselines. They take turns within each round, so that noise hits all alike. */
export async function measureCalls(site: Site, figures: Figures, pace: Pace): Promise<void> {
  const plainCaller = async (address: string | undefined): Promise<Worker | undefined> => {
    const caller = address === undefined ? undefined : site.worker();
    await caller?.call('connectPlain', address ?? '');
    return caller;
  };
  const [{ caller }, { caller: durable }, plain, etcd, jgroups] = await Promise.all([
    site.group(3),
    site.group(3, { durable: true }),
    site.worker().call('servePlain').then(plainCaller),
    startEtcd(site, 3).then(plainCaller),
    startJGroups(site),
  ]);

  const many = (name: string, worker: Worker | undefined, job: Job = {}, bound?: number): Trial => ({
    name: name + THROUGHPUT,
    unit: 'calls/s',
    run: worker && ((forMs) => worker.call('throughput', job, forMs)),
    target: bound === undefined ? undefined : { is: 'at least', bound, of: PLAIN + THROUGHPUT },
  });
  const single = (name: string, worker: Worker | undefined, job: Job = {}, bound?: number): Trial => ({
    name: name + LATENCY,
    unit: 'ms',
    run: worker && ((forMs) => worker.call('latency', job, forMs)),
    target: bound === undefined ? undefined : { is: 'at most', bound, of: PLAIN + LATENCY },
  });
  const trials = [
    many(PLAIN, plain),
    many('objectgroup ONE', caller, {}, 20),
    many('objectgroup MAJORITY', caller, { style: MAJORITY }, 14),
    many('objectgroup ALL', caller, { style: ALL }, 14),
    many('objectgroup readonly', caller, { read: true }, 25),
    { ...many('JGroups 2.12', undefined), run: jgroups && ((forMs: number) => jgroups(`throughput ${forMs}`)) },
    many(ETCD, etcd),
    { ...many(DURABLE, durable), target: etcd && { is: 'at least' as const, bound: 5, of: ETCD + THROUGHPUT } },
    single(PLAIN, plain),
    single('objectgroup ONE', caller, {}, 1.2),
    single('objectgroup ALL', caller, { style: ALL }),
    single('objectgroup readonly', caller, { read: true }, 0.6),
    { ...single('JGroups 2.12', undefined), run: jgroups && ((forMs: number) => jgroups(`latency ${forMs}`)) },
    single(ETCD, etcd),
    single(DURABLE, durable),
  ].map((trial) => ({ ...trial, rounds: new Array<number>() }));

  // What runs once for a batch needs some ten thousand batches to be compiled, which takes longer one call at a time.
  for (const { run, unit } of trials) await run?.(pace.warmUpMs * (unit === 'ms' && !pace.quick ? 1.5 : 1));
  for (let round = 0; round < pace.rounds; round++) {
    for (const { run, rounds } of trials) if (run) rounds.push(await run(pace.roundMs));
  }
  for (const each of [caller, durable]) await each.call('verify', 3);
  for (const { name, unit, rounds, target } of trials) figures.add(name, unit, rounds, target);
}
