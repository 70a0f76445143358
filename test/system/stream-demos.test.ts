import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';

for (const [name, finding] of [
  ['ticker', /20 screens saw quotes 1-(\d+) and the latecomer \d+-\1, with no gap or repeat/],
  ['search', /by 3 members, then \d+ searches by 2 members.*by 2 members, then \d+ searches by 3 members/s],
]) {
  test.serial(`the ${name} demo survives a kill`, async (t) => {
    const { stdout } = await promisify(execFile)(process.execPath, ['--import', 'tsx', 'samples/demo.ts', name]);
    t.regex(stdout, finding);
    t.regex(stdout, /Every check passed/);
  });
}
