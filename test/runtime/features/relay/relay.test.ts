import test from 'ava';
import { statusLines } from '../../../../cli/status-text.js';
import { ALL } from '../../../../index.js';
import { pathFrames } from '../../../../runtime/features/relay/protocol.js';
import { processOf } from '../../../../runtime/gcs/peers/protocol.js';
import { simulate } from '../../../../testing/index.js';
import { Ledger } from '../../../fixtures/gen/ledger.js';
import { RawLink } from '../../../orb/transport/raw-link.js';
import { script } from '../../../support/script.js';
import { allowing, guarded, ledger } from '../../security/tls-world.js';

// The scripts' failure timeout is 800 ms: a round trip may take 200 ms, and the debounce time is 1,600 ms.
const THREE = { hosts: ['a', 'b', 'c'], detector: true };
const FOUR = { hosts: ['a', 'b', 'c', 'd'], detector: true };

const linkOf = (from, to) => from.membership.dump().at(-1).fields[`link to ${to.address}`];
const relayOf = (from, to) => /through (.*)/.exec(linkOf(from, to))?.[1];
const noted = (sim, text) => sim.timeline.filter((line) => line.includes(text));

function slowDown({ network }, slot, others, lagMs) {
  for (const other of others) if (other !== slot) network.slow(slot.address, other.address, lagMs);
}

for (const [from, to, through, kind] of [
  [0, 1, 2, 'drop'],
  [2, 0, 1, 'reject'],
  [1, 2, 0, 'drop'],
]) {
  test(`what rank ${from} cannot send to rank ${to} (${kind}) goes through rank ${through}, and then direct again`, (t) =>
    script(t, THREE, async ({ sim, group, slots, caller, sleep }) => {
      const [a, b, relay] = [slots[from], slots[to], slots[through]];
      sim.network.cut(a.address, b.address, kind);
      t.true((await caller.call('all', 800)).acknowledged);
      await sleep(3000);
      t.is(linkOf(a, b), `down, through ${relay.address}`);
      t.is(linkOf(b, a), `down, through ${relay.address}`);
      // A member answers a read only under a lease from each of the others.
      for (const member of [from, to]) t.is(await caller.ledger.$with({ member, timeoutMs: 50 }).size(), 2);

      sim.network.heal();
      await sleep(1600);
      t.regex(linkOf(a, b), /^recovering .*, through/);
      await sleep(2000);
      t.regex(linkOf(a, b), /^good \(\d ms\), direct$/);
      t.true((await caller.call('all', 50)).acknowledged);
      t.is(group.latest.id, 3);
      t.deepEqual([noted(sim, 'relay.started').length, noted(sim, 'relay.ended').length], [2, 2]);
    }));
}

test('a slow link is left only after the debounce time, and calls are then quick again', (t) =>
  script(t, THREE, async ({ sim, group, slots: [a, b, c], caller, sleep }) => {
    sim.network.slow(a.address, b.address, 250);
    await sleep(1500);
    t.is(relayOf(a, b), undefined);
    t.false((await caller.call('all', 100)).acknowledged ?? false);
    await sleep(1500);
    t.regex(linkOf(a, b), /^poor \(25\d ms\)/);
    t.is(relayOf(a, b), c.address);
    t.true((await caller.call('all', 100)).acknowledged);
    t.is(group.latest.id, 3);
  }));

test('late probes count only beyond the omissions that are tolerated', async (t) => {
  for (const [omissions, relayed] of [
    [0, true],
    [4, false],
  ]) {
    const detector = { roundTripMs: 20, omissions };
    await script(t, { ...THREE, detector }, async ({ sim, slots: [a, b], sleep }) => {
      for (let turn = 0; turn < 8; turn++) {
        sim.network.slow(a.address, b.address, 50);
        await sleep(100);
        sim.network.heal();
        await sleep(300);
      }
      t.is(relayOf(a, b) !== undefined, relayed);
    });
  }
});

test('a link that flaps is left once', (t) =>
  script(t, THREE, async ({ sim, group, slots: [a, b], sleep }) => {
    for (let turn = 0; turn < 6; turn++) {
      sim.separate([a.address], [b.address]);
      await sleep(700);
      sim.network.heal();
      await sleep(1200);
    }
    t.deepEqual([noted(sim, 'relay.started').length, noted(sim, 'relay.ended').length], [2, 0]);
    t.is(group.latest.id, 3);
  }));

test('a relay that is cut is replaced, and one that dies is the only member lost', (t) =>
  script(t, { ...FOUR, hosts: [...FOUR.hosts, 'e'] }, async ({ sim, group, slots, caller, sleep }) => {
    const [a, b] = slots;
    const relay = () => slots.find(({ address }) => address === relayOf(a, b));
    sim.separate([a.address], [b.address]);
    await sleep(1000);
    const first = relay();
    sim.separate([first.address], [b.address]);
    t.true((await caller.call('all', 800)).acknowledged);
    await sleep(1000);
    t.not(relay(), first);
    t.is(group.latest.id, 5);
    group.crash(relay());
    t.true((await caller.call('all')).acknowledged);
    await sleep(3000);
    t.deepEqual([group.latest.id, group.latest.addresses.length], [6, 4]);
  }));

test('with no relay left, one end of the cut link is excluded', (t) =>
  script(t, FOUR, async ({ sim, group, slots: [a, ...others], sleep, converge }) => {
    for (const other of others) {
      sim.separate([a.address], [other.address]);
      t.is(group.latest.id, 4);
      await sleep(2000);
    }
    t.deepEqual(
      group.latest.addresses,
      others.map(({ address }) => address),
    );
    sim.network.heal();
    await converge();
  }));

test('a killed member is confirmed dead at once, also by one that reaches it through a relay', (t) =>
  script(t, { hosts: ['one', 'one', 'one'], detector: true }, async ({ sim, group, slots: [a, b, c], sleep }) => {
    sim.separate([a.address], [c.address]);
    await sleep(1000);
    group.crash(c);
    await sleep(20);
    t.deepEqual(group.latest.addresses, [a.address, b.address]);
    group.crash(a);
    await sleep(20);
    t.deepEqual(group.latest.addresses, [b.address]);
  }));

test('a joiner that cannot reach its sponsor takes a large state through a relay', (t) =>
  script(t, { ...THREE, members: 2 }, async ({ sim, group, slots: [a, sponsor, joiner], caller }) => {
    await caller.ledger.append('x'.repeat(10_000_000));
    sim.separate([joiner.address], [sponsor.address]);
    t.is(await group.start(joiner), undefined);
    t.is(relayOf(sponsor, joiner), a.address);
    t.deepEqual([group.latest.id, joiner.servant.entries.length], [3, 2]);
  }));

test('what a relay loses on its second leg is sent again', (t) =>
  script(t, THREE, async ({ sim, group, slots: [a, b, relay], caller, sleep }) => {
    sim.separate([a.address], [b.address]);
    await sleep(1000);
    sim.network.cut(relay.address, b.address);
    const call = caller.call('all', 400);
    await sleep(20);
    sim.network.sever(relay.address, b.address);
    sim.network.heal();
    sim.separate([a.address], [b.address]);
    t.true((await call).acknowledged);
    t.is(group.latest.id, 3);
  }));

for (const engine of [false, true]) {
  for (const rank of [0, 2]) {
    test(`rank ${rank} is excluded while all find it slow, and stays out (${engine ? 'an engine' : 'embedded'})`, (t) =>
      script(t, { ...THREE, engine }, async ({ sim, group, slots, caller, sleep, converge }) => {
        const slow = slots[rank];
        slowDown(sim, slow, slots, 250);
        await sleep(1500);
        t.is(group.latest.id, 3);
        await sleep(12_000);
        t.is(group.latest.id, 4);
        t.false(group.latest.addresses.includes(slow.address));
        t.not(noted(sim, `${slow.address} is too slow or lossy for every other member`).length, 0);
        t.true((await caller.call('all', 100)).acknowledged);

        sim.network.heal();
        await sleep(1500);
        t.is(group.latest.id, 4);
        await converge();
        await sleep(4000);
        t.is(group.latest.id, 5);
      }));
  }
}

test('a new process whose links are all slow is told why it cannot join', (t) =>
  script(t, { ...THREE, members: 2 }, async ({ sim, group, slots }) => {
    slowDown(sim, slots[2], slots, 250);
    t.regex((await group.start(slots[2])).message, /its links to all the members are too slow or lossy/);
    t.is(group.latest.id, 2);
  }));

test('no member is excluded or refused when every link is slow', (t) =>
  script(t, { ...FOUR, members: 3 }, async ({ sim, group, slots, caller, sleep }) => {
    for (const slot of slots) slowDown(sim, slot, slots, 110);
    await sleep(5000);
    t.regex(linkOf(slots[0], slots[1]), /^poor .*direct$/);
    t.is(await group.start(slots[3]), undefined);
    await sleep(5000);
    t.true((await caller.call('all')).acknowledged);
    t.is(group.latest.id, 4);
  }));

test('a pause that is shorter than the failure timeout excludes no member', (t) =>
  script(t, THREE, async ({ group, slots, sleep }) => {
    slots[1].process.pause();
    await sleep(650);
    slots[1].process.resume();
    await sleep(5000);
    t.is(group.latest.id, 3);
  }));

test('a process without the detector is a member like any other, and its links are not relayed', (t) =>
  script(t, { ...FOUR, members: 3 }, async ({ sim, group, slots: [a, b, c, plain], sleep }) => {
    await group.start(plain, { detector: false });
    t.is(linkOf(plain, a), undefined);
    t.regex(linkOf(a, plain), /no detector/);
    sim.separate([a.address], [b.address]);
    await sleep(2000);
    t.deepEqual([group.latest.id, relayOf(a, b)], [4, c.address]);
    sim.separate([a.address], [plain.address]);
    await sleep(2500);
    t.is(group.latest.addresses.length, 3);
  }));

/** Two members of `vault` are cut apart. All three processes are in `books`. */
function cutBeside(rights, scenario) {
  return guarded(allowing('app join books', ...rights), async ({ world, member, scheduler }) => {
    world.detector = true;
    const [a, b, app] = [await member('root', 'books'), await member('root', 'books'), await member('app', 'books')];
    const cut = async () => {
      world.network.cut(a.address, b.address);
      await scheduler.sleep(2000);
    };
    await scenario({ a, b, app, cut, scheduler });
  });
}

test('a process relays only if it may join every group of the two ends', async (t) => {
  for (const rights of [[], ['app join vault']]) {
    await cutBeside(rights, async ({ a, b, app, cut }) => {
      await a.naming.serve('vault', ledger());
      await b.naming.serve('vault', ledger());
      await cut();
      t.is(app.membership.view.id === 3, rights.length > 0);
    });
  }
});

test('a relay is dropped before a member of a group that it may not join says anything', (t) =>
  cutBeside([], async ({ a, b, app, cut }) => {
    await cut();
    t.is(relayOf(a, b), app.address);
    await a.naming.serve('vault', ledger());
    t.is(relayOf(a, b), undefined);
  }));

test('a process declines a relay that only the other end trusts', (t) =>
  cutBeside(['app call books'], async ({ a, b, app, cut, scheduler }) => {
    await b.naming.serve('vault', ledger());
    const before = b.servant.entries.length;
    const books = await app.naming.resolve('books', Ledger);
    await books.size();
    const cutting = cut();
    void books.append('from rank 0');
    await scheduler.sleep(700);
    t.is(relayOf(a, b), undefined);
    t.is(b.membership.dump()[0].fields.held, a.membership.dump()[0].fields.stable);
    t.is(b.servant.entries.length, before);
    await cutting;
  }));

test("a user's test can cut and slow single links", (t) =>
  simulate(
    async (cluster) => {
      const serve = () => cluster.serve('books', ledger());
      const [a, b, c, d] = [await serve(), await serve(), await serve(), await serve()];
      cluster.cut(a, b);
      cluster.slow(c, d, 600);
      await cluster.sleep(10_000);
      await (await cluster.caller().naming.resolve('books', Ledger)).$with({ style: ALL, timeoutMs: 100 }).append('x');
      t.is(a.view.id, 4);
      t.regex(linkOf(a, b), /^down, through/);
      t.regex(linkOf(c, d), /^poor \(60\d ms\), through/);
    },
    { detector: true },
  ));

test('a relay that is asked to forward something other than a packet closes the link of the requester, and no other', (t) =>
  script(t, THREE, async ({ sim, group, slots: [a, relay], sleep }) => {
    const link = new RawLink(sim.network.transportFor(sim.spawn('x:1')), relay.address);
    const { members, rank } = a.membership.view;
    link.hello({ role: 'peer', process: 'x', address: 'x:1', features: ['detector'] });
    const forward = pathFrames.encode({ kind: 'forward', process: processOf(members[rank].id) });
    link.frame(forward, pathFrames.encode({ kind: 'probe', sentAt: 0 }));
    await sleep(50);
    t.truthy(link.closed);
    const complaints = sim.problems.splice(0);
    t.is(complaints.length, 1);
    t.regex(complaints[0], new RegExp(`^${relay.address}: .*only a packet can be relayed`));
    t.is(group.latest.id, 3);
  }));

test('status names the links that are bad, and no others', (t) =>
  script(t, THREE, async ({ sim, group, slots: [a, b, c], sleep }) => {
    sim.separate([a.address], [b.address]);
    await sleep(1000);
    const { orb, inspector } = sim.start('operator:1').parts;
    const status = await inspector.status(orb.string_to_object(group.reference), { timeoutMs: 1000, windowMs: 100 });
    t.deepEqual(
      statusLines('ledger', status).filter((line) => line.includes('link to')),
      [
        `${a.address}  link to ${b.address}: down, through ${c.address}`,
        `${b.address}  link to ${a.address}: down, through ${c.address}`,
      ],
    );
  }));
