import test from 'ava';
import { addressesIn, deployment, newLedger } from '../../support/deployment.js';

const [A, B, X, NEW] = ['h:1', 'h:2', 'h:3', 'h:4'];
const NAMING = 'naming:2809';

/** Ends with X as the only member, and the naming service unaware that it joined again. */
async function rejoinUnheard(t, site, meanwhile = async () => {}) {
  const [a, b, x] = await site.serveAll([A, B, X]);
  await (await site.caller()).append('kept');
  site.separate([X], [A, B, NAMING]);
  await site.sleep(5000);
  t.deepEqual(addressesIn(a), [A, B]);
  await meanwhile();
  site.network.heal();
  site.separate([A, B, X], [NAMING]);
  await site.sleep(10_000);
  for (const { process } of [a, b]) process.crash();
  await site.sleep(500);
  t.deepEqual(addressesIn(x), [X]);
  site.network.heal();
  site.separate([X], [NAMING, NEW]);
  return x;
}

for (const emptied of [false, true]) {
  test(`serve does not restart a group while a lost member is silent${emptied ? ', though naming restarted after it was lost' : ''}`, (t) =>
    deployment(async (site) => {
      await rejoinUnheard(t, site, async () => {
        if (!emptied) return;
        site.naming.crash();
        await site.startNaming();
        await site.sleep(5000);
      });
      const newcomer = site.launch(NEW);
      await site.sleep(20_000);
      t.is(newcomer.membership, undefined);
      t.regex(site.logged('join.waiting')[0].fields.reason, /h:3: it does not answer/);
      site.network.heal();
      t.deepEqual((await newcomer.joined).servant.entries, ['kept']);
    }));
}

test('a member does not join again unheard of if a member that did not see it go is there', (t) =>
  deployment(async (site) => {
    const [a, , x] = await site.serveAll([A, B, X]);
    site.separate([X], [A, B, NEW, NAMING]);
    await site.sleep(5000);
    await site.serve(NEW);
    site.network.heal();
    site.separate([X], [NAMING]);
    await site.sleep(8000);
    t.deepEqual(addressesIn(a), [A, B, NEW]);
    site.network.heal();
    await site.sleep(40_000);
    t.deepEqual(addressesIn(x), [A, B, NEW, X]);
  }));

const durableNaming = { naming: 'h:2809', namingOptions: { dataDir: 'names' } };

test('a naming service that resumes from its folder hears of a joiner before it lets the group restart', async (t) => {
  for (let seed = 1; seed <= 8; seed++) {
    const scenario = async (site) => {
      const a = await site.serve(A);
      const reference = a.process.parts.orb.object_to_string(a.membership.group);
      await (await site.caller()).append('kept');
      await site.sleep(1000);
      site.naming.crash();
      const { orb, boa } = site.start(B).parts;
      await boa.join(orb.string_to_object(reference), newLedger());
      a.process.crash();
      await site.sleep(1000 + seed * 130);
      await site.startNaming();
      t.deepEqual((await site.serve(A)).servant.entries, ['kept']);
    };
    await deployment(scenario, { ...durableNaming, seed });
  }
});

test('a naming service that is restored from a backup gets the record again', (t) =>
  deployment(async (site) => {
    const a = await site.serve(A);
    await (await site.caller()).append('kept');
    await site.sleep(1000);
    const backup = site.backUp('names');
    await site.serve(B);
    a.process.crash();
    await site.sleep(5000);
    site.naming.crash();
    site.world.disks.folder('names').replace(backup);
    await site.startNaming();
    t.deepEqual((await site.serve(A)).servant.entries, ['kept']);
  }, durableNaming));

for (const port of [1, 2]) {
  test(`a container refuses to restart a group whose member has a loopback address in another, with ${port === 1 ? 'the same' : 'another'} port`, (t) =>
    deployment(async (site) => {
      site.network.resolve = (from, to) => to.replace('127.0.0.1', from.split(':')[0]);
      const first = await site.serve('pod-a:1', {}, { advertise: '127.0.0.1:1' });
      await t.throwsAsync(site.serve(`pod-b:${port}`, {}, { advertise: `127.0.0.1:${port}` }), {
        name: 'TRANSIENT',
        message: /127\.0\.0\.1:1: that is the loopback address of another host or container/,
      });
      first.process.crash();
      t.is((await site.serve('pod-a:3', {}, { advertise: '127.0.0.1:3' })).membership.view.members.length, 1);
    }));
}

test('serve does not take a member for dead because its name now leads to another host', (t) =>
  deployment(async (site) => {
    const hosts = { 'member.svc:1': 'old-pod:1' };
    site.network.resolve = (_from, to) => hosts[to] ?? to;
    await site.serve('old-pod:1', {}, { advertise: 'member.svc:1' });
    hosts['member.svc:1'] = 'new-pod:1';
    await t.throwsAsync(site.serve('new-pod:1', {}, { advertise: 'member.svc:1' }), {
      message: /member\.svc:1: its name now leads to another host, and the member may still run/,
    });
  }));

test('a group whose members all died on one host restarts, and an old reference finds it', (t) =>
  deployment(async (site) => {
    const members = await site.serveAll([A, B, X]);
    const ledger = await site.caller();
    await ledger.append('lost');
    for (const { process } of members) {
      process.crash();
      await site.sleep(500);
    }
    await site.serve(NEW);
    t.deepEqual(await ledger.items(), []);
  }));

test('a member that left gracefully, from a host that is gone, does not keep a group from restarting', (t) =>
  deployment(async (site) => {
    const [old, member] = await site.serveAll(['old:1', A]);
    await old.process.parts.orb.shutdown();
    await site.sleep(1000);
    member.process.crash();
    t.deepEqual(addressesIn(await site.serve(A)), [A]);
  }));

test('a late report that the old group has ended does not let a third start beside its successor', (t) =>
  deployment(async (site) => {
    const [a, b] = await site.serveAll([A, B]);
    await site.sleep(1000);
    site.separate([A, B], [NAMING]);
    for (const { membership } of [b, a]) await membership.leave();
    const successor = await site.serve(X);
    await (await site.caller()).append('kept');
    site.network.heal();
    await site.sleep(5000);
    t.deepEqual((await site.serve(NEW)).servant.entries, ['kept']);
    t.deepEqual(addressesIn(successor), [X, NEW]);
  }));

test('a joiner whose group dies in mid-transfer does not restart it with a part of the state', (t) =>
  deployment(async (site) => {
    const { process, servant } = await site.serve(A);
    servant.get_state = async function* () {
      yield 'x'.repeat(200_000);
      yield 'y'.repeat(200_000);
      await site.sleep(100);
      process.crash();
    };
    const joiner = site.launch(B);
    await t.throwsAsync(joiner.joined, { name: 'INITIALIZE', message: /start again with a new servant/ });
    t.not(joiner.servant.entries.length, 0);
    t.deepEqual((await site.serve(X)).servant.entries, []);
  }));

test('a member says so when another host with its very address has restarted the group', (t) =>
  deployment(async (site) => {
    site.network.resolve = (from, to) => to.replace('172.17.0.2', from.split(':')[0]);
    for (const host of ['a', 'b']) await site.serve(`${host}:1`, {}, { advertise: '172.17.0.2:1' });
    await site.sleep(60_000);
    t.regex(
      site.logged('group.duplicate')[0].message,
      /another host that is also 172\.17\.0\.2:1 has served as ledger/,
    );
  }));

test('two sets of members with one identity both say so, once, and status shows it', (t) =>
  deployment(async (site) => {
    const addresses = ['a:1', 'b:1', 'c:1'];
    const [a, , c] = await site.serveAll(addresses);
    site.separate(['c:1'], ['a:1', 'b:1']);
    await site.sleep(60_000);
    t.deepEqual(site.logged('group.duplicate'), []);
    // An operator who takes the majority for dead.
    c.process.parts.localMembers()[0].rescue(10);
    await site.sleep(5000);
    t.deepEqual([addressesIn(a), addressesIn(c)], [['a:1', 'b:1'], ['c:1']]);
    site.network.heal();
    await site.sleep(120_000);
    const reports = site
      .logged('group.duplicate')
      .map(({ level, process, fields }) => [process.address, level, fields.others]);
    t.deepEqual(reports.sort(), [
      ['a:1', 'error', ['c:1']],
      ['c:1', 'error', ['a:1', 'b:1']],
    ]);
    t.regex(a.process.parts.localMembers()[0].report().reason, /c:1 also serves as ledger/);
    c.process.crash();
    await site.sleep(40_000);
    t.is(a.process.parts.localMembers()[0].report().reason, '');
    t.deepEqual(addressesIn(await site.serve('c:1')), addresses);
  }));

test('a member that shuts down while the only other one is paused leaves the group to it', (t) =>
  deployment(async (site) => {
    const [a, b] = await site.serveAll([A, B]);
    await (await site.caller()).append('kept');
    b.process.pause();
    await a.process.parts.orb.shutdown();
    a.process.crash();
    const again = site.launch(A);
    await site.sleep(5000);
    b.process.resume();
    await site.sleep(10_000);
    t.deepEqual(site.logged('group.state-reset'), []);
    await (await site.planRescue()).carryOut();
    t.deepEqual((await again.joined).servant.entries, ['kept']);
  }));
