import test from 'ava';
import { BAD_INV_ORDER, BAD_PARAM } from 'objectgroup';
import { simulate } from 'objectgroup/testing';
import { registerWithout } from '../../../../runtime/gcs/register.js';
import { GrowingSet } from '../../../fixtures/growing-set.js';

const serve = (cluster, memberName, options = {}) =>
  cluster.serve('set', new GrowingSet(), { sticky: true, memberName, ...options });
const three = async (cluster, optionsOf?) => {
  const members = [];
  for (const name of ['a', 'b', 'c']) members.push(await serve(cluster, name, optionsOf?.(name)));
  return members;
};
const register = ({ view }) =>
  view.registered.map(({ name, present, arrival }) => `${name} ${present ? arrival : 'absent'}`).sort();

test('a member that fails stays registered, and one that leaves does not', (t) =>
  simulate(async (cluster) => {
    const [a, b, c] = await three(cluster);
    b.crash();
    await c.leave();
    await cluster.settle();
    t.deepEqual(register(a), ['a boot', 'b absent']);
    const [again] = [await serve(cluster, 'b'), await serve(cluster, 'c')];
    await cluster.settle();
    t.deepEqual(register(a), ['a boot', 'b reboot-without-state', 'c boot']);
    t.deepEqual(again.view.registered, a.view.registered);
  }));

test('a member that was cut off comes back as a merger, and a primary group merges nothing', (t) =>
  simulate(async (cluster) => {
    const [a, , c] = await three(cluster);
    cluster.partition(c);
    await cluster.sleep(5000);
    t.deepEqual(register(a), ['a boot', 'b boot', 'c absent']);
    cluster.heal();
    await cluster.settle();
    t.deepEqual(register(c), ['a boot', 'b boot', 'c merger']);
    t.deepEqual(a.servant.merges, []);
  }));

test('data folders keep the register through an outage, and tell a reboot with state from one without', (t) =>
  simulate(async (cluster) => {
    const [a, b, c] = await three(cluster, (name) => ({ dataDir: name }));
    c.crash();
    await cluster.settle();
    for (const member of [a, b]) member.crash();
    const [first] = await Promise.all(['a', 'b'].map((name) => serve(cluster, name, { dataDir: name })));
    await cluster.settle();
    t.deepEqual(register(first), ['a reboot-with-state', 'b reboot-with-state', 'c absent']);
    await serve(cluster, 'c', { dataDir: 'new disk' });
    await cluster.settle();
    t.is(register(first)[2], 'c reboot-without-state');
  }));

test('a member with no name is known by its data folder when its address has changed', (t) =>
  simulate(async (cluster) => {
    const a = await serve(cluster, 'a', { dataDir: 'a' });
    (await serve(cluster, undefined, { dataDir: 'b' })).crash();
    const { address } = await serve(cluster, undefined, { dataDir: 'b' });
    await cluster.settle();
    t.like(a.view.registered, [{ name: 'a' }, { address, arrival: 'reboot-with-state' }]);
    t.is(a.view.registered.length, 2);
  }));

test('an absent member can be unregistered by name or address, and no other can', (t) =>
  simulate(async (cluster) => {
    const [a, b, c] = await three(cluster);
    const d = await serve(cluster, 'd');
    c.crash();
    d.crash();
    await cluster.settle();
    await Promise.all([b.membership.unregister('c'), a.membership.unregister(d.address)]);
    await cluster.settle();
    t.deepEqual([a, b].map(register), Array(2).fill(['a boot', 'b boot']));
    await t.throwsAsync(a.membership.unregister('b'), { instanceOf: BAD_INV_ORDER, message: /b is in the view/ });
    await t.throwsAsync(a.membership.unregister('c'), { instanceOf: BAD_PARAM, message: /no registered member/ });
    t.is(register(await serve(cluster, 'c'))[2], 'c boot');
  }));

test('a group that is not sticky has no register', (t) =>
  simulate(async (cluster) => {
    const { view, membership } = await serve(cluster, 'a', { sticky: undefined });
    t.false('registered' in view);
    await t.throwsAsync(membership.unregister('a'), { instanceOf: BAD_INV_ORDER, message: /not sticky/ });
  }));

test('beyond 256 absent members, those that entered longest ago are forgotten', (t) => {
  const ids = Array.from({ length: 300 }, (_, index) => `m${index}`);
  const all = ids.map((id) => ({ id, address: 'a:1', name: id, since: 1, arrival: 'boot', presence: 'present' }));
  t.deepEqual(
    registerWithout(all, ids.slice(1), []).map(({ id }) => id),
    ['m0', ...ids.slice(-256)],
  );
});

test('a servant can wait in view_change for a member to be unregistered', (t) =>
  simulate(async (cluster) => {
    const [a, , c] = await three(cluster);
    a.servant.view_change = async ({ registered }) => {
      for (const { name, present } of registered) if (!present) await a.membership.unregister(name);
    };
    c.crash();
    await cluster.sleep(3000);
    t.deepEqual(register(a), ['a boot', 'b boot']);
  }));
