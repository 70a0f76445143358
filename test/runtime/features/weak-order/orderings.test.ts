import test from 'ava';
import { GroupTarget } from '../../../../orb/client/group-target.js';
import { checkOrdering } from '../../../checkers/orderings.js';
import { Ledger } from '../../../fixtures/gen/ledger.js';
import { script } from '../../../support/script.js';
import { LedgerGroup } from '../../../support/simulation.js';

const contactOf = ({ ledger }) => GroupTarget.of(ledger).client.contact;

/** Three members, and for each a caller whose contact it is. */
function spread(t, stack, scenario) {
  return script(t, { hosts: ['a', 'b', 'c'], policy: { stack } }, async (stage) => {
    const { group, slots, sleep } = stage;
    const all = [1, 2, 3].map((index) => group.caller(`artist:${index}`));
    for (let turn = 0; turn < 8; turn++) await Promise.all([...all.map((each) => each.call('all')), sleep(100)]);
    const callers = slots.map(({ address }) => all.find((each) => contactOf(each).link.address === address));
    const tails = (count) => slots.map(({ servant }) => servant.entries.slice(-count));
    await scenario({ ...stage, all, callers, tails });
    // Unlike a write in FIFO order, a read waits on each member for every call that has run anywhere.
    await all[0].ledger.$collect('all').size();
    group.finish();
  });
}

test('in total order every caller goes to rank 0, and calls made at once run in one order', (t) =>
  spread(t, 'total', async ({ all, slots, tails }) => {
    for (const caller of all) t.is(contactOf(caller).link.address, slots[0].address);
    await Promise.all(all.map((caller) => caller.call('all')));
    t.is(new Set(tails(3).map(String)).size, 1);
  }));

for (const [stack, overtakes] of [
  ['causal', false],
  ['fifo', true],
]) {
  test(`in ${stack} order a call ${overtakes ? 'may overtake' : 'never overtakes'} one that its caller has seen`, (t) =>
    spread(t, stack, async ({ group, callers: [viaA, viaB], sim }) => {
      sim.network.delayMs = 1;
      for (let turn = 0; turn < 10; turn++) {
        await viaA.call('append');
        await viaB.call('append');
      }
      t.is(checkOrdering(group.history, 'causal').length > 0, overtakes);
    }));

  test(`${stack}: callers are spread over the members, and calls made at once run in different orders`, (t) =>
    spread(t, stack, async ({ callers, group }) => {
      t.false(callers.includes(undefined));
      for (let turn = 0; turn < 5; turn++) await Promise.all(callers.map((caller) => caller.call('all')));
      t.regex(checkOrdering(group.history, 'total')[0], /^same order/);
    }));

  test(`${stack}: calls that are stuck at one contact and sent again through another run once, in order`, async (t) => {
    for (const timeoutMs of [300, 30_000]) {
      await spread(t, stack, async ({ sim, group, slots, callers: [caller], sleep }) => {
        const { id } = group.latest;
        sim.network.cut(caller.process.address, slots[0].address);
        await Promise.all([caller.call('append', timeoutMs), sleep(1).then(() => caller.call('append'))]);
        t.not(contactOf(caller).link.address, slots[0].address);
        sim.network.heal();
        for (let turn = 0; turn < 60; turn++) t.true((await caller.call('append')).acknowledged);
        t.is(group.latest.id, id, 'the view has not changed');
      });
    }
  });

  test(`${stack}: a caller whose session is taken back by a late batch sends again, and loses nothing`, (t) =>
    spread(t, stack, async ({ sim, slots, callers: [caller], sleep }) => {
      // The batch reaches a only after the session has moved, so a casts it as a claim.
      sim.network.cut(caller.process.address, slots[0].address);
      await caller.call('append');
      const [contact, reasons, calls] = [contactOf(caller), [], []];
      const onUnavailable = contact.onUnavailable.bind(contact);
      contact.onUnavailable = (notice, link) => onUnavailable(notice, link, reasons.push(notice.reason));
      sim.network.heal();
      while (reasons.length === 0 && calls.length < 1000) {
        calls.push(caller.call('append', 500));
        await sleep(0.5);
      }
      t.regex(reasons[0], /session has moved/);
      t.true((await Promise.all(calls)).every(({ acknowledged }) => acknowledged));
    }));

  test(`${stack}: callers that keep changing contact, and giving up on calls, leave the members alike`, (t) =>
    spread(t, stack, async ({ sim, group, callers, sleep }) => {
      const { id } = group.latest;
      const calls = [];
      sim.network.delayMs = 20;
      group.slowestMs = 15;
      for (let turn = 0; turn < 300; turn++) {
        const caller = sim.pick(callers);
        const contact = contactOf(caller);
        calls.push(caller.call(sim.pick(['append', 'append', 'slow']), sim.pick([40, 30_000])));
        await sleep(sim.between(0, 8));
        if (turn % 20 === 0) sim.network.heal();
        if (!contact.link || !sim.chance(0.05)) continue;
        // What is on its way to the old contact gets there late.
        sim.network.cut(caller.process.address, contact.link.address);
        contact.onClosed({ reason: 'the test moved it' }, contact.link);
      }
      sim.network.heal();
      t.true((await Promise.all(calls)).filter(({ acknowledged }) => acknowledged).length > 100);
      t.is(group.latest.id, id, 'the view has not changed');
    }));

  test(`${stack}: a busy caller's session outlives the idle limit, while others come and go`, (t) =>
    script(t, { hosts: ['a', 'b'], policy: { stack }, limitMs: 400_000 }, async ({ group, caller, sleep }) => {
      for (let turn = 0; turn < 39; turn++) await Promise.all([caller.call('append'), sleep(8000)]);
      const sent = [];
      const { link } = contactOf(caller);
      const send = link.send.bind(link);
      link.send = (request) => send(request, sent.push(request.kind));
      await group.caller('other:1').call('all');
      t.true((await caller.call('append')).acknowledged);
      t.false(sent.includes('open'));
    }));

  test(`${stack}: different calls that race under one idempotency key have the same winner everywhere`, (t) =>
    spread(t, stack, async ({ callers, slots, tails }) => {
      const operation = Ledger.operations.get('append');
      const before = slots[0].servant.entries.length;
      const race = callers.map(({ ledger }, index) => {
        const body = operation.encodeArguments([`racer ${index}`]);
        const invocation = { operation, body, options: { style: 'all' }, chain: [], key: 'k' };
        return new Promise((replied, failed) => GroupTarget.of(ledger).client.submit(invocation, { replied, failed }));
      });
      const outcomes = await Promise.allSettled(race);
      const winner = outcomes.findIndex(({ status }) => status === 'fulfilled');
      t.deepEqual(tails(1), new Array(3).fill([`racer ${winner}`]));
      t.is(slots[0].servant.entries.length, before + 1);
    }));

  test(`${stack}: a group can be called by one in total order, but cannot call another`, (t) =>
    script(t, { hosts: ['a', 'b'], policy: { stack } }, async ({ sim, group, slots }) => {
      const total = await new LedgerGroup(sim, ['c:1', 'd:1']).create();
      const { item } = await group.caller('x:1', total).call('forward');
      await group.caller('x:2').call('all');
      for (const events of group.history.replicas)
        t.is(events.find((event) => event.item === item).note, 'failed, completed no');
      t.deepEqual(total.slots[0].servant.entries, []);

      const inbound = await total.caller('x:3', group).call('forward');
      await group.caller('x:4').call('all');
      for (const { servant } of slots) t.true(servant.entries.includes(inbound.item));
    }));

  test(`${stack}: every member has run the same calls when the group is destroyed under load`, (t) =>
    script(t, { hosts: ['a', 'b', 'c'], policy: { stack } }, async ({ sim, group, slots, sleep }) => {
      const callers = [1, 2, 3].map((index) => group.caller(`artist:${index}`));
      const load = callers.map(async ({ ledger, caller }) => {
        for (let turn = 0; ; turn++) await ledger.append(`${caller} ${turn}`);
      });
      const ends = Promise.allSettled(load);
      await sleep(600);
      const { orb, boa } = sim.start('admin:1').parts;
      await boa.destroy_group(orb.string_to_object(group.reference));
      for (const { reason } of await ends) t.is(reason.name, 'OBJECT_NOT_EXIST');
      await sim.scheduler.until(() => slots.every(({ membership }) => !membership.view));
      t.is(new Set(slots.map(({ servant }) => servant.entries.toSorted().join())).size, 1);
    }));
}

for (const everywhere of [true, false]) {
  test(`in causal order ${everywhere ? 'calls that are slow everywhere exclude no member' : 'a stuck member leaves'}`, (t) =>
    spread(t, 'causal', async ({ sim, group, slots, callers, sleep, converge }) => {
      const { id } = group.latest;
      for (const { servant } of everywhere ? slots : slots.slice(1, 2)) {
        const { appendSlowly } = servant;
        servant.appendSlowly = (item) => {
          servant.appendSlowly = appendSlowly;
          return everywhere ? sleep(45_000).then(() => servant.append(item)) : new Promise(() => {});
        };
      }
      await Promise.all(callers.map((caller) => caller.call('slow', 100_000)));
      await sleep(everywhere ? 0 : 41_000);
      t.is(group.latest.id > id, !everywhere, sim.timeline.slice(-9).join('\n'));
      if (!everywhere) group.crash(slots[1]);
      await converge();
    }));
}
