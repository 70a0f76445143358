import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { runSeed } from './run-seed.js';

const USAGE = `npm run sim -- --seeds N [--from S] [--step K] [--jobs J] [--bail]   runs N seeds, from 1 unless told otherwise
npm run sim -- --seed S                                             replays one seed, and prints its timeline`;

if (isMainThread) await main();
else {
  for (let seed = workerData.first; seed < workerData.end; seed += workerData.stride) {
    const { problems, tally } = await runSeed(seed);
    parentPort.postMessage({ seed, problems, tally });
  }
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
    const { problems, timeline } = await runSeed(seed);
    console.log([...timeline, '', ...problems, `seed ${seed} ${problems.length > 0 ? 'failed' : 'passed'}`].join('\n'));
    process.exitCode = problems.length > 0 ? 1 : 0;
    return;
  }

  const startedAt = performance.now();
  const total = { faults: 0, views: 0, calls: 0, lost: 0 };
  let [passed, failed] = [0, 0];
  const workers = Array.from({ length: jobs }, (_, job) => {
    return new Worker(new URL(import.meta.url), {
      resourceLimits: { maxYoungGenerationSizeMb: 192 },
      workerData: { first: from + job * step, end: from + seeds * step, stride: jobs * step },
    });
  });
  const onVerdict = ({ seed, problems, tally }) => {
    for (const key of Object.keys(total)) total[key] += tally[key];
    if ((passed + failed + 1) % 1000 === 0) console.error(`${passed + failed + 1} of ${seeds} seeds`);
    if (problems.length === 0) return void passed++;
    failed++;
    console.log(
      `seed ${seed} failed; replay it with: npm run sim -- --seed ${seed}\n  ${problems.slice(0, 3).join('\n  ')}`,
    );
    if (bail) for (const worker of workers) void worker.terminate();
  };
  await Promise.all(
    workers.map(
      (worker) => new Promise((done, fail) => worker.on('message', onVerdict).on('error', fail).on('exit', done)),
    ),
  );
  console.log(
    `${total.faults} faults, ${total.views} views and ${total.calls} answered calls in ${Math.round((performance.now() - startedAt) / 1000)} s; ` +
      `${total.lost} runs lost their majority for good, and were checked for safety alone`,
  );
  console.log(`seeds: ${passed} passed, ${failed} failed`);
  process.exitCode = failed > 0 || passed < seeds ? 1 : 0;
}
