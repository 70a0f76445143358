import { readFileSync } from 'node:fs';
import test from 'ava';
import { plantedBugs } from './planted-bugs.js';
import { locate, rareBranches } from './rare-branches.js';
import { runSeed } from './run-seed.js';

test.serial('the guarantees hold under the faults of the first seeds', async (t) => {
  for (let seed = 1; seed <= 20; seed++) {
    const { problems, tally } = await runSeed(seed);
    t.deepEqual(problems, [], `seed ${seed}`);
    t.true(tally.faults > 0);
  }
});

test.serial('a seed replays exactly, and another seed differs', async (t) => {
  const { timeline } = await runSeed(21);
  t.notDeepEqual((await runSeed(22)).timeline, timeline);
  t.deepEqual((await runSeed(21)).timeline, timeline);
});

test('each planted bug still fits the source', (t) => {
  for (const { name, file, from } of plantedBugs) t.is(readFileSync(file, 'utf8').split(from).length, 2, name);
});

test('each rare branch is still in the source', (t) => {
  for (const name of Object.keys(rareBranches)) t.notThrows(() => locate(name));
});
