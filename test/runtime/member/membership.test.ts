import test from 'ava';
import { ALL, BAD_INV_ORDER, BAD_PARAM, OBJECT_NOT_EXIST, TRANSIENT } from '../../../index.js';
import { Counter, Probe, ProbeServant } from '../../fixtures/gen/probe.js';
import { ScriptedProbe, Tally } from '../../fixtures/probe-servant.js';
import { carry, onHost } from '../../support/host.js';
import { load, upTo, withProbes } from '../../support/probe-group.js';

for (const named of [true, false]) {
  /** Runs with a new group that has no members, and a way to start processes that hold its reference. */
  const scenario = (title, body) =>
    test(`${title}, ${named ? 'with' : 'without'} a naming service`, (t) =>
      onHost(async ({ spawn, startNaming, sleep }) => {
        const naming = named ? [(await startNaming()).address] : [];
        const creator = spawn(naming);
        const group = await creator.boa.create_group(Probe);
        const another = () => {
          const process = spawn(naming);
          return { ...process, group: carry(group, creator, process, Probe) };
        };
        await body(t, { ...creator, group, another, sleep });
      }));

  scenario('a group is created, joined, called and left', async (t, { boa, group, another }) => {
    const [first, second] = [new ScriptedProbe(), new ScriptedProbe()];
    first.log.push('from the first member');
    const membership = await boa.join(group, first);
    const other = another();
    t.is((await other.boa.join(other.group, second)).view.rank, 1);
    await group.$with({ style: ALL }).run('both');
    await boa.leave(group);
    await membership.ended;
    await group.run('one');
    t.is(membership.view, undefined);
    t.deepEqual(first.log, ['from the first member', 'both']);
    t.deepEqual(second.log, ['from the first member', 'both', 'one']);
  });

  scenario('processes that race into a new group end up in one view', async (t, { group, another }) => {
    const racers = upTo(4).map(another);
    await Promise.all(racers.map(({ boa, group }) => boa.join(group, new ScriptedProbe())));
    t.is((await group.$collect(ALL).run(0)).length, 4);
  });

  scenario('a call to a group with no members yet fails with TRANSIENT', async (t, { group }) => {
    await t.throwsAsync(group.$with({ timeoutMs: 3000 }).run(0), { instanceOf: TRANSIENT, message: /no members/ });
  });

  scenario('two servants of one ORB are two members', async (t, { boa, group }) => {
    const servants = upTo(3).map(() => new ScriptedProbe());
    await Promise.all(servants.map((servant) => boa.join(group, servant)));
    t.like(await group.$collect(ALL).run(0), [{ rank: 0 }, { rank: 1 }, { rank: 2 }]);
    await boa.leave(group, servants[0]);
    t.is((await group.$collect(ALL).run(0)).length, 2);
    t.is(await group.peek(0), 2);
    await boa.leave(group);
    await t.throwsAsync(boa.leave(group), { instanceOf: BAD_INV_ORDER });
  });

  scenario('a servant that left can join again, and catches up', async (t, { boa, group, another }) => {
    const servant = new ScriptedProbe();
    const membership = await boa.join(group, servant);
    const other = another();
    await other.boa.join(other.group, new ScriptedProbe());
    await Promise.all([membership.leave(), membership.leave()]);
    await group.run('missed');
    t.is((await boa.join(group, servant)).view.rank, 1);
    t.deepEqual(servant.log, ['missed']);
  });

  scenario('any process can destroy a group, for good', async (t, { boa, group, another }) => {
    const membership = await boa.join(group, new ScriptedProbe());
    const [member, destroyer, caller, late] = upTo(4).map(another);
    const second = await member.boa.join(member.group, new ScriptedProbe());
    await caller.group.run(0);
    await destroyer.boa.destroy_group(destroyer.group);
    await Promise.all([membership.ended, second.ended]);
    const gone = { instanceOf: OBJECT_NOT_EXIST, message: /destroyed/ };
    for (const each of [group, destroyer.group, caller.group, late.group]) await t.throwsAsync(each.run(0), gone);
    await t.throwsAsync(late.boa.join(late.group, new ScriptedProbe()), gone);
    await t.throwsAsync(boa.destroy_group(group), gone);
  });

  scenario('a group that never had a member can be destroyed by another process', async (t, { another }) => {
    const [destroyer, late] = [another(), another()];
    await destroyer.boa.destroy_group(destroyer.group);
    await t.throwsAsync(late.boa.join(late.group, new ScriptedProbe()), { instanceOf: OBJECT_NOT_EXIST });
  });

  scenario('join does not restart a group whose members are all gone', async (t, { boa, group, another }) => {
    await (await boa.join(group, new ScriptedProbe())).leave();
    const late = another();
    await t.throwsAsync(late.boa.join(late.group, new ScriptedProbe()), {
      instanceOf: TRANSIENT,
      message: /none of its members is running/,
    });
  });
}

test('calls from many callers run in one order everywhere', (t) =>
  withProbes(3, async ({ cluster }) => {
    const callers = await Promise.all(upTo(4).map(() => cluster.caller().naming.resolve('probe', Probe)));
    const write = async (probe, who) => {
      for (const count of upTo(25)) await probe.run(`${who}.${count}`);
    };
    await Promise.all(callers.map(write));
    await cluster.assertEqualStates('probe');
    t.is(new Set((await cluster.states('probe'))[2]).size, 100);
  }));

test('a member runs one ordered call at a time, to its end', (t) =>
  withProbes(1, async ({ cluster, add, probe }) => {
    const events = [];
    const run = async (input) => {
      events.push(`start ${input}`);
      await cluster.sleep(30 - 10 * input);
      return events.push(`end ${input}`);
    };
    await add({ run });
    await Promise.all([1, 2].map((input) => probe.$with({ style: ALL }).run(input)));
    t.deepEqual(events, ['start 1', 'end 1', 'start 2', 'end 2']);
  }));

test('ranks go by age, through joins, leaves and crashes', (t) =>
  withProbes(4, async ({ cluster, members, add }) => {
    await members[1].leave();
    members[0].crash();
    await add();
    await cluster.settle();
    const left = members.slice(2);
    left.forEach(({ view }, rank) => t.like(view, { rank, members: left.map(({ address }) => ({ address })) }));
  }));

test('view_change reports each join, leave and crash at the same point among the calls on every member', (t) =>
  withProbes(3, async ({ cluster, members, add, probe }) => {
    const stop = load(probe);
    for (const change of [add, () => members[1].leave(), () => members[0].crash()]) {
      await cluster.sleep(20);
      await change();
    }
    await cluster.sleep(200);
    await stop();
    await cluster.settle();
    const [older, newer] = members
      .slice(2)
      .map(({ servant }) => servant.views.map(({ id, members, calls }) => ({ id, size: members.length, calls })));
    t.like(older, [{ size: 3, calls: 0 }, { size: 4 }, { size: 3 }, { size: 2 }]);
    t.deepEqual(newer, older.slice(1));
    t.is(new Set(older.map(({ calls }) => calls)).size, 4);
  }));

test('a view_change that throws does not take its member down', (t) =>
  withProbes(2, async ({ probe }) => t.is((await probe.$collect(ALL).run(0)).length, 2), {
    view_change: () => Promise.reject(new Error('oops')),
  }));

test('$context has the view and rank, and a time and random numbers that every replica shares', (t) => {
  const run = async (_, servant) => {
    await Promise.resolve();
    const { view, rank, time, random } = servant.$context;
    return { rank, shared: { size: view.members.length, time, numbers: [random(), random()] } };
  };
  return withProbes(
    3,
    async ({ cluster, members, probe }) => {
      const contexts = async () => (await probe.$collect(ALL).run(0)).map(({ value }) => value);
      const first = await contexts();
      const { shared } = first[0];
      t.deepEqual(
        first,
        [0, 1, 2].map((rank) => ({ rank, shared })),
      );
      await cluster.sleep(1000);
      const [{ shared: later }] = await contexts();
      t.true(later.time >= shared.time + 1000);
      t.is(new Set([...shared.numbers, ...later.numbers]).size, 4);
      t.throws(() => members[0].servant.$context, { instanceOf: BAD_INV_ORDER });
    },
    { run },
  );
});

test('shutdown leaves every group of the ORB, and no servant can join afterwards', (t) =>
  withProbes(2, async ({ cluster, members: [leaver, stayer] }) => {
    const { group, ended } = await leaver.naming.serve('counter', new Tally());
    await leaver.orb.shutdown();
    await ended;
    await cluster.settle();
    t.is(stayer.view.members.length, 1);
    await t.throwsAsync(leaver.boa.join(group, new Tally()), { instanceOf: BAD_INV_ORDER, message: /shut down/ });
  }));

test('a wrong servant, interface or policy is refused with the reason', (t) =>
  withProbes(1, async ({ members: [member], caller: { boa }, probe }) => {
    for (const [attempt, message] of [
      [() => boa.join(probe, new Tally()), /Probe.*Counter/],
      [() => boa.join(probe, ScriptedProbe), /an instance/],
      [() => boa.join(probe, new ProbeServant()), /lacks run, peek.*get_state, set_state/],
      [() => boa.join('probe', new ScriptedProbe()), /reference/],
      [() => boa.create_group(ScriptedProbe), /generated interface/],
      [() => boa.create_group(), /generated interface/],
      [() => boa.create_group(Counter, { speed: 1 }), /"speed"/],
    ]) {
      await t.throwsAsync(attempt, { instanceOf: BAD_PARAM, message });
    }
    await t.throwsAsync(member.boa.join(probe, member.servant), { instanceOf: BAD_INV_ORDER, message: /already/ });
  }));
