import test from 'ava';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { RecordingLedger } from '../../fixtures/ledger-servant.js';
import { script } from '../../support/script.js';

const onThreeHosts = { hosts: ['a', 'b', 'c', 'd'], members: 3, engine: true };
const groupz = { ...onThreeHosts, policy: { toolkit: 'groupz' } };
const ledger = () => new RecordingLedger({ record() {}, randomDelay: async () => {} });
const keysOf = (sim, table) => [...(sim.engine.tables.get(table)?.keys() ?? [])];

for (const [name, options] of Object.entries({ 'an engine': onThreeHosts, GroupZ: groupz })) {
  test(`with ${name}, a group survives down to one member on any host`, (t) =>
    script(t, options, async ({ group, slots, caller }) => {
      for (const slot of slots.slice(0, 2)) group.crash(slot);
      t.is((await caller.call('append')).value, 2);
      t.deepEqual(group.latest.addresses, ['c:102']);
    }));
}

test('when two partitions both reach the engine, the majority goes on', (t) =>
  script(t, onThreeHosts, async ({ sim, group, slots, sleep }) => {
    sim.separate(
      ['a:100'],
      slots.map(({ address }) => address),
    );
    await sleep(10_000);
    t.deepEqual(group.latest, { id: 4, addresses: ['b:101', 'c:102'] });
  }));

test('while the engine is down a healthy group serves, also while a member leaves', (t) =>
  script(t, onThreeHosts, async ({ sim, group, slots, caller, sleep, converge }) => {
    sim.engine.stop();
    const leaving = group.stop(slots[2]);
    await sleep(1500);
    t.is((await caller.call('all', 100)).replies.length, 2);
    t.is((await caller.call('read', 100)).value, 2);
    sim.engine.recover();
    await leaving;
    await converge();
    t.false(sim.timeline.some((line) => line.includes('member.leave-failed')));
  }));

test('a member that needs a new view while the engine is down refuses calls, and says why', (t) =>
  script(t, onThreeHosts, async ({ sim, group, slots, caller, converge }) => {
    sim.engine.stop();
    group.crash(slots[0]);
    await caller.call('append', 8000);
    t.regex(sim.timeline.at(-1), /TRANSIENT.*the view must change, but the engine cannot be reached/);
    sim.engine.recover();
    await converge();
  }));

test('a GroupZ member that cannot reach ZooKeeper is excluded, and stable nodes and old journals are collected', (t) =>
  script(t, groupz, async ({ sim, group, caller, sleep, converge }) => {
    sim.separate(['a:100'], ['naming:2809']);
    t.true((await caller.call('append')).acknowledged);
    t.deepEqual(group.latest.addresses, ['b:101', 'c:102']);
    sim.network.heal();
    await converge();
    await sleep(100);
    t.deepEqual(
      [...sim.engine.journals.values()].map(({ nodes }) => nodes.size),
      [0],
    );
  }));

test('GroupZ carries a call that is larger than a node, and puts many calls in one node', (t) =>
  script(t, groupz, async ({ sim, caller }) => {
    const [journal] = sim.engine.journals.values();
    const before = journal.next;
    await Promise.all(Array.from({ length: 500 }, () => caller.call('append')));
    t.true(journal.next - before < 10);
    t.is(await caller.ledger.append('x'.repeat(3_000_000)), 502);
  }));

test('GroupZ members that read different nodes from a damaged journal deliver none of them', (t) =>
  script(t, groupz, async ({ sim, group, slots, caller, sleep, converge }) => {
    const [journal] = sim.engine.journals.values();
    await sleep(100);
    slots[1].process.pause();
    sim.separate(['b:101'], ['naming:2809']);
    // Each caller has another contact, so that the nodes have different senders.
    sim.separate(['other:1'], ['a:100', 'b:101'], 'reject');
    const calls = [caller.call('append')];
    await sleep(30);
    calls.push(group.caller('other:1').call('append'));
    await sim.scheduler.until(() => journal.nodes.size === 2);
    await sleep(30);
    journal.nodes.delete(Math.min(...journal.nodes.keys()));
    sim.network.heal();
    slots[1].process.resume();
    t.deepEqual((await Promise.all(calls)).map(({ value }) => value).sort(), [2, 3]);
    await converge();
  }));

test('a group whose members died on other hosts is collected as an orphan, and its name starts a new group with a warning', (t) =>
  script(t, { ...onThreeHosts, members: 1 }, async ({ sim, group, slots, sleep }) => {
    const dead = [sim.start('x:1'), sim.start('y:1')];
    for (const { parts } of dead) await parts.naming.serve('books/ledger', ledger());
    await (await dead[0].parts.naming.resolve('books/ledger', Ledger)).append('lost');
    for (const process of dead) process.crash();
    group.crash(slots[0]);

    const { naming } = sim.start('z:1').parts;
    await naming.serve('books/ledger', ledger());
    t.is(await (await naming.resolve('books/ledger', Ledger)).size(), 0);
    t.true(sim.timeline.some((line) => line.includes('group.state-reset')));
    await sleep(20_000);
    t.deepEqual(
      ['groups', 'views', 'processes'].map((table) => keysOf(sim, table).length),
      [1, 0, 1],
    );
  }));

test('a live group that was collected as an orphan puts its record and its name back', (t) =>
  script(t, { ...onThreeHosts, members: 1 }, async ({ sim, sleep }) => {
    for (const address of ['x:1', 'y:1']) await sim.start(address).parts.naming.serve('ledger', ledger());
    const { naming } = sim.start('z:1').parts;
    await (await naming.resolve('ledger', Ledger)).append('kept');
    sim.separate(['x:1', 'y:1'], ['naming:2809']);
    await sleep(30_000);
    t.deepEqual(await naming.list(), []);
    sim.network.heal();
    await sleep(5000);
    const servant = ledger();
    await naming.serve('ledger', servant);
    t.deepEqual(servant.entries, ['kept']);
  }));

test('a write to the names whose reply is lost is applied once, and reported as done', (t) =>
  script(t, { ...onThreeHosts, members: 1 }, async ({ sim, group }) => {
    const { naming, orb } = sim.start('z:1').parts;
    const names = Array.from({ length: 9 }, (_, index) => `name${index}`);
    sim.engine.loseReplies(0.1);
    for (const name of names) await naming.bind(name, orb.string_to_object(group.reference));
    sim.engine.recover();
    t.deepEqual(
      (await naming.list()).map(({ name }) => name),
      names,
    );
  }));

test('a joiner with another engine is refused, and GroupZ is refused without ZooKeeper', (t) =>
  script(t, onThreeHosts, async ({ sim, group, slots }) => {
    const { orb, boa, naming } = sim.start('z:1', { coordinator: undefined, naming: [] }).parts;
    const reference = orb.object_to_string(slots[0].membership.group);
    await t.throwsAsync(boa.join(orb.string_to_object(reference), ledger()), {
      name: 'INITIALIZE',
      message:
        /the group uses the direct toolkit on the engine whose store is \w+, and this process .* embedded engine/,
    });
    await t.throwsAsync(boa.create_group(Ledger, { toolkit: 'groupz' }), { name: 'BAD_PARAM', message: /zookeeper:/ });
    await t.throwsAsync(naming.list(), { name: 'INITIALIZE' });
    t.is(group.latest.id, 3);
  }));

const losses = {
  'cleaned away': async ({ sim, slots, sleep }) => {
    await sim.start('janitor:1').parts.naming.serve('other', ledger());
    sim.separate(
      slots.map(({ address }) => address),
      ['naming:2809'],
    );
    await sleep(30_000);
    sim.network.heal();
  },
  wiped: ({ sim }) => {
    sim.engine.tables.clear();
    sim.engine.expireSessions();
  },
};
for (const [how, lose] of Object.entries(losses)) {
  test(`a view that the engine has had ${how} is recorded again, so the group still survives a crash`, (t) =>
    script(t, onThreeHosts, async (stage) => {
      await lose(stage);
      t.deepEqual(keysOf(stage.sim, 'views'), []);
      await stage.sleep(10_000);
      stage.group.crash(stage.slots[2]);
      t.is((await stage.caller.call('append')).value, 2);
    }));
}

for (const [name, options] of Object.entries({ 'an engine': onThreeHosts, GroupZ: groupz })) {
  test(`with ${name}, a group that loses a member and the record of its view at once waits for a rescue`, (t) =>
    script(t, options, async (stage) => {
      const { sim, group, slots, caller, converge } = stage;
      await losses['cleaned away'](stage);
      group.crash(slots[2]);
      await stage.sleep(10_000);
      t.falsy((await caller.call('append', 2000)).acknowledged);
      t.regex(
        sim.timeline.join('\n'),
        /has lost its record of the group's view, so the view can change only when every member/,
      );

      const { orb, operator } = sim.start('z:1').parts;
      const { missing, carryOut } = await operator.planRescue(orb.string_to_object(group.reference), 'the ledger');
      t.deepEqual(missing, ['c:102']);
      await carryOut();
      await converge();
      t.deepEqual(group.latest.addresses, ['a:100', 'b:101']);
      t.is(keysOf(sim, 'views').length, 1);
    }));
}

test('GroupZ moves to one new view before its journal runs out of numbers, and no call waits for a timeout', (t) =>
  script(t, { ...onThreeHosts, policy: { toolkit: 'groupz' } }, async ({ sim, group, caller }) => {
    const { id, addresses } = group.latest;
    sim.engine.ageJournals();
    for (let call = 0; call < 20; call++) t.true((await caller.call('append', 200)).acknowledged);
    t.deepEqual(group.latest, { id: id + 1, addresses });
    t.true([...sim.engine.journals.values()].every(({ next }) => next < 100));
  }));

test('a member that leaves while the only other one is paused leaves the group to it', (t) =>
  script(t, { hosts: ['a', 'b'], engine: true }, async ({ group, slots, caller }) => {
    slots[1].process.pause();
    await slots[0].membership.leave();
    slots[1].process.resume();
    t.is((await caller.call('append')).value, 2);
    t.deepEqual(group.latest.addresses, ['b:101']);
  }));
