import test from 'ava';
import { verificationLines } from '../../../cli/verify.js';
import { TypedValue } from '../../../index.js';
import { fingerprint } from '../../../orb/marshal/fingerprint.js';
import { verify } from '../../../runtime/admin/verification.js';
import { Person } from '../../fixtures/gen/probe.js';
import { ScriptedProbe, Tally } from '../../fixtures/probe-servant.js';
import { upTo } from '../../support/probe-group.js';
import { watchedGroup } from './watched-group.js';

const states = ({ members }) => members.map(({ state }) => state);
const headline = (result) => verificationLines('probe', result)[0];
/** Records which machine ran the call, on the ranks that are `odd`. */
const careless = (...odd) => ({
  servant: (rank) => new ScriptedProbe({ run: (_, { log }) => log.push(odd.includes(rank) ? rank : -1) }),
});

test('the member whose servant is not deterministic is named', (t) =>
  watchedGroup(
    3,
    async ({ group }) => {
      t.is((await verify(group, 1000)).verdict, 'equal');
      await group.run('once');
      const result = await verify(group, 1000);
      t.deepEqual(states(result), ['odd', 'agrees', 'agrees']);
      t.regex(headline(result), /DIVERGED; host0:1 differs from the majority/);
    },
    careless(0),
  ));

for (const size of [2, 3]) {
  test(`${size} members that all differ have no majority`, (t) =>
    watchedGroup(
      size,
      async ({ group }) => {
        await group.run('once');
        const result = await verify(group, 1000);
        t.like(result, { verdict: 'diverged', majority: null });
        t.deepEqual(new Set(states(result)), new Set(['differs']));
        t.regex(headline(result), /no majority/);
      },
      careless(1, 2),
    ));
}

test('items in another order, and references with other addresses, raise no alarm', (t) =>
  watchedGroup(2, async ({ members, operator, group }) => {
    const other = await operator.boa.create_group(members[0].servant.$interface);
    for (const input of [1, 1, { to: [other] }]) await group.$with({ style: 'all' }).run(input);
    await members[0].parts.boa.join(other, new ScriptedProbe());
    const texts = members.map(({ parts, servant }) => parts.orb.object_to_string(servant.log[2].to[0]));
    t.not(texts[0], texts[1]);
    t.like(await verify(group, 1000), { verdict: 'equal', reordered: false });
    members[1].servant.log.reverse();
    t.like(await verify(group, 1000), { verdict: 'equal', reordered: true });
    members[1].servant.log.splice(1, 2, 2, 2);
    t.is((await verify(group, 1000)).verdict, 'diverged');
  }));

test('a typed value equals the copy that a joiner made of it', (t) =>
  watchedGroup(1, async ({ members, start, group }) => {
    members[0].servant.log.push(new TypedValue(Person, { name: 'Ann', age: 7, notInTheIdl: true }));
    await start().joined;
    t.is((await verify(group, 1000)).verdict, 'equal');
    members[0].servant.log[0].value.age++;
    t.is((await verify(group, 1000)).verdict, 'diverged');
  }));

test('`state` members are compared by their elements, however the runs are cut', (t) =>
  watchedGroup(
    3,
    async ({ members, group }) => {
      await Promise.all(upTo(20).map((who) => group.$with({ style: 'all' }).add(String(who), who)));
      members[1].servant.shares = new Map([...members[1].servant.shares].reverse());
      t.is((await verify(group, 1000)).verdict, 'equal');
      members[2].servant.shares.set('7', 8);
      t.deepEqual(states(await verify(group, 1000)), ['agrees', 'agrees', 'odd']);
    },
    { servant: () => new Tally() },
  ));

test('a fingerprint tells values apart, but not the order of keys', (t) => {
  const long = 'x'.repeat(2000);
  const distinct = [1, '1', 1n, [1], [[1]], new Set([1]), new Date(1), Uint8Array.of(1), null, 'null', [], {}];
  distinct.push(new Map(), { a: 1 }, new Map([['a', 1]]), [1, 2], [2, 1], ['1,2'], `${long}\ud800`, `${long}\ud801`);
  t.is(new Set(distinct.map((value) => fingerprint(value).toString('hex'))).size, distinct.length);
  t.deepEqual(
    fingerprint({ a: new Set([1, 2]), b: new Map(Object.entries({ x: 1, y: 2 })), c: Buffer.of(1), d: undefined }),
    fingerprint({ c: Uint8Array.of(1), b: new Map(Object.entries({ y: 2, x: 1 })), a: new Set([2, 1]) }),
  );
});

test('a get_state that throws, or never ends, is reported, and the member serves on', (t) =>
  watchedGroup(3, async ({ members, group }) => {
    members[0].servant.get_state = () => new Promise(() => {});
    members[1].servant.get_state = () => [new WeakMap()];
    const result = await verify(group, 1000);
    t.like(result, { verdict: 'incomplete', members: [{ reason: 'get_state did not end in 1000 ms' }] });
    t.regex(result.members[1].reason, /^get_state failed: value/);
    t.is((await group.$collect('all').run(1)).length, 3);
  }));

test('a durable group that has been verified resumes from its log', (t) =>
  watchedGroup(
    2,
    async ({ members, start, group }) => {
      await group.run(1);
      const before = await verify(group, 1000);
      for (const member of members) member.crash({ powerCut: true });
      await Promise.all([0, 1].map((index) => start(new ScriptedProbe(), index).joined));
      t.like(await verify(group, 1000), { verdict: 'equal', majority: before.majority, members: [{ items: 1 }] });
    },
    { options: (index) => ({ dataDir: `/data${index}` }) },
  ));

test('a slow get_state is not taken for a stall', (t) =>
  watchedGroup(2, async ({ members, group, sleep, logs }) => {
    members[1].servant.get_state = () => sleep(45_000).then(() => []);
    const verified = verify(group, 60_000);
    for (const input of upTo(3)) await sleep(100).then(() => group.run(input));
    t.like(await verified, { verdict: 'equal', view: 2 });
    t.false(logs.some(({ level }) => level === 'warn'));
  }));

test('under load, joins and crashes, digests come from one point and equal replicas are found equal', async (t) => {
  const seen = new Set();
  for (const seed of upTo(6)) {
    const scenario = async ({ world, members, start, group, sleep }) => {
      for (const { servant } of members) {
        servant.get_state = () => sleep(world.random() * 40).then(() => servant.log);
      }
      let running = true;
      const repeat = async (act) => {
        while (running) await act();
      };
      const check = async () => {
        const result = await verify(group, 1000);
        t.is(result.verdict, 'equal', JSON.stringify({ seed, result }));
        seen.add(states(result).sort().join());
      };
      const work = Promise.all([repeat(() => group.run(seed)), repeat(check), repeat(check)]);
      await start().joined;
      await sleep(world.random() * 40);
      members[seed % 3].crash();
      await start().joined;
      await sleep(100);
      running = false;
      await work;
    };
    await watchedGroup(3, scenario, { seed });
  }
  t.true(seen.has('agrees,agrees,agrees,gone'), [...seen].join(' | '));
});
