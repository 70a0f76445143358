import test from 'ava';
import { ALL, MAJORITY } from '../../../../index.js';
import { verify } from '../../../../runtime/admin/verification.js';
import { COHORT, withCohort } from '../../../fixtures/cohort-probes.js';
import { Probe, Refused } from '../../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../../fixtures/probe-servant.js';
import { load, until, upTo } from '../../../support/probe-group.js';

const values = (replies) => replies.map(({ value }) => value);

test('only rank 0 runs a call, and every member gives its result', (t) =>
  withCohort(
    3,
    async ({ cluster, members, probe, runs }) => {
      const replies = await probe.$collect(ALL).run('a');
      t.deepEqual(values(replies), [0, 0, 0]);
      t.deepEqual(
        replies.map(({ rank }) => rank),
        [0, 1, 2],
      );
      t.deepEqual(members[2].servant.log, ['a']);
      t.is(await probe.$with({ style: MAJORITY }).run('b'), 0);
      await t.throwsAsync(probe.$with({ style: 4 }).run('never'), { name: 'NO_RESOURCES' });
      await probe.fire('c');
      t.is(await probe.peek(0), 3);
      t.deepEqual(runs, ['a', 'b', 'c']);
      await cluster.assertEqualStates('probe');
    },
    { run: (input, servant) => servant.$context.rank },
  ));

test('calls that are in flight together share an update', (t) =>
  withCohort(2, async ({ members, probe }) => {
    t.deepEqual(await Promise.all(upTo(500).map((input) => probe.$with({ style: ALL }).run(input))), upTo(500));
    t.true(members[1].servant.updates <= 2);
  }));

test('a slow call does not hold back the replies of those before it', (t) =>
  withCohort(
    2,
    async ({ probe, runs }) => {
      const calls = upTo(10).map((input) => probe.run(input));
      await calls[0];
      t.true(runs.length <= 2);
      await Promise.all(calls);
    },
    { run: (input, servant, cluster) => cluster.sleep(100).then(() => input) },
  ));

test('replies that are safe to send do not wait for the round of the slow call behind them', (t) =>
  withCohort(
    1,
    async ({ probe }) => {
      const hasty = probe.$with({ timeoutMs: 1000 });
      t.deepEqual(await Promise.all([hasty.run(50), probe.run(5000)]), [50, 5000]);
      t.deepEqual(await Promise.all([hasty.$with({ style: ALL }).peek(0), probe.run(5000)]), [2, 5000]);
    },
    { run: (input, servant, cluster) => cluster.sleep(input).then(() => input) },
  ));

test('a oneway call is acknowledged while it still runs', (t) =>
  withCohort(
    2,
    async ({ members, probe }) => {
      await probe.$with({ timeoutMs: 1000 }).fire('a');
      t.deepEqual([members[0].servant.log, members[1].servant.log], [['a'], []]);
      t.is(await probe.peek(0), 1);
    },
    { run: (input, servant, cluster) => cluster.sleep(5000) },
  ));

test('reads between writes see just the writes before them, on each member that is asked', (t) =>
  withCohort(
    3,
    async ({ probe }) => {
      const calls = [probe.run(1), probe.peek(0), probe.run(2), probe.$collect(ALL).peek(0), probe.run(3)];
      const [, single, , gathered] = await Promise.all(calls);
      t.is(single, '1 at rank 0');
      t.deepEqual(values(gathered), ['2 at rank 0', '2 at rank 1', '2 at rank 2']);
    },
    { peek: (input, servant) => `${servant.log.length} at rank ${servant.$context.rank}` },
  ));

test('every member digests the same state, also in the middle of a round', (t) =>
  withCohort(3, async ({ probe }) => {
    const [, { verdict, members }] = await Promise.all([probe.run(1), verify(probe, 1000), probe.run(2)]);
    t.deepEqual([verdict, members.map(({ items }) => items)], ['equal', [1, 1, 1]]);
  }));

test('what a call changed before it threw reaches the standbys', (t) =>
  withCohort(
    2,
    async ({ members, probe }) => {
      await t.throwsAsync(probe.$with({ style: ALL }).run('declared'), { instanceOf: Refused });
      await t.throwsAsync(probe.$with({ style: ALL }).run('bug'), { name: 'UNKNOWN' });
      t.deepEqual(members[1].servant.log, ['declared', 'bug']);
    },
    {
      run(input) {
        throw input === 'bug' ? new TypeError('oops') : new Refused({ why: input, code: 1 });
      },
    },
  ));

test('a servant with no update methods sends its whole state, however many casts that takes', (t) =>
  withCohort(
    2,
    async ({ cluster, probe }) => {
      await Promise.all(upTo(24).map((input) => probe.run(new Uint8Array(170_000).fill(input))));
      await cluster.assertEqualStates('probe');
      t.is((await cluster.states('probe'))[1].length, 24);
    },
    { Servant: ScriptedProbe },
  ));

test('when get_update throws, the whole state goes instead', (t) =>
  withCohort(2, async ({ members: [coordinator, standby], probe }) => {
    await probe.run(1);
    coordinator.servant.get_update = () => Symbol('no value');
    await probe.$with({ style: ALL }).run(2);
    t.deepEqual([standby.servant.log, standby.servant.transfers], [[1, 2], 2]);
  }));

test('a standby whose set_update throws gets the state anew', (t) =>
  withCohort(3, async ({ cluster, members, probe }) => {
    members[1].servant.set_update = () => {
      delete members[1].servant.set_update;
      throw new Error('oops');
    };
    t.is(await probe.run(1), 1);
    await cluster.assertEqualStates('probe');
    t.is(members[1].view.rank, 2);
  }));

test('a call that leaves a state which cannot be sent fails, is undone, and costs no member', (t) =>
  withCohort(
    3,
    async ({ cluster, probe, runs }) => {
      await probe.run(1);
      await t.throwsAsync(probe.run('poison'), {
        name: 'UNKNOWN',
        message: /discarded the call's changes.*get_state failed/,
      });
      await cluster.settle();
      t.deepEqual(await cluster.states('probe'), [[1], [1], [1]]);
      t.deepEqual(runs, [1, 'poison']);
    },
    { run: (input, servant) => (input === 'poison' ? servant.log.push(Symbol()) : 0) },
  ));

test('the only member serves on when its state cannot be sent', (t) =>
  withCohort(1, async ({ probe }) => t.deepEqual([await probe.run(1), await probe.run(2)], [1, 2]), {
    Servant: ScriptedProbe,
    get_state: () => [Symbol()],
  }));

test('a servant with only one of the update methods is refused, and the name stays usable', (t) =>
  withCohort(1, async ({ cluster }) => {
    const half = Object.assign(new ScriptedProbe(), { get_update: () => null });
    for (const name of ['probe', 'new'])
      await t.throwsAsync(cluster.serve(name, half, COHORT), { name: 'BAD_PARAM', message: /both get_update and/ });
    await t.notThrowsAsync(cluster.serve('new', new ScriptedProbe(), COHORT));
  }));

test('it goes only with total order', (t) =>
  withCohort(1, async ({ caller }) => {
    const message = /FIFO order cannot be combined with coordinator-cohort/;
    await t.throwsAsync(caller.boa.create_group(Probe, { ...COHORT, stack: 'causal' }), { name: 'BAD_PARAM', message });
  }));

test('members join under load, from the coordinator and from a standby, and no call runs twice', (t) =>
  withCohort(
    1,
    async ({ cluster, add, probe, runs }) => {
      const stops = [load(probe)];
      for (let callers = 0; callers < 3; callers++)
        stops.push(load(await cluster.caller().naming.resolve('probe', Probe), 1));
      for (let joins = 0; joins < 4; joins++) await add();
      const acknowledged = (await Promise.all(stops.map((stop) => stop()))).flat();
      await cluster.assertEqualStates('probe');
      t.is(runs.length, acknowledged.length);
      t.deepEqual((await cluster.states('probe'))[4], runs);
    },
    { run: (input, servant, cluster) => cluster.sleep(2).then(() => input) },
  ));

test('a joiner does not repeat calls that came after its request for the state, and yet are in it', (t) =>
  withCohort(
    2,
    async ({ cluster, add, probe, runs }) => {
      const calls = [probe.run(1000)];
      await until(cluster, () => runs.length === 1);
      // These two wait for the same round, with the joiner's point in the order between them.
      calls.push(probe.run(0));
      const joining = add();
      await cluster.sleep(500);
      calls.push(probe.run(0));
      await Promise.all([joining, ...calls]);
      await probe.run(1);
      await cluster.assertEqualStates('probe');
      t.deepEqual(runs, [1000, 0, 0, 1]);
    },
    { run: (input, servant, cluster) => input && cluster.sleep(input).then(() => input) },
  ));

test('the calls before a destroy are answered', (t) =>
  withCohort(2, async ({ cluster, caller, members, probe }) => {
    await probe.run(1);
    const [answer] = await Promise.all([probe.run(2), caller.boa.destroy_group(probe)]);
    t.is(answer, 2);
    await until(cluster, () => members.every(({ view }) => view === undefined));
    await t.throwsAsync(probe.run(3), { name: 'OBJECT_NOT_EXIST' });
  }));

test('a call that is slow for minutes costs the group no member', (t) =>
  withCohort(
    3,
    async ({ members, probe, runs }) => {
      const { id } = members[0].view;
      const longTimeout = probe.$with({ timeoutMs: 200_000 });
      await Promise.all([longTimeout.run(0), longTimeout.run(70_000)]);
      t.deepEqual([runs, members[2].view.id], [[0, 70_000], id]);
    },
    { run: (input, servant, cluster) => cluster.sleep(input).then(() => input) },
  ));
