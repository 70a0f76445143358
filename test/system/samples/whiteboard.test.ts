import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';

test('the whiteboard is the same on every member after a kill and a join', async (t) => {
  const words = ['--import', 'tsx', 'samples/demo.ts', 'whiteboard'];
  const { stdout } = await promisify(execFile)(process.execPath, words, { timeout: 120_000 });
  t.regex(stdout, /SIGKILL.*2 members show the same.*3 members show the same.*Every check passed/s);
});
