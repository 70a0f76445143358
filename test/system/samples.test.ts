import { execFile } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { promisify } from 'node:util';
import test from 'ava';
import { Actor } from '../../samples/stage.js';

/** Each demo checks itself. These are what it must have got as far as saying. */
const findings = {
  bank: /C \| view \d+: coordinator, in a group of 1.*the bank holds 389800 and the clearing house 10200/s,
  'event-channel': /Ann has all (\d+) news items, and the channel keeps \1 for Bob.*news: all \1 events, once each/s,
  rollout:
    /2048 MB was rejected in phase 1: .*only 1024 MB.*SIGKILL.*was gone before it voted.*1024 MB was approved in phase 2/s,
  search: /by 3 members, then \d+ searches by 2 members.*by 2 members, then \d+ searches by 3 members/s,
  ticker: /20 screens saw quotes 1-(\d+) and the latecomer \d+-\1, with no gap or repeat/,
  tracing: /parent of 3 replicas.*parent of 3 replicas.*SIGKILL.*parent of 2 replicas/s,
  whiteboard: /SIGKILL.*2 members show the same.*3 members show the same/s,
};

test.serial('a demo says how a process ended that it was waiting for', async (t) => {
  const mistaken = new Actor('A', ['serve', 'missing.ts', '--name', 'x']);
  await t.throwsAsync(mistaken.says(/^serving/), { message: 'A ended with exit code 1 before it said /^serving/' });
  const killed = new Actor('B', ['naming', '--listen', '127.0.0.1:0']);
  await killed.kill();
  await t.throwsAsync(killed.says(/^serving/), { message: 'B ended with SIGKILL before it said /^serving/' });
});

// The test of the installed package runs the directory's.
for (const name of readdirSync('samples').filter(
  (each) => each !== 'directory' && existsSync(`samples/${each}/demo.ts`),
)) {
  test.serial(`the ${name} demo survives a kill`, async (t) => {
    const words = ['--import', 'tsx', 'samples/demo.ts', name];
    const { stdout } = await promisify(execFile)(process.execPath, words, { timeout: 240_000 });
    t.regex(stdout, findings[name]);
    t.regex(stdout, /Every check passed/);
  });
}
