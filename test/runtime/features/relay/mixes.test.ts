import test from 'ava';
import { simulate } from '../../../../testing/index.js';
import { GrowingSet } from '../../../fixtures/growing-set.js';
import { script } from '../../../support/script.js';
import { allowing, guarded, ledger } from '../../security/tls-world.js';

/** Three members, of which the last has slow links to the others. */
function withSlowMember(activity, scenario) {
  return simulate(
    async (cluster) => {
      const serve = (memberName) => cluster.serve('set', new GrowingSet(), { activity, memberName });
      const [a, b, slow] = [await serve('a'), await serve('b'), await serve('slow')];
      for (const other of [a, b]) cluster.slow(slow, other, 600);
      await cluster.sleep(10_000);
      await scenario({ cluster, serve, a, slow });
    },
    { detector: true },
  );
}

for (const activity of [{ atLeast: 3 }, { requires: ['slow'] }, 'partitionable']) {
  test(`a slow member stays in a group whose activity is ${JSON.stringify(activity)}`, (t) =>
    withSlowMember(activity, ({ a, slow }) => t.deepEqual([a.view.id, slow.view?.id], [3, 3])));
}

test('a slow member is excluded once its group is active without it', (t) =>
  withSlowMember({ atLeast: 3 }, async ({ cluster, serve, a, slow }) => {
    cluster.slow(slow, await serve('d'), 600);
    await cluster.sleep(10_000);
    t.deepEqual(
      a.view.members.map(({ name }) => name),
      ['a', 'b', 'd'],
    );
  }));

test('a slow joiner is let into a group that is not active', (t) => {
  const options = { hosts: ['a', 'b', 'c'], members: 2, detector: true, policy: { activity: { atLeast: 3 } } };
  return script(t, options, async ({ sim, group, slots: [a, b, slow] }) => {
    for (const { address } of [a, b]) sim.network.slow(slow.address, address, 250);
    t.is(await group.start(slow), undefined);
  });
});

test('a relay that only one end trusts is given up for one that both do', (t) =>
  guarded(allowing('app join books'), async ({ world, member, scheduler, warnings }) => {
    world.detector = true;
    const members = [];
    for (const name of ['root', 'root', 'app', 'root']) members.push(await member(name, 'books'));
    const [a, b, , trusted] = members;
    await b.naming.serve('vault', ledger());
    world.network.cut(a.address, b.address);
    await scheduler.sleep(3000);
    t.is(a.membership.view.id, 4);
    t.is(a.membership.dump().at(-1).fields[`link to ${b.address}`], `down, through ${trusted.address}`);
    t.is(warnings.filter((line) => line.startsWith('relay.declined')).length, 1);
  }));

test('a slow link stays in use when the other end does not trust the only relay', (t) =>
  guarded(allowing('app join books'), async ({ world, member, scheduler }) => {
    world.detector = true;
    const [a, b, app] = [await member('root', 'books'), await member('root', 'books'), await member('app', 'books')];
    await b.naming.serve('vault', ledger());
    world.network.slow(a.address, b.address, 250);
    await scheduler.sleep(5000);
    t.is(app.membership.view.id, 3);
  }));

for (const [detector, cutOff] of [
  [false, 'joiner'],
  [true, 'joiner'],
  [true, 'relay'],
]) {
  test(`a sponsor that shuts down while it checks an address leaves no timer (detector ${detector}, ${cutOff} silent)`, (t) =>
    script(t, { hosts: ['a', 'b', 'c'], members: 2, detector }, async ({ sim, group, slots, sleep }) => {
      const [, sponsor, joiner] = slots;
      const { clock, parts } = sponsor.process;
      if (cutOff === 'relay') sim.separate([joiner.address], [sponsor.address]);
      const timers = new Set();
      const after = clock.after.bind(clock);
      clock.after = (delayMs, action) => {
        const timer = after(delayMs, () => (timers.delete(timer), action()));
        timers.add(timer);
        return { cancel: () => (timers.delete(timer), timer.cancel()) };
      };
      // The joiner's own dials get through, and a dial to the address that it advertises is never answered.
      for (const { address } of slots) sim.network.cut(address, 'void:1');
      void group.start(joiner, { advertise: 'void:1' });
      await sim.scheduler.until(() => sponsor.membership.dump()[1].fields.joiners > 0);
      await parts.orb.shutdown();
      await sleep(10);
      t.is(timers.size, 0);
    }));
}
