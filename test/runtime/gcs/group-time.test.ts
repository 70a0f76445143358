import test from 'ava';
import { GroupTarget } from '../../../orb/client/group-target.js';
import { ALL } from '../../../orb/object/call-options.js';
import { EPOCH_MS } from '../../../testing/scheduler.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { deployment, withFolder } from '../../support/deployment.js';

const THREE = ['h:1', 'h:2', 'h:3'];
const [MINUTE, DAY] = [60_000, 86_400_000];

/** As the gateway makes it. */
function appendUnder(ledger, key) {
  const operation = Ledger.operations.get('append');
  const invocation = { operation, body: operation.encodeArguments([key]), options: {}, chain: [], key };
  return new Promise((replied, failed) => GroupTarget.of(ledger).client.submit(invocation, { replied, failed }));
}

/** How far the group's time is from the true time, which is `shiftMs` off the simulation's. */
async function errorOf(site, ledger, member, shiftMs = 0) {
  await ledger.$with({ style: ALL }).append('what time is it?');
  return Math.abs(member.servant.time - (EPOCH_MS + site.world.scheduler.now + shiftMs));
}

const step = (members, byMs) => members.forEach(({ process }) => (process.clock.skewMs += byMs));

test('a new rank 0 whose clock is six minutes ahead expires no session, and keeps to the right time', (t) =>
  deployment(async (site) => {
    const [a, b] = [await site.serve('h:1'), await site.serve('h:2', {}, { clockSkewMs: 6 * MINUTE })];
    await site.serve('h:3');
    const callers = await Promise.all([1, 2, 3, 4].map(() => site.caller()));
    for (const ledger of callers) await ledger.append('first');
    const calls = callers.map((ledger) => ledger.append('second'));
    await site.sleep(1);
    a.process.crash();
    t.deepEqual((await Promise.all(calls)).sort(), [5, 6, 7, 8]);
    await site.sleep(10 * MINUTE);
    t.true((await errorOf(site, callers[0], b)) < 100);
  }));

for (const policy of [{}, { stack: 'causal' }, { replication: 'coordinator-cohort' }]) {
  for (const [whose, count, forMs] of [
    ['every clock', 3, 20_000],
    ['the clock of rank 0', 1, 5 * MINUTE],
  ]) {
    test(`a step of ${whose} for ${forMs} ms expires no key and leaves the time alone, with ${JSON.stringify(policy)}`, (t) =>
      deployment(async (site) => {
        const members = await site.serveAll(THREE, () => policy);
        const ledger = await site.caller();
        await appendUnder(ledger, 'once');
        step(members.slice(0, count), DAY);
        await site.sleep(forMs);
        await appendUnder(ledger, 'once');
        t.deepEqual(members[0].servant.entries, ['once']);
        t.true((await errorOf(site, ledger, members[0])) < 100);
      }));
  }

  test(`the time follows a lasting step of most clocks, and a key lasts as long as ever, with ${JSON.stringify(policy)}`, (t) =>
    deployment(async (site) => {
      const members = await site.serveAll(THREE, () => policy);
      const ledger = await site.caller();
      await appendUnder(ledger, 'once');
      step(members.slice(1), DAY);
      await site.sleep(9.8 * MINUTE);
      await appendUnder(ledger, 'once');
      t.deepEqual(members[0].servant.entries, ['once']);
      t.true((await errorOf(site, ledger, members[0], DAY)) < 100);
      await site.sleep(0.4 * MINUTE);
      await appendUnder(ledger, 'once');
      t.is(members[0].servant.entries.filter((entry) => entry === 'once').length, 2);
    }));
}

test('after the clocks have been set back, the time never goes back, and meets them again', (t) =>
  deployment(async (site) => {
    const members = await site.serveAll(THREE);
    const ledger = await site.caller();
    step(members, -2 * MINUTE);
    for (let [turn, last] = [0, 0]; turn < 50; turn++, last = members[0].servant.time) {
      await site.sleep(5000);
      await ledger.append('tick');
      t.true(members[0].servant.time > last);
    }
    t.true((await errorOf(site, ledger, members[0], -2 * MINUTE)) < 100);
  }));

test('a durable group resumes at the time of most of its clocks, and keeps its keys', (t) =>
  deployment(async (site) => {
    const before = await site.serveAll(THREE, withFolder);
    const ledger = await site.caller();
    await appendUnder(ledger, 'once');
    for (const { process } of before) process.crash({ powerCut: true });
    await site.sleep(15 * MINUTE);
    const start = (address) => site.serve(address, withFolder(address), { clockSkewMs: address === 'h:1' ? DAY : 0 });
    const [a] = await Promise.all(THREE.map(start));
    await appendUnder(ledger, 'once');
    t.deepEqual(a.servant.entries, ['once']);
    t.true((await errorOf(site, ledger, a)) < 100);
  }));
