import test from 'ava';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { upTo, withProbes } from '../../support/probe-group.js';

const never = () => new Promise(() => {});

test('a group of one gets through thousands of batches that were held back', (t) =>
  withProbes(1, async ({ cluster, members, probe }) => {
    members[0].servant.run = (input) => (input === 'slow' ? cluster.sleep(6000).then(() => input) : input);
    const calls = [probe.run('slow')];
    for (const input of upTo(3500)) {
      calls.push(probe.run(input));
      await cluster.sleep(1);
    }
    t.deepEqual(await Promise.all(calls), ['slow', ...upTo(3500)]);
  }));

test('a readonly call that never ends is given up once it holds other calls back', (t) =>
  withProbes(1, async ({ members, probe }) => {
    members[0].servant.peek = never;
    const longTimeout = probe.$with({ timeoutMs: 120_000 });
    const read = t.throwsAsync(longTimeout.peek(1), { name: 'TIMEOUT', message: /peek had kept other calls waiting/ });
    const other = await members[0].naming.resolve('probe', Probe);
    t.is(await other.$with({ timeoutMs: 120_000 }).run(1), 1);
    await read;
  }));

for (const rank of [0, 2]) {
  test(`a member of rank ${rank} that is stuck in a call leaves, and the writes go on`, (t) =>
    withProbes(3, async ({ members, probe }) => {
      members[rank].servant.run = never;
      for (const count of upTo(300)) t.is(await probe.$with({ timeoutMs: 120_000 }).run('x'.repeat(1000)), count);
      t.is(members[1].view.members.length, 2);
      t.is(members[rank].view, undefined);
    }));
}

test('a call that is slow on every member costs the group no member', (t) =>
  withProbes(3, async ({ cluster, members, probe }) => {
    for (const { servant } of members) servant.run = (input) => cluster.sleep(input).then(() => input);
    const longTimeout = probe.$with({ timeoutMs: 200_000 });
    t.deepEqual(await Promise.all([longTimeout.run(1), longTimeout.run(100_000), longTimeout.run(2)]), [1, 100_000, 2]);
    t.is(members[0].view.id, 3);
  }));

test('a read behind a write does not wait for a donor', (t) =>
  withProbes(3, async ({ cluster, members, add, probe }) => {
    members[2].servant.get_state = () => cluster.sleep(20_000).then(() => []);
    const joining = add();
    await cluster.sleep(1000);
    const hasty = probe.$with({ timeoutMs: 500 });
    for (const count of upTo(6)) t.deepEqual(await Promise.all([hasty.run(1), hasty.peek(1)]), [count, count]);
    await joining;
  }));

test('a call to another group that a dead rank 0 may have made is never reported as not completed', (t) =>
  withProbes(3, async ({ cluster, members, probe }) => {
    const callee = await cluster.serve('callee', new ScriptedProbe());
    for (const { servant, naming } of members) {
      const other = (await naming.resolve('callee', Probe)).$with({ timeoutMs: 5000 });
      servant.run = () => other.run(1).catch((error) => error.completed);
    }
    callee.servant.run = (input) => {
      members[0].crash();
      cluster.partition(callee);
      return callee.servant.log.push(input);
    };
    t.is(await probe.run(1), 'maybe');
    t.deepEqual(callee.servant.log, [1]);
  }));
