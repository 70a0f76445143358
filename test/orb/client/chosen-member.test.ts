import test from 'ava';
import * as $ from '../../../generated.js';
import { ALL, BAD_OPERATION, BAD_PARAM, NO_RESOURCES, TRANSIENT } from '../../../index.js';
import { checkLinearizable } from '../../checkers/linearizability.js';
import { Recorder } from '../../checkers/recorder.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { groupOf } from '../../gateway/plain-client.js';
import { upTo } from '../../support/probe-group.js';
import { inWorld } from '../../support/probe-world.js';
import { script } from '../../support/script.js';

const ranks = { peek: (_input, servant) => servant.$context.rank };
const own = ({ membership }, options = {}) => Probe.narrow(membership.group).$with({ member: 'own', ...options });

test('a read goes to the chosen rank or member, and a write still goes to all', (t) =>
  inWorld(async ({ group, resolve }) => {
    const members = await group('probe', 3, ranks);
    const probe = await resolve('probe');
    const choices = [2, 0, 1, ...members[2].membership.view.members];
    const read = (member) => probe.$with({ member }).peek(null);
    t.deepEqual(await Promise.all(choices.map(read)), [2, 0, 1, 0, 1, 2]);
    t.is((await probe.$with({ member: 1 }).$collect(ALL).run('x')).length, 3);

    members[1].process.crash();
    t.is(await read(1), 1);
    t.is(members[2].servant.reads, 3);
    await t.throwsAsync(read(choices[4]), { instanceOf: NO_RESOURCES, message: /has no member \S+ at host:5002/ });
  }));

test('a choice that names nobody is refused with the reason', (t) =>
  inWorld(async ({ group, resolve }) => {
    const [member] = await group('probe', 2);
    const probe = await resolve('probe');
    const read = (options) => probe.$with(options).peek(null);
    await t.throwsAsync(read({ member: 2 }), {
      instanceOf: NO_RESOURCES,
      message: /no member of rank 2; view 2 has 2/,
    });
    await t.throwsAsync(read({ member: 'own' }), { instanceOf: NO_RESOURCES, message: /this ORB has no member/ });
    await t.throwsAsync(read({ member: 0, style: ALL }), { instanceOf: BAD_PARAM });
    for (const bad of [-1, 0.5, 'first', null, { id: 'a', address: '' }]) {
      t.throws(() => read({ member: bad }), { instanceOf: BAD_PARAM, message: /^member must be/ });
    }
    const Other = $.interfaceType('Probe', 'IDL:Probe:1.0', () => ({
      operations: { peek: { readonly: true, parameters: { input: $.string }, returns: $.int32 } },
    }));
    await t.throwsAsync(Other.narrow(own(member)).peek(''), { instanceOf: BAD_OPERATION });
    await member.membership.leave();
    await t.throwsAsync(own(member).peek(null), { instanceOf: NO_RESOURCES });
  }));

test('of two servants in one process, the chosen one answers', (t) =>
  inWorld(async ({ group, resolve }) => {
    const [first] = await group('probe', 1, ranks);
    const { view } = await first.process.parts.naming.serve('probe', new ScriptedProbe(ranks));
    for (const probe of [await resolve('probe'), own(first)]) {
      t.deepEqual(await Promise.all(view.members.map((member) => probe.$with({ member }).peek(null))), [0, 1]);
    }
  }));

test("chosen reads keep their place among the caller's writes", (t) =>
  inWorld(async ({ group, sleep }) => {
    const members = await group('probe', 3, { peek: (_input, { log }) => sleep(3).then(() => log.length) });
    for (const [round, member] of ['own', 1].entries()) {
      const probe = own(members[2], { member });
      const calls = upTo(6).flatMap((n) => [probe.run(n), probe.peek(null)]);
      t.deepEqual(
        await Promise.all(calls),
        upTo(6).flatMap((n) => [round * 6 + n, round * 6 + n]),
      );
    }
  }));

/** What the member's process dials and sends in three seconds, with `work` done every 10 ms. */
function traffic(work) {
  return inWorld(async ({ world, group, resolve, sleep }) => {
    const count = { dials: 0, packets: 0 };
    const counted = (connection) => ({ ...connection, send: (...all) => (count.packets++, connection.send(...all)) });
    const transportFor = world.network.transportFor.bind(world.network);
    world.network.transportFor = (station) => {
      const { dial, listen } = transportFor(station);
      return {
        dial: (address, events) => (count.dials++, counted(dial(address, events))),
        listen: (address, accept) => listen(address, (connection) => accept(counted(connection))),
      };
    };
    const members = await group('probe', 3);
    await (await resolve('probe')).run('x');
    await sleep(1000);
    Object.assign(count, { dials: 0, packets: 0 });
    const results = [];
    for (let round = 0; round < 300; round++, await sleep(10)) results.push(work(members[1]));
    return { ...count, results: await Promise.all(results) };
  });
}

test("reads of the ORB's own member add no packet to those of an idle group", async (t) => {
  const idle = await traffic(() => 1);
  t.deepEqual(await traffic((member) => own(member).peek(null)), idle);
  t.deepEqual(await traffic((member) => own(member, { local: true }).peek(null)), idle);
  t.true((await traffic((member) => own(member, { member: 0 }).peek(null))).packets >= idle.packets + 600);
});

test('a member that is cut off refuses its own reads unless they are local, and serves again once healed', (t) =>
  inWorld(async ({ world, group, resolve }) => {
    const [a, b, c] = await group('probe', 3);
    const probe = await resolve('probe');
    for (const { process } of [a, b]) {
      world.network.cut(process.address, c.process.address);
      world.network.cut(c.process.address, process.address);
    }
    await probe.run('x');
    t.is(await own(c, { local: true }).peek(null), 0);
    await t.throwsAsync(own(c, { timeoutMs: 3000 }).peek(null), {
      instanceOf: TRANSIENT,
      message: /this ORB's member/,
    });
    world.network.heal();
    t.is(await own(c).peek(null), 1);
  }));

/** Each member's process reads its own replica while a caller writes, through a partition and a pause. */
const readThroughFaults = (t, local) =>
  script(t, { hosts: ['a', 'b', 'c'] }, async ({ sim, group, slots, caller, sleep, converge }) => {
    const reads = [];
    let running = true;
    const readers = slots.map(async ({ address, process }) => {
      const ledger = Ledger.narrow(process.parts.orb.string_to_object(group.reference));
      const reader = new Recorder(address, ledger.$with({ member: 'own', local }), reads, caller.now);
      while (running) await Promise.race([reader.call('read', 500), sleep(50)]).then(() => sleep(sim.between(1, 9)));
      return reader.surprises;
    });
    const writer = (async () => {
      while (running) await caller.call('append').then(() => sleep(10));
    })();
    await sleep(300);
    sim.separate(['c:102'], ['a:100', 'b:101']);
    await sleep(1500);
    sim.network.heal();
    await sleep(1000);
    await converge();
    slots[1].process.pause();
    await sleep(1500);
    slots[1].process.resume();
    await sleep(500);
    running = false;
    await writer;
    t.deepEqual(await Promise.all(readers), [[], [], []]);
    await converge();
    t.true(reads.filter(({ acknowledged }) => acknowledged).length > 500);
    const places = new Map(slots[0].servant.entries.map((item, index) => [item, index + 1]));
    return checkLinearizable([...group.history.calls, ...reads], places);
  });

test("reads of the ORB's own member are linearizable, where local ones are caught stale", async (t) => {
  t.deepEqual(await readThroughFaults(t, false), []);
  t.not((await readThroughFaults(t, true)).length, 0);
});

test('a loop of own reads lets the event loop turn', async (t) => {
  const [member] = await groupOf(t);
  const probe = own(member);
  let turned = false;
  await probe.peek(null);
  setImmediate(() => (turned = true));
  await probe.peek(null);
  t.true(turned);
});
