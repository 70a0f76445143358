import test from 'ava';
import { BAD_PARAM, TRANSIENT } from 'objectgroup';
import { simulate } from 'objectgroup/testing';
import { Ledger } from '../../../fixtures/gen/ledger.js';
import { GrowingSet } from '../../../fixtures/growing-set.js';
import { SimulatedEngine } from '../../../support/simulated-engine.js';
import { Simulation } from '../../../support/simulation.js';

const setOf = async (process) => (await process.naming.resolve('set', Ledger)).$with({ timeoutMs: 4000 });
const refusal = (message) => ({ instanceOf: TRANSIENT, message });

test('a group forms while it is not active, and serves once it has enough members', (t) =>
  simulate(async (cluster) => {
    const serve = () => cluster.serve('set', new GrowingSet(), { activity: { atLeast: 3 } });
    const [a] = await Promise.all([serve(), serve()]);
    const set = await setOf(cluster.caller());
    const error = await t.throwsAsync(set.append('early'), refusal(/not active: it needs 3 members and has 2/));
    t.is(error.completed, 'no');
    await t.throwsAsync(set.size(), refusal(/not active/));
    t.is(await set.$with({ local: true }).size(), 0);
    t.is(a.view.members.length, 2);
    const waiting = set.append('x');
    await serve();
    t.is(await waiting, 1);
  }));

test('a local read is answered at once while the caller keeps looking for a member that serves', (t) =>
  simulate(async (cluster) => {
    await cluster.serve('set', new GrowingSet(), { activity: { atLeast: 2 } });
    const set = await setOf(cluster.caller());
    const refused = t.throwsAsync(set.append('early'), refusal(/not active/));
    await cluster.sleep(1000);
    for (let read = 0; read < 20; read++) {
      t.is(await set.$with({ local: true, timeoutMs: 50 }).size(), 0);
      await cluster.sleep(70);
    }
    await refused;
  }));

for (const policy of [{}, { replication: 'coordinator-cohort' }, { stack: 'fifo' }]) {
  test(`a call that too few members came to hold is not acknowledged until more do: ${JSON.stringify(policy)}`, (t) =>
    simulate(async (cluster) => {
      const serve = () => cluster.serve('set', new GrowingSet(), { ...policy, activity: { atLeast: 3 } });
      const [a, , c] = [await serve(), await serve(), await serve()];
      const set = await setOf(cluster.caller());
      await set.append('x');
      c.pause();
      let answer;
      const call = set.$with({ timeoutMs: 60_000 }).append('y');
      void call.then((size) => (answer = size));
      await cluster.sleep(10_000);
      t.is(a.view.members.length, 2);
      t.is(answer, undefined);
      c.resume();
      t.is(await call, 2);
      await cluster.assertEqualStates('set');
    }));
}

test('a group serves only while its required members are in the view', (t) =>
  simulate(async (cluster) => {
    const serve = (memberName) =>
      cluster.serve('set', new GrowingSet(), { memberName, activity: { requires: ['chair'] } });
    const [chair] = [await serve('chair'), await serve('a'), await serve('b')];
    const set = await setOf(cluster.caller());
    t.is(await set.append('x'), 1);
    chair.crash();
    await t.throwsAsync(set.append('y'), refusal(/not active: it requires chair/));
    await serve('chair');
    t.true((await set.items()).includes('x'));
  }));

test('the partition of a required member does not serve as a minority, unless the group is partitionable', async (t) => {
  const outcome = (partitionable) =>
    simulate(async (cluster) => {
      const activity = { requires: ['chair'], partitionable };
      const serve = (memberName) => cluster.serve('set', new GrowingSet(), { memberName, activity });
      const [a, , chair] = [await serve('a'), await serve('b'), await serve('chair')];
      const sets = await Promise.all([chair, a].map(setOf));
      cluster.partition(chair);
      await cluster.sleep(6000);
      return (await Promise.allSettled(sets.map((set) => set.append('x')))).map(({ status }) => status);
    });
  t.deepEqual(await outcome(false), ['rejected', 'rejected']);
  t.deepEqual(await outcome(true), ['fulfilled', 'rejected']);
});

test('a criterion that is malformed, or cannot be kept, is refused with the reason', (t) =>
  simulate(async (cluster) => {
    const activity = 'partitionable';
    for (const [options, message] of [
      [{ activity: 'always' }, /activity must be primary, partitionable, or an object/],
      [{ activity: { atleast: 2 } }, /atleast/],
      [{ activity: { atLeast: 1.5 } }, /atLeast must be a whole number/],
      [{ activity: { requires: 'chair' } }, /requires must be an array/],
      [{ activity: { requires: [undefined] } }, /a name in requires must be/],
      [{ sticky: 'yes' }, /sticky must be true or false/],
      [{ activity, sticky: false }, /needs sticky membership.*leave out sticky: false/],
      [{ activity, replication: 'coordinator-cohort' }, /cannot be combined with coordinator-cohort/],
      [{ activity, stack: 'causal' }, /cannot be combined with causal or FIFO/],
      [{ activity, toolkit: 'groupz' }, /cannot be combined with the groupz/],
      [{ activity, services: true }, /cannot be combined with services/],
      [{ activity, dataDir: 'a' }, /cannot be combined with a data folder/],
    ]) {
      await t.throwsAsync(cluster.serve('set', new GrowingSet(), options), { instanceOf: BAD_PARAM, message });
    }
    await cluster.serve('set', new GrowingSet(), { activity });
    const unable = Object.assign(new GrowingSet(), { $merge: undefined });
    await t.throwsAsync(cluster.serve('set', unable), {
      instanceOf: BAD_PARAM,
      message: /needs a servant with \$merge/,
    });
  }));

test('a partitionable group is refused where etcd or ZooKeeper decides the views', async (t) => {
  const sim = new Simulation(1);
  sim.engine = new SimulatedEngine(sim);
  const creating = sim.start('host:1').parts.boa.create_group(Ledger, { activity: 'partitionable' });
  await t.throwsAsync(creating, { instanceOf: BAD_PARAM, message: /cannot be combined with an etcd or ZooKeeper/ });
});
