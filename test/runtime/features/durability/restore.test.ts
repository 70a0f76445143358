import test from 'ava';
import { EPOCH_MS } from '../../../../testing/scheduler.js';
import { deployment, withFolder } from '../../../support/deployment.js';

/** A shop that forwards each item to a bank. */
async function shopAndBank(site, addresses, optionsFor) {
  const bank = await site.serve('bank:1', {}, { name: 'bank' });
  const members = await site.serveAll(addresses, optionsFor);
  const { naming } = site.start('caller:1').parts;
  const [shop, target] = await Promise.all(
    ['ledger', 'bank'].map((name) => naming.resolve(name, bank.servant.$interface)),
  );
  return { members, atBank: bank.servant.entries, pay: (item) => shop.forward(item, target), bank };
}

for (const [how, addresses] of Object.entries({ 'with rescue': ['h:1', 'h:2'], 'of a group of one': ['h:1'] })) {
  test(`after a restore ${how}, calls to another group run, and get no reply that was meant for a lost call`, (t) =>
    deployment(async (site) => {
      const { members, pay, atBank } = await shopAndBank(site, addresses, withFolder);
      await pay('before');
      await site.sleep(500);
      const backup = site.backUp('h:1');
      for (const item of ['lost 1', 'lost 2']) await pay(item);
      for (const { process, address } of members) {
        process.crash();
        site.world.disks.folder(address).replace(address === 'h:1' ? backup : undefined);
      }
      if (addresses.length > 1) await site.rescueFolder('h:1');
      // The second start shows that the log, too, says which sessions are of no use any more.
      (await site.serve('h:1', withFolder('h:1'))).process.crash();
      await site.serve('h:1', withFolder('h:1'));
      const fresh = ['new 1', 'new 2', 'new 3'];
      for (const item of fresh) await pay(item);
      t.deepEqual(atBank, ['before', 'lost 1', 'lost 2', ...fresh]);
    }));
}

test('after the rescue of a member that was cut off, its calls to another group run', (t) =>
  deployment(async (site) => {
    const { members, pay, atBank } = await shopAndBank(site, ['a:1', 'b:1', 'c:1']);
    await pay('before');
    site.separate(['c:1'], ['a:1', 'b:1']);
    await pay('lost');
    for (const { process } of members.slice(0, 2)) process.crash();
    await site.sleep(3000);
    await (await site.planRescue()).carryOut();
    for (const item of ['new 1', 'new 2']) await pay(item);
    t.deepEqual(atBank, ['before', 'lost', 'new 1', 'new 2']);
  }));

test('a call to another group that a power cut interrupted runs once', (t) =>
  deployment(async (site) => {
    const { members, pay, atBank } = await shopAndBank(site, ['h:1'], withFolder);
    await pay('before');
    const paying = pay('interrupted');
    await site.world.scheduler.until(() => atBank.length === 2);
    members[0].process.crash({ powerCut: true });
    await site.serve('h:1', withFolder('h:1'));
    t.is(await paying, 2);
    t.deepEqual(atBank, ['before', 'interrupted']);
  }));

test('after the rescue of a live member, a folder with later calls is refused and not overwritten', (t) =>
  deployment(async (site) => {
    const [a, b] = await site.serveAll(['a:1', 'b:1', 'c:1'], withFolder);
    site.separate(['c:1'], ['a:1', 'b:1']);
    await (await site.caller()).append('later');
    for (const { process } of [a, b]) process.crash();
    await site.sleep(3000);
    await (await site.planRescue()).carryOut();
    site.network.heal();
    await t.throwsAsync(site.serve('a:1', withFolder('a:1')), {
      message: /holds calls that the group went on without/,
    });
  }));

test('a clock that starts at 1970 does not make a stale folder pass for a rescued one', (t) =>
  deployment(async (site) => {
    const [a, b] = await site.serveAll(['h:1', 'h:2'], withFolder);
    const ledger = await site.caller();
    b.process.crash();
    await ledger.append('kept');
    a.process.crash();
    const stale = site.launch('h:2', withFolder('h:2'), { clockSkewMs: -EPOCH_MS });
    await site.sleep(10_000);
    await Promise.all([site.serve('h:1', withFolder('h:1')), stale.joined]);
    t.deepEqual(stale.servant.entries, ['kept']);
  }));
