import test from 'ava';
import { ALL } from '../../../../index.js';
import { withCohort } from '../../../fixtures/cohort-probes.js';
import { Probe } from '../../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../../fixtures/probe-servant.js';
import { load, until } from '../../../support/probe-group.js';

const never = () => new Promise(() => {});
const slowly = { run: (input, servant, cluster) => cluster.sleep(500).then(() => input) };

test('a successor learns its rank, and then runs the pending call under the same id, though the caller is gone', (t) => {
  const seen = [];
  const run = (input, { $context, views }) => {
    seen.push({ id: $context.id, time: $context.time, ranks: [$context.rank, views.at(-1).rank] });
    return seen.length === 1 ? never() : input;
  };
  return withCohort(
    3,
    async ({ cluster, caller, members, probe }) => {
      void probe.run('a').catch(() => {});
      await until(cluster, () => seen.length === 1);
      caller.crash();
      members[0].crash();
      await cluster.settle();
      t.deepEqual(seen, [seen[0], seen[0]]);
      t.deepEqual(await cluster.states('probe'), [['a'], ['a']]);
    },
    { run },
  );
});

test('a coordinator that lives through a view change in mid-call does not run the call again', (t) =>
  withCohort(
    3,
    async ({ cluster, members, probe, runs }) => {
      const call = probe.$collect(ALL).run('a');
      await until(cluster, () => runs.length === 1);
      members[2].crash();
      t.is((await call).length, 2);
      await cluster.assertEqualStates('probe');
      t.deepEqual(runs, ['a']);
      t.deepEqual([members[0].servant.views.at(-1).calls, members[1].servant.views.at(-1).calls], [1, 1]);
    },
    slowly,
  ));

test('coordinators that leave in good order make no call run twice', (t) =>
  withCohort(
    3,
    async ({ cluster, members, probe, runs }) => {
      const stop = load(probe);
      for (const member of members.slice(0, 2)) {
        await cluster.sleep(700);
        await member.orb.shutdown();
      }
      t.deepEqual(await stop(), runs);
    },
    slowly,
  ));

test('the last member runs what it holds before it leaves', (t) =>
  withCohort(
    1,
    async ({ cluster, members, probe, runs }) => {
      const calls = Promise.all([probe.run(1), probe.run(2), probe.run(3)]);
      await until(cluster, () => runs.length === 1);
      await members[0].leave();
      t.deepEqual(await calls, [1, 2, 3]);
    },
    slowly,
  ));

test('a coordinator that is cut off shows nobody the call that it ran, and loses it when it joins again', (t) =>
  withCohort(
    3,
    async ({ cluster, caller, members, probe, runs }) => {
      let answer;
      const call = probe.run('a').then((value) => (answer = value));
      await until(cluster, () => runs.length === 1);
      cluster.partition(members[0], caller);
      await cluster.sleep(600);
      await t.throwsAsync(probe.$with({ local: true, timeoutMs: 8000 }).peek(0));
      t.is(answer, undefined);
      cluster.heal();
      t.is(await call, 'run 2');
      await cluster.assertEqualStates('probe');
      t.deepEqual(members[0].servant.log, ['a', 'run 2']);
    },
    {
      async run(input, servant, cluster) {
        const name = `run ${servant.views[0].rank + 1}`;
        await cluster.sleep(500);
        servant.log.push(name);
        return name;
      },
    },
  ));

test('a standby that is cut off while it waits for an update still serves local reads', (t) =>
  withCohort(
    3,
    async ({ cluster, caller, members, probe, runs }) => {
      await probe.$with({ style: ALL }).run('a');
      void probe.run('b').catch(() => {});
      await until(cluster, () => runs.length === 2);
      await cluster.sleep(100);
      cluster.partition(members[2], caller);
      t.is(await probe.$with({ local: true }).peek(0), 1);
    },
    slowly,
  ));

for (const [what, first, second, expected] of [
  ['the same calls run once', ['x', 'x', 'y'], ['x', 'x', 'y'], { log: ['x', 'x', 'y'], answers: [1, 2, 3] }],
  ['a different call is not taken for the first', ['x', 'y'], ['z', 'y'], { log: ['x', 'y', 'z'], answers: [3, 2] }],
]) {
  test(`calls to another group across a failover: ${what}`, (t) => {
    let made = false;
    const run = async (reference) => {
      const answers = [];
      for (const input of made ? second : first) answers.push(await Probe.narrow(reference).run(input));
      if (made) return answers;
      made = true;
      return never();
    };
    return withCohort(
      2,
      async ({ cluster, caller, members, probe }) => {
        const { servant } = await cluster.serve('other', new ScriptedProbe());
        const call = probe.run(await caller.naming.resolve('other', Probe));
        await until(cluster, () => made);
        members[0].crash();
        t.deepEqual({ answers: await call, log: servant.log }, expected);
      },
      { run },
    );
  });
}

test('a call to another group is the same call, wherever a reference in it last saw its members', (t) => {
  let runs = 0;
  const run = async ([other, payee]) => {
    // Calling it brings the coordinator's addresses for it up to date, and not the successor's.
    if (runs++ === 0) await Probe.narrow(payee).peek(0);
    const answer = await Probe.narrow(other).run(payee);
    return runs === 1 ? never() : answer;
  };
  return withCohort(
    2,
    async ({ cluster, caller, members, probe }) => {
      const { servant } = await cluster.serve('other', new ScriptedProbe());
      await cluster.serve('payee', new ScriptedProbe());
      const references = await Promise.all(['other', 'payee'].map((name) => caller.naming.resolve(name, Probe)));
      await cluster.serve('payee', new ScriptedProbe());
      const call = probe.run(references);
      await until(cluster, () => servant.log.length === 1);
      members[0].crash();
      t.deepEqual([await call, servant.log.length], [1, 1]);
    },
    { run },
  );
});

test('a group that resumes from its data folders runs only the call that had no update', (t) =>
  withCohort(
    2,
    async ({ cluster, members, add, probe, runs }) => {
      for (const input of ['a', 'b', 'c']) await probe.run(input);
      const call = probe.$with({ timeoutMs: 60_000 }).run('d');
      await until(cluster, () => runs.length === 4);
      for (const member of members) member.crash();
      await Promise.all([add(0), add(1)]);
      t.is(await call, 'd');
      t.deepEqual(runs, ['a', 'b', 'c', 'd', 'd']);
      await cluster.assertEqualStates('probe');
      t.deepEqual(members[2].servant.log, ['a', 'b', 'c', 'd']);
    },
    { ...slowly, durable: true },
  ));

test('a view_change that a takeover brought ahead of a checkpoint is not replayed', (t) =>
  withCohort(
    2,
    async ({ cluster, members, add, probe, runs }) => {
      // Large enough to be followed by a checkpoint, which waits behind it on the standby.
      const call = probe.run(new Uint8Array(50_000));
      await until(cluster, () => runs.length === 1);
      void probe.peek(0);
      await cluster.sleep(100);
      members[0].crash();
      await call;
      await cluster.settle();
      const before = members[1].servant.log;
      members[1].crash();
      const { servant, view } = await add(1);
      t.deepEqual(servant.log, [...before, `view ${view.id}`]);
    },
    { ...slowly, durable: true, view_change: ({ id }, servant) => servant.log.push(`view ${id}`) },
  ));
