import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { measureCalls } from './calls.js';
import { measureFanOut } from './fan-out.js';
import { Figures, type Pace } from './figures.js';
import { measureIdleGroups, measureMemory } from './footprint.js';
import { measureGrowth } from './growth.js';
import { measureOrderings } from './orderings.js';
import { plot } from './plot.js';
import { Site } from './processes.js';
import { measureFailover, measureTransfer } from './recovery.js';
import { measureReplication } from './replication.js';

const SECTIONS = [
  { name: 'calls', measure: measureCalls, quick: true },
  { name: 'failover', measure: measureFailover, quick: true },
  { name: 'transfer', measure: measureTransfer, quick: true },
  { name: 'replication', measure: measureReplication, quick: false },
  { name: 'memory', measure: measureMemory, quick: false },
  { name: 'idle-groups', measure: measureIdleGroups, quick: false },
  { name: 'fan-out', measure: measureFanOut, quick: false },
  { name: 'growth', measure: measureGrowth, quick: false },
  { name: 'orderings', measure: measureOrderings, quick: false },
];

const { quick, only, out } = new Command('npm run bench --')
  .description('Measures objectgroup and its baselines, in separate processes on loopback.')
  .option('--quick', 'shorter rounds, and only calls, failover and transfer; under a minute', false)
  .addOption(new Option('--only <SECTION...>', 'just these sections').choices(SECTIONS.map(({ name }) => name)))
  .option('--out <DIR>', 'where to write benchmark.json and benchmark.svg', 'tmp/bench')
  .parse()
  .opts<{ quick: boolean; only?: string[]; out: string }>();

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const pace: Pace = quick
  ? { quick, rounds: 3, roundMs: 300, warmUpMs: 700 }
  : { quick, rounds: 9, roundMs: 600, warmUpMs: 3000 };
const machine = `${cpus().length} cores of ${cpus()[0]?.model ?? 'an unknown processor'}, Node ${process.version}`;
const figures = new Figures();
console.log(machine);
for (const section of SECTIONS.filter((each) => only?.includes(each.name) ?? (each.quick || !quick))) {
  figures.section = section.name;
  await Site.use((site) => section.measure(site, figures, pace));
  console.log(`\n${figures.table(section.name)}`);
}

mkdirSync(out, { recursive: true });
writeFileSync(join(out, 'benchmark.json'), `${JSON.stringify({ machine, pace, figures: figures.all }, null, 2)}\n`);
const calls = figures.all.filter(({ section }) => section === 'calls');
if (calls.length > 0) writeFileSync(join(out, 'benchmark.svg'), plot(calls));
console.log(`\nThe results are in ${out}.`);
