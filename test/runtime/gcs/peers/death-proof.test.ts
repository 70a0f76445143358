import test from 'ava';
import { Ledger } from '../../../fixtures/gen/ledger.js';
import { addressesIn, deployment, newLedger, withFolder } from '../../../support/deployment.js';

for (const [what, wrong] of Object.entries({ 'another process': 'other:1', 'a closed port on this host': 'b:2' })) {
  test(`a name that leads to ${what} does not prove its member dead`, (t) =>
    deployment(async (site) => {
      const [a, b] = await site.serveAll(['a:1', 'b:1']);
      await site.serve('other:1', {}, { name: 'unrelated' });
      const ledger = await site.caller('a:9');
      site.network.resolve = (from, to) => (from === 'b:1' && to === 'a:1' ? wrong : to);
      site.separate(['a:1'], ['b:1']);
      site.network.sever('a:1', 'b:1');
      await site.sleep(10_000);
      t.deepEqual([addressesIn(a), addressesIn(b)], [['a:1'], ['a:1', 'b:1']]);
      await ledger.append('kept');
      site.network.resolve = (_from, to) => to;
      site.network.heal();
      await site.sleep(40_000);
      t.deepEqual([addressesIn(b), b.servant.entries], [['a:1', 'b:1'], ['kept']]);
    }));
}

for (const host of ['a', '10.0.0.1']) {
  test(`a process that restarts at ${host} proves its predecessor dead`, (t) =>
    deployment(async (site) => {
      const [a, b] = await site.serveAll([`${host}:1`, 'b:1']);
      a.process.crash();
      await site.serve(`${host}:1`);
      t.deepEqual(addressesIn(b), ['b:1', `${host}:1`]);
    }));
}

test("a dial that reaches the wrong member leaves that member's link alone", (t) =>
  deployment(async (site) => {
    const [a, , c] = await site.serveAll(['a:1', 'b:1', 'c:1']);
    site.network.resolve = (_from, to) => (to === 'c:1' ? 'b:1' : to);
    c.process.crash();
    await site.sleep(10_000);
    t.like(a.membership.view, { id: 4, members: { length: 2 } });
  }));

/** The others go on, and are replaced by new processes at their addresses, while c is suspended. */
async function suspendThrough(site, meanwhile) {
  const members = await site.serveAll(['a:1', 'b:1', 'c:1'], withFolder);
  const ledger = await site.caller();
  await ledger.append('one');
  await site.sleep(1000);
  members[2].process.clock.suspend();
  site.separate(['c:1'], ['a:1', 'b:1']);
  await site.sleep(10_000);
  await ledger.append('two');
  await meanwhile(members);
  return members;
}

test('a member that wakes from a suspend serves no stale read', (t) =>
  deployment(async (site) => {
    const [, , c] = await suspendThrough(site, async () => {});
    const own = Ledger.narrow(c.membership.group).$with({ member: 'own', timeoutMs: 500 });
    c.process.resume();
    await t.throwsAsync(own.items(), { message: /items/ });
  }));

test('a member that wakes from a suspend does not confirm the death of members that have restarted meanwhile', (t) =>
  deployment(async (site) => {
    const members = await suspendThrough(site, async (all) => {
      for (const [index, { process, address }] of all.slice(0, 2).entries()) {
        await process.parts.orb.shutdown();
        process.crash();
        all[index] = await site.serve(address, withFolder(address));
      }
    });
    for (const address of ['a:1', 'b:1']) site.network.sever('c:1', address);
    site.network.heal();
    members[2].process.resume();
    await site.sleep(30_000);
    for (const member of members)
      t.deepEqual([addressesIn(member).length, member.servant.entries], [3, ['one', 'two']]);
  }));

test('a search for a group that is not there leaves a slow read of another group on the same link alone', (t) =>
  deployment(async (site) => {
    const { process, servant } = await site.serve('a:1');
    const gone = await process.parts.naming.serve('gone', newLedger());
    const { naming } = site.start('caller:1').parts;
    const [ledger, absent] = await Promise.all(['ledger', 'gone'].map((name) => naming.resolve(name, Ledger)));
    await gone.leave();
    let runs = 0;
    servant.size = () => site.sleep(8000).then(() => ++runs);
    const reading = ledger.size();
    for (let turn = 0; turn < 5; turn++) await t.throwsAsync(absent.$with({ timeoutMs: 1500 }).append('x'));
    t.is(await reading, 1);
  }));
