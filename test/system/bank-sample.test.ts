import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';

test('the bank loses no money and makes none when two coordinators in turn are killed', async (t) => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--import', 'tsx', 'samples/demo.ts', 'bank']);
  t.regex(stdout, /C \| view \d+: coordinator, in a group of 1/);
  t.regex(stdout, /the bank holds 389800 and the clearing house 10200/);
  t.regex(stdout, /Every check passed/);
});
