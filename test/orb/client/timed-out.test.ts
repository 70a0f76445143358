import test from 'ava';
import { deployment } from '../../support/deployment.js';

/** The call `late` times out on a link that holds it back, and is let through only after `next` has been answered. */
async function overtake(t, site, next) {
  const [a] = await site.serveAll(['h:1', 'h:2', 'h:3']);
  const ledger = await site.caller('caller:1');
  await ledger.append('first');
  site.network.cut('caller:1', 'h:1');
  await t.throwsAsync(ledger.$with({ timeoutMs: 500 }).append('late'), { message: /late|append/, name: 'TIMEOUT' });
  await site.sleep(11_000);
  await next(ledger);
  site.network.heal();
  await site.sleep(3000);
  return a.servant.entries;
}

test("a call that timed out does not run after the caller's next, however long it was idle", (t) =>
  deployment(async (site) => {
    t.deepEqual(await overtake(t, site, (ledger) => ledger.append('next')), ['first', 'next']);
  }));

test("a call that timed out does not run after the caller's next read", (t) =>
  deployment(async (site) => {
    t.deepEqual(await overtake(t, site, async (ledger) => t.is(await ledger.size(), 1)), ['first']);
  }));
