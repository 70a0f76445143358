import test from 'ava';
import { ALL, INITIALIZE } from '../../../index.js';
import { simulate } from '../../../testing/index.js';
import { Counter } from '../../fixtures/gen/probe.js';
import { ScriptedProbe, Tally } from '../../fixtures/probe-servant.js';
import { load, until, upTo, withProbes } from '../../support/probe-group.js';

/** More than a donor may send ahead of its joiner. */
const ITEMS = 48;
const fill = (probe) => Promise.all(upTo(ITEMS).map((item) => probe.run(String(item).padEnd(200_000))));

test('state moves in fragments, at the pace of set_state, while calls go on', (t) => {
  let given = 0;
  function* get_state({ log }) {
    for (const item of log) {
      given++;
      yield item;
    }
  }
  return withProbes(
    2,
    async ({ cluster, add, probe }) => {
      await fill(probe);
      let proceed;
      const gate = new Promise((resolve) => (proceed = resolve));
      const joining = add({ took: () => gate });
      await until(cluster, () => given > 0);
      for (const count of upTo(20))
        t.deepEqual([await probe.run(0), await probe.peek(0)], [ITEMS + count, ITEMS + count]);
      t.true(given < ITEMS);
      proceed();
      t.is((await joining).servant.log.length, ITEMS + 20);
      await cluster.assertEqualStates('probe');
    },
    { get_state },
  );
});

test('the transfer starts again from another donor when the first dies', (t) => {
  let donor;
  return withProbes(
    3,
    async ({ cluster, members, add, probe }) => {
      await fill(probe);
      const took = (_, { transfers, log }) => {
        if (transfers === 1 && log.length === 2) members.find(({ servant }) => servant === donor).crash();
      };
      const { servant } = await add({ took });
      t.is(servant.transfers, 2);
      t.is(servant.log.length, ITEMS);
      await cluster.assertEqualStates('probe');
    },
    { get_state: (servant) => (donor = servant).log },
  );
});

test('a joiner that dies in mid-transfer frees its donor', (t) =>
  withProbes(1, async ({ cluster, probe }) => {
    await fill(probe);
    const joiner = cluster.caller();
    const servant = new ScriptedProbe({ took: () => joiner.crash() });
    void joiner.naming.serve('probe', servant);
    await until(cluster, () => servant.log.length > 0);
    t.like(await probe.$collect(ALL).run(0), [{ value: ITEMS + 1 }]);
  }));

const failure = new Error('the disk is full');
for (const [what, donor, joiner, message] of [
  ['a get_state that rejects', { get_state: () => Promise.reject(failure) }, {}, /get_state failed: the disk is full/],
  [
    'a get_state that throws halfway',
    {
      *get_state() {
        yield 'x'.repeat(300_000);
        throw failure;
      },
    },
    {},
    /get_state failed: the disk is full/,
  ],
  ['an item of state that cannot be sent', { get_state: () => [{ at: new URL('a:b') }] }, {}, /get_state failed.*\.at/],
  ['a get_state that returns no iterable', { get_state: () => 5 }, {}, /get_state.*must .*iterable/i],
  ['a set_state that throws', {}, { took: () => Promise.reject(failure) }, /set_state failed: the disk is full/],
]) {
  test(`${what} fails that join with the cause, and the group is unharmed`, (t) => {
    const script = {};
    return withProbes(
      2,
      async ({ cluster, members, add, probe }) => {
        await probe.run(0);
        Object.assign(script, donor);
        const error = await t.throwsAsync(add(joiner), { instanceOf: INITIALIZE, message });
        if (joiner.took) t.is(error.cause, failure);
        t.like(await probe.$collect(ALL).run(0), [{ value: 2 }, { value: 2 }]);
        t.is(members[0].servant.views.at(-1).members.length, 2);
        delete script.get_state;
        await add();
        await cluster.assertEqualStates('probe');
      },
      script,
    );
  });
}

test('migration from one lone member to the next loses no call', (t) =>
  withProbes(1, async ({ cluster, members, add, probe }) => {
    const stop = load(probe);
    for (const step of upTo(3)) {
      await cluster.sleep(20);
      await add();
      await members[step - 1].orb.shutdown();
    }
    const acknowledged = await stop();
    t.deepEqual(members[3].servant.log, acknowledged);
  }));

test('a member that was cut off joins again by itself, with the state that it missed', (t) =>
  withProbes(3, async ({ cluster, members: [oldest], probe }) => {
    cluster.partition(oldest);
    await probe.run('missed');
    cluster.heal();
    await cluster.settle();
    t.deepEqual(oldest.servant.log, ['missed']);
    t.is(oldest.view.rank, 2);
  }));

test('state members move with no code, and attributes read and write them', (t) =>
  simulate(async (cluster) => {
    const first = await cluster.serve('counter', new Tally());
    const counter = await cluster.caller().naming.resolve('counter', Counter);
    await Promise.all([counter.add('ann', 2), counter.add('bob', 3), counter._set_label('votes')]);
    const { servant } = await cluster.serve('counter', new Tally());
    first.crash();
    t.deepEqual([await counter._get_sum(), await counter._get_label()], [5, 'votes']);
    t.deepEqual(Object.fromEntries(servant.shares), { ann: 2, bob: 3 });
    t.is(counter._set_sum, undefined);
  }));
