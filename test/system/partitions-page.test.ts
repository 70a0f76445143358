import test from 'ava';
import { followInCheckout } from '../cli/walkthrough.js';

test('the tag set in docs/guide/partitions.md does what the page says, and merges what two real sides took', async (t) => {
  const { run, pids } = await followInCheckout(t, 'docs/guide/partitions.md');
  const [, lisbon, porto] = pids;
  const until = async (command, wanted) => {
    while (!wanted.test((await run(`npx objectgroup ${command}`).ended).stdout));
  };
  // Each is paused while the other serves, so neither hears of the other's call.
  process.kill(lisbon, 'SIGSTOP');
  await until('status tags', /founded a partition of its own/);
  t.is((await run('npx objectgroup call tags add blue').ended).code, 0);
  process.kill(porto, 'SIGSTOP');
  process.kill(lisbon, 'SIGCONT');
  t.is((await run('npx objectgroup call tags add green').ended).code, 0);
  process.kill(porto, 'SIGCONT');
  await until('call tags all', /blue.*green.*red/s);

  process.kill(porto, 'SIGKILL');
  await until('status tags', /porto is registered, and absent/);
  t.like(await run('npx objectgroup unregister tags porto').ended, { stdout: 'porto is no longer registered.\n' });
});
