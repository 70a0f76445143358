import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';

test("the tracing demo shows the caller's span as the parent of each replica's, also through a kill", async (t) => {
  const { stdout } = await promisify(execFile)('npm', ['run', 'demo', '--', 'tracing']);
  t.regex(stdout, /parent of 3 replicas.*parent of 3 replicas.*SIGKILL.*parent of 2 replicas.*Every check passed/s);
});
