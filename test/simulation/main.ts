import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { seedsFor, startCounting } from './rare-branches.js';

const USAGE = `npm run sim -- --seeds N [--from S] [--step K] [--jobs J] [--bail]   runs N seeds, from 1 unless told otherwise
npm run sim -- --seed S                                             replays one seed, and prints its timeline`;

if (isMainThread) await main();
else {
  const takeCounts = workerData.bail ? undefined : await startCounting();
  const { runSeed } = await import('./run-seed.js');
  const { from, seeds, step, taken } = workerData;
  // Odd seeds take longer than even ones, so each worker takes the next that is free.
  for (let index = Atomics.add(taken, 0, 1); index < seeds; index = Atomics.add(taken, 0, 1)) {
    const seed = from + index * step;
    const { problems, features, tally } = await runSeed(seed);
    parentPort.postMessage({ seed, problems, features, tally });
  }
  if (takeCounts) parentPort.postMessage({ counts: await takeCounts() });
}

function readArguments() {
  try {
    const number = { type: 'string' } as const;
    const options = {
      seed: number,
      seeds: number,
      from: number,
      step: number,
      jobs: number,
      bail: { type: 'boolean' },
    } as const;
    const { bail, ...numbers } = parseArgs({ options }).values;
    for (const [name, text] of Object.entries(numbers)) {
      if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${name} must be a whole number from 1`);
    }
    return { bail, ...Object.fromEntries(Object.entries(numbers).map(([name, text]) => [name, Number(text)])) };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

async function main() {
  const { seed, seeds = 200, from = 1, step = 1, jobs = availableParallelism(), bail } = readArguments();
  if (seed !== undefined) {
    const { runSeed } = await import('./run-seed.js');
    const { problems, timeline } = await runSeed(seed);
    console.log([...timeline, '', ...problems, `seed ${seed} ${problems.length > 0 ? 'failed' : 'passed'}`].join('\n'));
    process.exitCode = problems.length > 0 ? 1 : 0;
    return;
  }

  // A worker must not load the product's code before it has started to count branches.
  const { ALLOWED_PAIRS, pairsOf } = await import('./features.js');
  const startedAt = performance.now();
  const total = { faults: 0, views: 0, calls: 0, rescued: 0, lost: 0 };
  let [passed, failed] = [0, 0];
  const taken = new Int32Array(new SharedArrayBuffer(4));
  const workers = Array.from({ length: jobs }, () => {
    return new Worker(new URL(import.meta.url), {
      resourceLimits: { maxYoungGenerationSizeMb: 192 },
      workerData: { from, seeds, step, taken, bail },
    });
  });
  const pairs = new Set<string>();
  const onResult = ({ seed, problems, features, tally }) => {
    for (const pair of features.flatMap(pairsOf)) pairs.add(pair.join());
    for (const key of Object.keys(total)) total[key] += tally[key];
    if ((passed + failed + 1) % 1000 === 0) console.error(`${passed + failed + 1} of ${seeds} seeds`);
    if (problems.length === 0) return void passed++;
    failed++;
    console.log(
      `seed ${seed} failed; replay it with: npm run sim -- --seed ${seed}\n  ${problems
        .slice(0, 3)
        .map((problem) => problem.split('\n')[0])
        .join('\n  ')}`,
    );
    if (bail) for (const worker of workers) void worker.terminate();
  };
  const reached = new Map<string, number>();
  const onMessage = (message) => {
    if (!message.counts) return onResult(message);
    for (const [name, count] of message.counts) reached.set(name, (reached.get(name) ?? 0) + count);
  };
  await Promise.all(
    workers.map(
      (worker) => new Promise((done, fail) => worker.on('message', onMessage).on('error', fail).on('exit', done)),
    ),
  );
  for (const [name, count] of reached) console.log(`${String(count).padStart(9)}  ${name}`);
  const unreached = [...reached].filter(([name, count]) => count === 0 && step === 1 && seeds >= seedsFor(name));
  for (const [name] of unreached) console.log(`no seed reached this branch: ${name}`);
  console.log(
    `${total.faults} faults, ${total.views} views and ${total.calls} answered calls in ${Math.round((performance.now() - startedAt) / 1000)} s; ` +
      `${total.rescued} rescues; ${total.lost} runs lost every member of their last view, and were checked for safety alone`,
  );
  console.log(`${pairs.size} of the ${ALLOWED_PAIRS.length} allowed pairs of features were run`);
  console.log(`seeds: ${passed} passed, ${failed} failed`);
  process.exitCode = failed > 0 || passed < seeds || unreached.length > 0 ? 1 : 0;
}
