import { readdirSync, readlinkSync } from 'node:fs';
import {
  ALL,
  init,
  type CallStyle,
  type GroupPolicy,
  type InitOptions,
  type JoinOptions,
  type ObjectGroups,
} from '../index.js';
import { start } from '../init/start.js';
import { fanOutCommands } from './fan-out-worker.js';
import { Store } from './gen/store.js';
import { latency, sustain, throughput, watchGaps, type Work } from './load.js';
import { MapStore, UpdateableStore } from './map-store.js';
import { PlainClient, servePlain } from './plain-grpc.js';

// One process of the benchmark. What it is depends on the commands that it is sent.

export interface Job {
  readonly read?: boolean;
  readonly style?: CallStyle;
  readonly bytes?: number;
  readonly inFlight?: number;
}

const IN_FLIGHT = 256;
const KEYS = Array.from({ length: 10_000 }, (_, index) => `key ${index}`);
const quiet = (): void => undefined;
const logger = { debug: quiet, info: quiet, warn: quiet, error: console.error };

let own: Promise<ObjectGroups> | undefined;
let stores: Store[] = [];
let plain: PlainClient | undefined;
let puts = 0;
let endGapWatch: (() => Promise<number>) | undefined;
let peakBytes = 0;
let sampler: NodeJS.Timeout | undefined;

function workFor({ read, style, bytes = 100 }: Job): Work {
  const value = Buffer.alloc(bytes, 'v').toString('latin1');
  // Large values share a few keys, so that the map stays small.
  const keys = KEYS.slice(0, Math.max(16, 1_000_000 / bytes));
  const key = (index: number): string => keys[index % keys.length] ?? '';
  const client = plain;
  if (client) return (index) => client.put(key(index), value);
  const styled = stores.map((store) => (style === undefined ? store : store.$with({ style })));
  return (index) => {
    const store = styled[index % styled.length];
    if (!store) throw new Error('the worker is not connected');
    if (read) return store.get(key(index));
    puts++;
    return store.put(key(index), value);
  };
}

const commands = {
  servePlain,
  ...fanOutCommands((options) => (own ??= init({ ...options, logger }))),

  async hostNaming(): Promise<string> {
    const { view } = await (await start({ logger, naming: '', engine: '' })).hostNaming([]);
    return view?.members[0]?.address ?? '';
  },

  /** Returns how long it took, in milliseconds. */
  async serve(options: InitOptions, names: string[], policy?: GroupPolicy & JoinOptions): Promise<number> {
    const { naming } = await (own ??= init({ ...options, logger }));
    await naming.list();
    const begun = performance.now();
    await sustain(
      (index) => naming.serve(names[index] ?? '', policy?.replication ? new UpdateableStore() : new MapStore(), policy),
      16,
      (made) => made < names.length,
    );
    return performance.now() - begun;
  },

  /** Each caller has an ORB and links of its own. */
  async connect(options: InitOptions, name: string, callers: number): Promise<void> {
    const resolve = async (): Promise<Store> => (await init({ ...options, logger })).naming.resolve(name, Store);
    stores = await Promise.all(Array.from({ length: callers }, resolve));
  },

  connectPlain: (address: string) => void (plain = new PlainClient(address)),
  throughput: (job: Job, forMs: number) => throughput(workFor(job), job.inFlight ?? IN_FLIGHT, forMs),
  latency: (job: Job, forMs: number) => latency(workFor(job), forMs),
  repeat: (calls: number) => sustain(workFor({}), IN_FLIGHT, (made) => made < calls),
  startGapWatch: () => void (endGapWatch = watchGaps(workFor({}), IN_FLIGHT)),
  endGapWatch: async () => (await endGapWatch?.()) ?? NaN,

  async fill(totalBytes: number, entryBytes: number): Promise<void> {
    const perCall = Math.ceil((1 << 20) / entryBytes);
    for (let left = totalBytes; left > 0; left -= perCall * entryBytes)
      await stores[0]?.$with({ style: ALL }).fill(perCall, entryBytes);
  },

  /** Returns how long it took, in milliseconds. */
  async pull(bytes: number): Promise<number> {
    const begun = performance.now();
    await plain?.pull(bytes);
    return performance.now() - begun;
  },

  /** Throws unless that many replicas hold the same entries, and each has run every put exactly once. */
  async verify(members: number): Promise<void> {
    const replies = (await stores[0]?.$collect(ALL).summary()) ?? [];
    const summaries = replies.map((reply) => (reply.status === 'fulfilled' ? reply.value : reply.reason.message));
    if (summaries.length === members && summaries.every((each) => each === summaries[0] && each.startsWith(`${puts} `)))
      return;
    throw new Error(`${members} replicas should each have had ${puts} puts, but they say: ${summaries.join(', ')}`);
  },

  /** `peakBytes` is the most that was resident since the last time of asking. */
  usage(): { residentBytes: number; peakBytes: number; cpuMs: number; sockets: number } {
    const { user, system } = process.cpuUsage();
    const residentBytes = process.memoryUsage.rss();
    const peak = Math.max(peakBytes, residentBytes);
    peakBytes = 0;
    return { residentBytes, peakBytes: peak, cpuMs: (user + system) / 1000, sockets: countSockets() };
  },

  samplePeak: () =>
    void (sampler ??= setInterval(() => (peakBytes = Math.max(peakBytes, process.memoryUsage.rss())), 10)),
};
export type Commands = typeof commands;

/** NaN where there is no /proc. */
function countSockets(): number {
  const target = (fd: string): string => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return '';
    }
  };
  return process.platform === 'linux'
    ? readdirSync('/proc/self/fd').filter((fd) => target(fd).startsWith('socket:')).length
    : NaN;
}

process.on('disconnect', () => process.exit());
process.on('message', ({ name, values }: { name: keyof Commands; values: unknown[] }) => {
  new Promise((resolve) => resolve(Reflect.apply(Reflect.get(commands, name), commands, values))).then(
    (value) => process.send?.({ value }),
    (error: unknown) => process.send?.({ error }),
  );
});
