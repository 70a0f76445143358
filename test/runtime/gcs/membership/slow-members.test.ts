import test from 'ava';
import { addressesIn, deployment, withFolder } from '../../../support/deployment.js';

const THREE = ['a:1', 'b:1', 'c:1'];

for (const lagMs of [1550, 1750, 4500]) {
  for (const slow of ['a:1', 'c:1']) {
    test(`member ${slow}, whose packets are ${lagMs} ms late, is excluded once, and is back when they are not`, (t) =>
      deployment(async (site) => {
        const [, b] = await site.serveAll(THREE);
        const ledger = await site.caller();
        const rest = THREE.filter((address) => address !== slow);
        for (const other of rest) site.network.slow(slow, other, lagMs);
        await site.sleep(15_000);
        const { id } = b.membership.view;
        t.deepEqual(addressesIn(b), rest);
        t.is(await ledger.$with({ timeoutMs: 1500 }).size(), 0);
        await site.sleep(30_000);
        t.is(b.membership.view.id, id);
        site.network.heal();
        await site.sleep(40_000);
        t.deepEqual(addressesIn(b), [...rest, slow]);
      }));
  }
}

test('members with the detector exclude a late member that has no detector', (t) =>
  deployment(async (site) => {
    const a = await site.serve('a:1', {}, { detector: true });
    await site.serve('b:1', {}, { detector: true });
    await site.serve('c:1');
    for (const other of ['a:1', 'b:1']) site.network.slow('c:1', other, 1750);
    await site.sleep(15_000);
    t.deepEqual(addressesIn(a), ['a:1', 'b:1']);
  }));

test('a member whose packets are late by half of the failure timeout stays', (t) =>
  deployment(async (site) => {
    const [a] = await site.serveAll(THREE);
    for (const other of ['a:1', 'b:1']) site.network.slow('c:1', other, 1000);
    await site.sleep(30_000);
    t.is(a.membership.view.id, 3);
  }));

test('where no majority can exclude a late member, reads are slow but are answered', (t) =>
  deployment(async (site) => {
    const [a] = await site.serveAll(['a:1', 'b:1']);
    const ledger = await site.caller();
    site.network.slow('b:1', 'a:1', 1750);
    await site.sleep(10_000);
    t.is(await ledger.$with({ timeoutMs: 2000 }).size(), 0);
    t.is(a.membership.view.id, 2);
  }));

/** Writes until the returned function is called, which gives how many were acknowledged. */
function keepWriting(site, ledger) {
  let [writing, written] = [true, 0];
  const writer = (async () => {
    for (; writing; await site.sleep(200)) written = await ledger.append('item');
  })();
  return () => ((writing = false), writer.then(() => written));
}

for (const slow of ['a:1', 'c:1']) {
  test(`member ${slow}, whose disk takes seconds to sync, is excluded until the disk is quick again`, (t) =>
    deployment(async (site) => {
      const members = await site.serveAll(THREE, withFolder);
      const ledger = await site.caller();
      const stop = keepWriting(site, ledger);
      const rest = THREE.filter((address) => address !== slow);
      site.world.disks.folder(slow).syncMs = 8000;
      await site.sleep(30_000);
      t.deepEqual(addressesIn(members[1]), rest);
      t.regex(site.logged('view.installed').at(-1).fields.reason, /has a disk that is delaying the group/);
      const { id } = members[1].membership.view;
      await ledger.$with({ timeoutMs: 1500 }).size();
      await site.sleep(90_000);
      t.is(members[1].membership.view.id, id);
      site.world.disks.folder(slow).syncMs = 2;
      await site.sleep(30_000);
      const written = await stop();
      await site.sleep(100);
      t.deepEqual(addressesIn(members[1]), [...rest, slow]);
      for (const { servant } of members) t.is(servant.entries.length, written);
    }));
}

test('a group whose disks are all slow keeps a majority, and serves', (t) =>
  deployment(async (site) => {
    const members = await site.serveAll(THREE, withFolder);
    const stop = keepWriting(site, await site.caller());
    for (const address of THREE) site.world.disks.folder(address).syncMs = 3000;
    await site.sleep(60_000);
    t.true((await stop()) > 5);
    for (const { fields } of site.logged('view.installed').filter((line) => line.fields.view > 3))
      t.true(fields.members.length >= 2);
    t.true(members.filter(addressesIn).length >= 2);
  }));
