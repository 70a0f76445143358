import test from 'ava';
import { BAD_PARAM, NO_RESOURCES } from '../../index.js';
import { GroupTarget } from '../../orb/client/group-target.js';
import { interpret } from '../../orb/client/results.js';
import { IdempotencyTable } from '../../runtime/replica/idempotency-table.js';
import { Probe, Refused } from '../fixtures/gen/probe.js';
import { until, withProbes } from '../support/probe-group.js';

const operation = Probe.operations.get('run');

/** Calls `run` under a key, as the gateway does, from a process that has made no call before. */
async function runUnder(cluster, key, input, options = {}, caller = cluster.caller()) {
  const { client, parse } = GroupTarget.of(await caller.naming.resolve('probe', Probe));
  const invocation = { operation, body: operation.encodeArguments([input]), options, chain: [], key };
  const replies = await new Promise((replied, failed) => client.submit(invocation, { replied, failed }));
  const result = interpret(operation, replies, false, parse);
  if (result.status === 'rejected') throw result.reason;
  return result.value;
}

test('calls that race under one key run once, and all get its result', (t) =>
  withProbes(3, async ({ cluster, members }) => {
    const calls = ['one', 'majority', 'all', 2].map((style) => runUnder(cluster, 'k', 'x', { style }));
    t.deepEqual(await Promise.all(calls), [1, 1, 1, 1]);
    t.is(await runUnder(cluster, 'other', 'x'), 2);
    await cluster.assertEqualStates('probe');
    t.deepEqual(members[0].servant.log, ['x', 'x']);
  }));

test('a key outlives its caller and the member that ordered it, whenever they die', async (t) => {
  for (const delayMs of [0, 1, 2, 3]) {
    await withProbes(3, async ({ cluster, members }) => {
      const first = cluster.caller();
      void runUnder(cluster, 'k', 'x', {}, first);
      await until(cluster, () => members.some(({ servant }) => servant.log.length > 0));
      await cluster.sleep(delayMs);
      first.crash();
      members[0].crash();
      t.is(await runUnder(cluster, 'k', 'x'), 1);
      await cluster.settle();
      t.deepEqual(await cluster.states('probe'), [['x'], ['x']]);
    });
  }
});

test('a key and its result move with the state to members that never ran the call', (t) =>
  withProbes(1, async ({ cluster, members, add }) => {
    await runUnder(cluster, 'k', 'x');
    const heirs = [await add(), await add()];
    await members[0].leave();
    t.is(await runUnder(cluster, 'k', 'x', { style: 'all' }), 1);
    t.deepEqual(heirs[1].servant.log, ['x']);
  }));

test('a user exception is the result of its key', (t) => {
  const run = () => {
    throw new Refused({ why: 'no', code: 7 });
  };
  return withProbes(
    2,
    async ({ cluster, members }) => {
      await t.throwsAsync(runUnder(cluster, 'k', 'x'), { instanceOf: Refused });
      t.is((await t.throwsAsync(runUnder(cluster, 'k', 'x'), { instanceOf: Refused })).code, 7);
      t.deepEqual(members[0].servant.log, ['x']);
    },
    { run },
  );
});

test('other arguments under a used key are refused', (t) =>
  withProbes(2, async ({ cluster }) => {
    await runUnder(cluster, 'k', 'x');
    await t.throwsAsync(runUnder(cluster, 'k', 'y'), { instanceOf: BAD_PARAM, message: /idempotency key/ });
    t.is(await runUnder(cluster, 'k', 'x'), 1);
  }));

test('a call that was refused leaves its key free', (t) =>
  withProbes(2, async ({ cluster }) => {
    await t.throwsAsync(runUnder(cluster, 'k', 'x', { style: 3 }), { instanceOf: NO_RESOURCES });
    t.is(await runUnder(cluster, 'k', 'y'), 1);
  }));

test('a key expires after ten minutes, at the same point on a member that joined meanwhile', (t) =>
  withProbes(1, async ({ cluster, add }) => {
    await runUnder(cluster, 'k', 'x');
    await cluster.sleep(590_000);
    await add();
    t.is(await runUnder(cluster, 'k', 'x'), 1);
    await cluster.sleep(11_000);
    t.is(await runUnder(cluster, 'k', 'x'), 2);
    await cluster.assertEqualStates('probe');
  }));

test('only the latest 100,000 keys are kept', (t) => {
  const table = new IdempotencyTable();
  for (let key = 0; key <= 100_000; key++) table.remember(`${key}`, 'digest', 0, undefined);
  t.is(table.find('0', 0), undefined);
  t.like(table.find('1', 0), { digest: 'digest' });
});
