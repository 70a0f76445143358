import { AssertionError } from 'node:assert';
import test from 'ava';
import { BAD_PARAM, TIMEOUT } from 'objectgroup';
import { simulate } from 'objectgroup/testing';
import { Probe } from '../fixtures/gen/probe.js';
import { ScriptedProbe } from '../fixtures/probe-servant.js';
import { withProbes } from '../support/probe-group.js';

test("simulate gives the test's result, or what it threw", async (t) => {
  t.is(await simulate(() => Promise.resolve(7)), 7);
  await t.throwsAsync(
    simulate(() => Promise.reject(new RangeError('mine'))),
    { instanceOf: RangeError },
  );
});

test('a seed decides the whole run', async (t) => {
  const run = (_, { $context }) => [$context.time, $context.random()];
  const scenario = (seed) =>
    simulate(
      async (cluster) => {
        await Promise.all([1, 2, 3].map(() => cluster.serve('probe', new ScriptedProbe({ run }))));
        return (await cluster.caller().naming.resolve('probe', Probe)).$collect('all').run(0);
      },
      { seed },
    );
  t.deepEqual(await scenario(5), await scenario(5));
  t.notDeepEqual(await scenario(5), await scenario(6));
});

test('a test that waits for ever fails instead of hanging', async (t) => {
  await t.throwsAsync(
    simulate(() => new Promise(() => undefined)),
    { message: /virtual time/ },
  );
});

test('a misspelt option is refused', async (t) => {
  await t.throwsAsync(
    simulate(() => Promise.resolve(), { sead: 1 }),
    { instanceOf: BAD_PARAM, message: /"sead"/ },
  );
});

test('states lists the live members only, oldest first', (t) =>
  withProbes(4, async ({ cluster, members }) => {
    members.forEach(({ servant }, index) => servant.log.push(index));
    members[0].crash();
    await members[2].leave();
    await cluster.settle();
    t.deepEqual(await cluster.states('probe'), [[1], [3]]);
    await t.throwsAsync(cluster.states('other'), { instanceOf: BAD_PARAM, message: /"other"/ });
  }));

test('assertEqualStates points at the item on which replicas differ', (t) =>
  withProbes(
    2,
    async ({ cluster, probe }) => {
      await t.notThrowsAsync(cluster.assertEqualStates('probe'));
      await probe.run('same');
      await t.throwsAsync(cluster.assertEqualStates('probe'), {
        instanceOf: AssertionError,
        message: 'item 1 of the state of probe is 1 at rank 1, but 0 at rank 0',
      });
    },
    { run: (_, servant) => servant.log.push(servant.$context.rank) },
  ));

test('a paused member is excluded, keeps the cluster from settling, and is back after resume', (t) =>
  withProbes(3, async ({ cluster, members, probe }) => {
    members[2].pause();
    await probe.run(0);
    t.is(members[0].view.members.length, 2);
    await t.throwsAsync(cluster.settle(), { instanceOf: TIMEOUT, message: /paused or cut off/ });
    members[2].resume();
    await cluster.settle();
    t.deepEqual(await cluster.states('probe'), [[0], [0], [0]]);
  }));

test('a process that starts during a partition is on the outside of it', (t) =>
  withProbes(1, async ({ cluster, members }) => {
    cluster.partition(members[0]);
    const probe = await cluster.caller().naming.resolve('probe', Probe);
    await t.throwsAsync(probe.$with({ timeoutMs: 5000 }).run(0), { name: 'TRANSIENT' });
    cluster.heal();
    t.is(await probe.run(0), 1);
  }));
