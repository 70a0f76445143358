import { randomInt } from 'node:crypto';
import { Command, InvalidArgumentError, Option } from 'commander';
import { seededRandom } from '../../orb/seeded-random.js';
import { startCluster } from './engines/servers.js';
import { now } from './rig/journal.js';
import { Nemesis } from './rig/nemesis.js';
import { Rig } from './rig/rig.js';
import { judge, mishaps } from './rig/verdict.js';

const HOSTS = 5;
const CALLERS = 3;
const SECONDS_PER_FAULT = 3;
const TIMELINE_LINES = 300;

function wholeNumber(text: string) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1.');
  return Number(text);
}

const { seconds, seed, engine, toolkit } = new Command('soak')
  .description('Harms real processes in network namespaces under load, and checks all that they did.')
  .option(
    '--seconds <N>',
    'how long; a slow machine goes on until it has had a fault for every three',
    wholeNumber,
    300,
  )
  .option('--seed <N>', 'decides the faults, though not how they fall among the calls', wholeNumber, randomInt(1, 1e9))
  .addOption(new Option('--engine <KIND>', 'in place of the embedded engine').choices(['etcd', 'zookeeper']))
  .addOption(new Option('--toolkit <NAME>').choices(['direct', 'groupz']).default('direct'))
  .parse()
  .opts();

async function soak(rig: Rig): Promise<string[]> {
  await rig.startServices();
  const nemesis = new Nemesis(rig, seededRandom(`soak ${seed}`));
  await nemesis.populate(CALLERS);
  const faults = () => [...nemesis.counts.values()].reduce((sum, count) => sum + count, 0);
  const start = now();
  const elapsed = () => (now() - start) / 1000;
  while (elapsed() < seconds || faults() < seconds / SECONDS_PER_FAULT) await nemesis.round();
  const kinds = [...nemesis.counts].sort().map(([kind, count]) => `${kind} ${count}`);
  console.log(`faults:  ${faults()} in ${elapsed().toFixed(0)} s (${kinds.join(', ')})`);

  const { problems, history } = await judge(rig);
  const { calls, replicas, finalStates } = history;
  const acknowledged = calls.filter((call) => call.acknowledged).length;
  const cutShort = calls.filter((call) => call.end === undefined).length;
  const views = new Set(replicas.flat().flatMap((event) => (event.kind === 'view' ? event.viewId : [])));
  const failed = `${calls.length - acknowledged - cutShort} refused or timed out`;
  console.log(`calls:   ${calls.length} (${acknowledged} acknowledged, ${failed}, ${cutShort} lost their caller)`);
  console.log(`state:   ${finalStates[0].length} entries on ${finalStates.length} members, after ${views.size} views`);
  return problems;
}

console.log(
  `seed ${seed}: ${HOSTS} members and ${CALLERS} callers, ${toolkit} toolkit, ${engine ?? 'embedded'} engine`,
);
const startEngine = engine && ((place) => startCluster(engine, { places: [place] }));
const rig = new Rig({ hosts: HOSTS, optimize: true, startEngine, policy: { toolkit } });
try {
  const problems = await soak(rig).catch((error) => [error.stack, ...mishaps(rig)]);
  if (problems.length > 0) {
    console.log([...rig.timeline().slice(-TIMELINE_LINES), ...problems].join('\n'));
    process.exitCode = 1;
  }
  console.log(`verdict: ${problems.length === 0 ? 'every checker passes' : `${problems.length} problems`}`);
} finally {
  await rig.close();
}
