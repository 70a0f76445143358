import test from 'ava';
import { TRANSIENT } from 'objectgroup';
import { simulate } from 'objectgroup/testing';
import { Ledger } from '../../../fixtures/gen/ledger.js';
import { GrowingSet } from '../../../fixtures/growing-set.js';

const serve = (cluster, memberName, servant = new GrowingSet()) =>
  cluster.serve('set', servant, { activity: 'partitionable', memberName });

/** Members, each with a reference of its own process's to the set. */
async function start(cluster, names) {
  const members = [];
  for (const name of names) members.push(await serve(cluster, name));
  for (const member of members) member.set = await member.naming.resolve('set', Ledger);
  return members;
}

async function merged(cluster) {
  cluster.heal();
  await cluster.assertEqualStates('set');
  return (await cluster.states('set'))[0].sort();
}

const namesIn = ({ view }) =>
  view.members
    .map(({ name }) => name)
    .sort()
    .join('');

test('three partitions serve, and the original one takes in the others when the network heals', (t) =>
  simulate(async (cluster) => {
    const members = await start(cluster, 'abcdef');
    const [a, b, , d, e, f] = members;
    await a.set.append('before');
    cluster.partition(d, e);
    cluster.partition(f);
    await cluster.sleep(10_000);
    t.deepEqual([a, d, f].map(namesIn), ['abc', 'de', 'f']);
    await Promise.all([a.set.append('abc'), e.set.append('de'), f.set.append('f')]);
    t.deepEqual(await d.set.items(), ['before', 'de']);
    const highest = Math.max(...members.map(({ view }) => view.id));

    t.deepEqual(await merged(cluster), ['abc', 'before', 'de', 'f']);
    t.deepEqual(a.servant.merges, b.servant.merges);
    t.deepEqual(
      f.view.registered.map(({ arrival }) => arrival),
      ['boot', 'boot', 'boot', 'merger', 'merger', 'merger'],
    );
    t.true(f.view.id > highest);
    t.is(await f.set.append('after'), 5);
  }));

test('partitions find each other though each has none of the members that the other knew', (t) =>
  simulate(async (cluster) => {
    const [a, b] = await start(cluster, 'ab');
    cluster.partition(a);
    await cluster.sleep(6000);
    await a.set.append('a');
    const c = await serve(cluster, 'c');
    await b.set.append('b');
    await b.leave();
    t.deepEqual(await merged(cluster), ['a', 'b']);
    t.deepEqual(
      c.view.registered.map(({ name }) => name),
      ['a', 'c'],
    );
  }));

test('a call that was acknowledged outlives the only member that knew it to be stable', (t) =>
  simulate(async (cluster) => {
    const [a, b, c] = await start(cluster, 'abc');
    await a.set.append('x');
    cluster.partition(a);
    cluster.partition(b);
    a.crash();
    t.deepEqual([b.servant.items(), c.servant.items()], [[], []]);
    await cluster.sleep(6000);
    t.deepEqual(await merged(cluster), ['x']);
  }));

test('a merger whose join is cut short gets its own state back, and serves on', (t) =>
  simulate(async (cluster) => {
    const [a, b] = await start(cluster, 'ab');
    cluster.partition(b);
    await cluster.sleep(6000);
    await Promise.all([a.set.append('a'), b.set.append('b')]);
    b.servant.set_state = (items) => {
      delete b.servant.set_state;
      cluster.partition(b);
      return b.servant.set_state(items);
    };
    cluster.heal();
    await cluster.sleep(15_000);
    t.false(Object.hasOwn(b.servant, 'set_state'));
    t.deepEqual([await a.set.items(), await b.set.items()], [['a'], ['b']]);
    t.deepEqual(await merged(cluster), ['a', 'b']);
  }));

test('while $merge throws, the partitions stay apart and keep their states', (t) =>
  simulate(async (cluster) => {
    const [a, b] = await start(cluster, 'ab');
    cluster.partition(b);
    await cluster.sleep(6000);
    await b.set.append('b');
    let tries = 0;
    a.servant.$merge = b.servant.$merge = () => Promise.reject(new Error(`not yet ${++tries}`));
    cluster.heal();
    await cluster.sleep(20_000);
    t.true(tries >= 4 && tries <= 10, `${tries}`);
    t.deepEqual([a.servant.items(), b.servant.items()], [[], ['b']]);
    for (const { servant } of [a, b]) delete servant.$merge;
    t.deepEqual(await merged(cluster), ['b']);
  }));

test('a partition that $admit denies merges nothing', (t) =>
  simulate(async (cluster) => {
    const [a, b] = await start(cluster, 'ab');
    a.servant.$admit = () => false;
    cluster.partition(b);
    await cluster.sleep(6000);
    await b.set.append('b');
    cluster.heal();
    await cluster.sleep(10_000);
    t.deepEqual([a.servant.merges, b.servant.items(), namesIn(b)], [[], ['b'], 'b']);
  }));

test('a member that was excluded while paused comes back as a merger', (t) =>
  simulate(async (cluster) => {
    const [a, , c] = await start(cluster, 'abc');
    c.pause();
    await a.set.append('x');
    c.resume();
    t.deepEqual(await merged(cluster), ['x']);
    t.like(c.view.registered.at(-1), { name: 'c', arrival: 'merger' });
  }));

test('a call on its way when its partition ends fails with maybe, and the next call works', (t) =>
  simulate(async (cluster) => {
    const [a, b] = await start(cluster, 'ab');
    await b.set.append('x');
    cluster.partition(b);
    const error = await t.throwsAsync(b.set.append('y'), { instanceOf: TRANSIENT });
    t.is(error.completed, 'maybe');
    t.is(await b.set.append('z'), 2);
    t.is(namesIn(a), 'a');
  }));

test('a partition that was cut off when the group was destroyed ends once it hears', (t) =>
  simulate(async (cluster) => {
    const [a, b] = await start(cluster, 'ab');
    cluster.partition(b);
    await cluster.sleep(6000);
    await a.boa.destroy_group(a.set);
    t.is(namesIn(b), 'b');
    cluster.heal();
    await b.membership.ended;
    t.is(b.view, undefined);
  }));

test('a member whose every join is cut short serves apart between its tries', (t) =>
  simulate(async (cluster) => {
    const [a, b] = await start(cluster, 'ab');
    cluster.partition(b);
    await cluster.sleep(6000);
    const viewSizes = [];
    b.servant.view_change = ({ members }) => void viewSizes.push(members.length);
    a.servant.get_state = () => {
      b.pause();
      void cluster.sleep(3000).then(() => b.resume());
      return [];
    };
    cluster.heal();
    await cluster.sleep(14_000);
    t.deepEqual(viewSizes, [1, 1]);
  }));

test('a $merge may take any time while it gets on with its items', (t) =>
  simulate(async (cluster) => {
    const [a, b] = await start(cluster, 'ab');
    cluster.partition(b);
    await cluster.sleep(6000);
    for (const item of 'vwxyz') await b.set.append(item);
    for (const { servant } of [a, b]) {
      servant.$merge = async (items) => {
        for await (const item of items) {
          await cluster.sleep(9000);
          servant.elements.add(item);
        }
      };
    }
    cluster.heal();
    await cluster.sleep(50_000);
    t.is(namesIn(a), 'ab');
  }));

test('a member whose get_state is stuck when it should merge serves on apart', (t) =>
  simulate(async (cluster) => {
    const [, b] = await start(cluster, 'ab');
    cluster.partition(b);
    await cluster.sleep(6000);
    await b.set.append('b');
    b.servant.get_state = () => (delete b.servant.get_state, new Promise(() => undefined));
    t.deepEqual(await merged(cluster), ['b']);
  }));

test('a servant that leaves in the middle of a merge is not used afterwards', (t) =>
  simulate(async (cluster) => {
    const [, b] = await start(cluster, 'ab');
    cluster.partition(b);
    await cluster.sleep(6000);
    let uses = 0;
    b.servant.set_state = async (items) => {
      uses++;
      cluster.partition(b);
      for await (const item of items) b.servant.elements.add(item);
    };
    cluster.heal();
    while (uses === 0) await cluster.sleep(10);
    await cluster.sleep(2500);
    await b.leave();
    await cluster.sleep(5000);
    t.is(uses, 1);
  }));

test('a partition keeps its state though a slow view_change has made its only member start again', (t) =>
  simulate(async (cluster) => {
    const [, b] = await start(cluster, 'ab');
    b.servant.view_change = () => {
      delete b.servant.view_change;
      b.servant.elements.add('b');
      return cluster.sleep(40_000);
    };
    cluster.partition(b);
    await cluster.sleep(50_000);
    t.deepEqual(await b.set.$with({ timeoutMs: 2000 }).items(), ['b']);
    t.deepEqual(await merged(cluster), ['b']);
  }));

test('a member of a partition that is not active takes no local reads while it is between partitions', (t) =>
  simulate(async (cluster) => {
    const activity = { atLeast: 2, partitionable: true };
    const [a, b] = [
      await cluster.serve('set', new GrowingSet(), { activity }),
      await cluster.serve('set', new GrowingSet()),
    ];
    const set = (await cluster.caller().naming.resolve('set', Ledger)).$with({ local: true, timeoutMs: 2000 });
    await set.append('x');
    cluster.partition(b);
    await cluster.sleep(6000);
    b.servant.get_state = () => (a.crash(), new Promise(() => undefined));
    cluster.heal();
    await cluster.sleep(4000);
    await t.throwsAsync(set.size(), { instanceOf: TRANSIENT });
  }));
