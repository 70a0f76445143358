import test from 'ava';
import { BAD_INV_ORDER, BAD_PARAM, INV_OBJREF, TRANSIENT } from '../../../index.js';
import { Counter, Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe, Tally } from '../../fixtures/probe-servant.js';
import { carry, onHost } from '../../support/host.js';
import { withProbes } from '../../support/probe-group.js';

test('a reference passes as an argument and comes back as a result, and so does nil', (t) =>
  withProbes(2, async ({ probe }) => {
    t.is(await (await probe.hand(probe)).run(0), 1);
    t.is(await probe.hand(null), null);
  }));

test('when every replica calls a reference that it was given, the call runs once', (t) =>
  withProbes(
    3,
    async ({ cluster, caller, probe }) => {
      const { servant } = await cluster.serve('counter', new Tally());
      const replies = await probe.$collect('all').run(await caller.naming.resolve('counter'));
      t.like(replies, [{ value: 5 }, { value: 5 }, { value: 5 }]);
      t.is(servant.total, 5);
    },
    { run: (other) => Counter.narrow(other).add('probe', 5) },
  ));

test('a reference kept in the state works in a member that joined later', (t) =>
  withProbes(1, async ({ cluster, members, add, caller, probe }) => {
    await cluster.serve('counter', new Tally());
    await probe.run(await caller.naming.resolve('counter'));
    await add({ run: (amount, { log }) => Counter.narrow(log[0]).add('probe', amount) });
    await members[0].leave();
    t.is(await probe.run(3), 3);
  }));

test('a group that calls itself is refused rather than left to hang', (t) =>
  withProbes(2, async ({ probe }) => t.is(await probe.run(probe), BAD_INV_ORDER.name), {
    run: (self) =>
      Probe.narrow(self)
        .peek(0)
        .catch(({ name }) => name),
  }));

test('a reference string works with no naming service', (t) =>
  onHost(async ({ spawn }) => {
    const [member, caller] = [spawn(), spawn()];
    const group = await member.boa.create_group(Probe);
    await member.boa.join(group, new ScriptedProbe());
    t.is(await carry(group, member, caller, Probe).run(0), 1);
  }));

for (const fate of ['crash', 'leave']) {
  test(`old references and strings stay good after every original member's ${fate}`, (t) =>
    withProbes(2, async ({ cluster, members, add, caller, probe }) => {
      const text = caller.orb.object_to_string(probe);
      const unused = await cluster.caller().naming.resolve('probe', Probe);
      await probe.run(0);
      caller.pause();
      for (const original of members.slice()) {
        await add();
        await original[fate]();
        original.crash();
        await cluster.settle();
      }
      caller.resume();
      t.is(await probe.run(0), 2);
      t.is(await unused.run(0), 3);
      t.is(await Probe.narrow(cluster.caller().orb.string_to_object(text)).run(0), 4);
    }));
}

test('an old string finds new members through its own naming service, in an ORB that was told of none', (t) =>
  onHost(async ({ spawn, startNaming, sleep }) => {
    const naming = [(await startNaming()).address];
    const original = spawn(naming);
    const { group } = await original.naming.serve('probe', new ScriptedProbe());
    const stale = carry(group, original, spawn(), Probe);
    await spawn(naming).naming.serve('probe', new ScriptedProbe());
    original.crash();
    await sleep(100);
    t.is(await stale.run(0), 1);
  }));

test('with no naming service, a reference in use follows the members, and an idle string says why it cannot', (t) =>
  onHost(async ({ spawn, sleep }) => {
    let member = spawn();
    let group = await member.boa.create_group(Probe);
    await member.boa.join(group, new ScriptedProbe());
    const [used, idle] = [carry(group, member, spawn(), Probe), carry(group, member, spawn(), Probe)];
    for (const count of [1, 2, 3]) {
      t.is(await used.run(0), count);
      const successor = spawn();
      group = carry(group, member, successor, Probe);
      await successor.boa.join(group, new ScriptedProbe());
      await sleep(100);
      member.crash();
      member = successor;
    }
    t.is(await used.run(0), 4);
    await t.throwsAsync(idle.run(0), { instanceOf: TRANSIENT, message: /refused/ });
  }));

test('a damaged reference string is refused with INV_OBJREF', (t) =>
  withProbes(1, ({ caller: { orb }, probe }) => {
    const text = orb.object_to_string(probe);
    for (const damaged of [
      '',
      'IOR:00',
      text.slice(0, -3),
      text.replace(':1:', ':2:'),
      text.replace(':1:', ':1:A'),
      7,
    ]) {
      t.throws(() => orb.string_to_object(damaged), { instanceOf: INV_OBJREF });
    }
    t.is(orb.object_to_string(orb.string_to_object(` ${text}\n`)), text);
    t.throws(() => orb.object_to_string(text), { instanceOf: BAD_PARAM });
  }));

test('narrowing to the wrong interface names both', (t) =>
  withProbes(1, ({ probe }) => {
    t.throws(() => Counter.narrow(probe), { instanceOf: BAD_PARAM, message: /Probe.*Counter/ });
  }));
