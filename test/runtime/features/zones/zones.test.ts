import test from 'ava';
import { Call } from '../../../../orb/client/call.js';
import { Reads } from '../../../../orb/client/reads.js';
import { inZones } from '../../../support/zoned-group.js';

/** Which slots run the next reads. */
async function readersOf(caller, slots, count = 4) {
  const readers = [];
  slots.forEach(({ servant }, index) => (servant.size = () => (readers.push(index), servant.entries.length)));
  for (let made = 0; made < count; made++) await caller.call('read');
  return readers.sort();
}

const afterSteps = ({ scheduler }, count: number) => {
  const target = scheduler.steps + count;
  return scheduler.until(() => scheduler.steps >= target);
};

test("reads take turns in the caller's zone, go elsewhere while it cannot answer, and come back", (t) =>
  inZones(t, { zones: ['a', 'a', 'a', 'b', 'b'] }, async ({ sim, slots, callerIn }) => {
    const caller = await callerIn('b');
    t.deepEqual(await readersOf(caller, slots), [3, 3, 4, 4]);
    t.deepEqual(await readersOf(await callerIn('c'), slots, 5), [0, 1, 2, 3, 4]);

    sim.separate([caller.process.address], [slots[3].address], 'reject');
    t.deepEqual(await readersOf(caller, slots), [4, 4, 4, 4]);
    sim.separate([caller.process.address], [slots[4].address], 'reject');
    t.is((await readersOf(caller, slots)).filter((index) => index < 3).length, 4);

    sim.network.heal();
    for (let round = 0; round < 3; round++) await Promise.all([caller.call('read'), sim.scheduler.sleep(250)]);
    t.deepEqual(await readersOf(caller, slots), [3, 3, 4, 4]);
  }));

test('a read that each member of the zone has refused goes to another zone, although they look healthy again', (t) => {
  const tried = [];
  const reads = new Reads({ next: 1 }, { usable: () => true, send: (address) => tried.push(address) });
  const invocation = { operation: { name: 'size', readonly: true }, body: new Uint8Array(), options: {}, chain: [] };
  reads.add(new Call(invocation, 0, {}, () => {}));
  for (let attempt = 0; attempt < 5; attempt++) {
    reads.flush(['near:1', 'near:2', 'far:1'], Infinity, ['near:1', 'near:2']);
    reads.onRedirected({ first: 1, length: 1, reason: 'it is cut off' }, tried.at(-1));
  }
  t.deepEqual(tried.slice(0, 2), ['near:1', 'near:2']);
  t.true(tried.includes('far:1'));
});

test('a zone that is cut off from the group gives its callers no stale read', (t) =>
  inZones(t, { zones: ['a', 'a', 'a', 'b', 'b'] }, async ({ sim, slots, callerIn }) => {
    const [writer, reader] = [await callerIn('a'), await callerIn('b')];
    const addresses = slots.map(({ address }) => address);
    sim.separate(addresses.slice(3), addresses);
    const { value } = await writer.call('append');
    t.is((await reader.call('read')).value, value);
  }));

for (const stack of ['total', 'causal']) {
  for (const fault of ['dies', 'loses a link']) {
    test(`in ${stack} order no call is lost when the member that forwards them ${fault} in a burst`, async (t) => {
      for (const steps of [12, 45]) {
        const options = { zones: ['a', 'b', 'b', 'a'], policy: { stack } };
        await inZones(t, options, async ({ sim, group, slots, callerIn }) => {
          const callers = [await callerIn('a'), await callerIn('b')];
          const bursts = callers.map(async (caller) => {
            for (let count = 0; count < 5; count++) t.true((await caller.call('append')).acknowledged);
          });
          await afterSteps(sim, steps);
          if (fault === 'dies') group.crash(slots[1]);
          else sim.network.sever(slots[1].address, slots[2].address);
          await Promise.all(bursts);
          await callers[0].call('all');
          group.finish();
        });
      }
    });
  }
}

test('under GroupZ the members still read the calls from the journal, and reads keep to the zone', (t) =>
  inZones(t, { zones: ['a', 'b', 'b'], policy: { toolkit: 'groupz' } }, async ({ slots, callerIn, packetsOf }) => {
    const caller = await callerIn('b');
    const packets = await packetsOf(() => caller.call('all'));
    const carriers = packets.filter(({ bytes }) => bytes.includes(`${caller.caller}#4`));
    t.deepEqual(
      carriers.map(({ from, to }) => `${from}>${to}`),
      ['b:1>b:101'],
    );
    t.deepEqual(await readersOf(caller, slots), [1, 1, 2, 2]);
  }));

/** Notes the index of each slot whose get_state is called. */
function watchDonors(slots) {
  const donors = [];
  slots.forEach(({ servant }, index) => {
    const getState = servant?.get_state.bind(servant);
    if (servant) servant.get_state = () => (donors.push(index), getState());
  });
  return donors;
}

test("a joiner's state comes from the youngest member of its zone, or else of the group", (t) =>
  inZones(t, { zones: ['a', 'b', 'b', 'c', 'b', 'a', 'd'], members: 4 }, async ({ group, slots, callerIn }) => {
    const caller = await callerIn('a');
    for (const [joiner, donor] of [
      [4, 2],
      [5, 0],
      [6, 5],
    ]) {
      const donors = watchDonors(slots);
      await group.start(slots[joiner]);
      t.deepEqual(donors, [donor]);
    }
    await caller.call('all');
    group.finish();
  }));

test('a coordinator is not made a donor for its zone', (t) =>
  inZones(t, { zones: ['a', 'b', 'a'], members: 2, cohort: true }, async ({ group, slots }) => {
    const donors = watchDonors(slots);
    await group.start(slots[2]);
    t.deepEqual(donors, [1]);
  }));

const BESIDE_ITS_DONOR = { zones: ['a', 'b', 'c', 'b'], members: 3 };

test('a joiner is told why a donor that is not its sponsor failed', (t) =>
  inZones(t, BESIDE_ITS_DONOR, async ({ group, slots }) => {
    group.expected = /out of ink/;
    slots[1].servant.get_state = () => Promise.reject(new Error('out of ink'));
    t.regex((await group.start(slots[3])).message, /the donor's get_state .*out of ink/);
    t.is(group.latest.id, 3);
  }));

test('a joiner knows its donor also in a group that is not active', (t) =>
  inZones(t, { ...BESIDE_ITS_DONOR, policy: { activity: { atLeast: 4 } } }, async ({ group, slots }) => {
    group.expected = /out of ink/;
    slots[1].servant.get_state = () => Promise.reject(new Error('out of ink'));
    t.regex((await group.start(slots[3])).message, /the donor's get_state .*out of ink/);
  }));

test('a layer that fails between a joiner and its donor fails the join, and the donor stays', (t) => {
  const PICKY = class {
    down(frame) {
      if (Buffer.from(frame).includes('indigestible')) throw new Error('planted');
      return frame;
    }
    up = ([piece]) => piece;
  };
  const options = { ...BESIDE_ITS_DONOR, layers: { PICKY }, policy: { stack: 'TOTAL:MBRSHIP:PICKY:COM' } };
  return inZones(t, options, async ({ group, slots, callerIn }) => {
    slots[1].servant.get_state = () => ['indigestible'];
    t.regex((await group.start(slots[3])).message, /a layer at b:101 lost a frame: .*planted/);
    await callerIn('b');
    t.is(group.latest.id, 3);
  });
});

for (const fault of ['dies', 'loses its link to it']) {
  test(`a donor that is not the sponsor serves again when its joiner ${fault}`, (t) =>
    inZones(t, BESIDE_ITS_DONOR, async ({ sim, group, slots, callerIn }) => {
      const caller = await callerIn('a');
      const { servant } = slots[1];
      servant.get_state = () => {
        delete servant.get_state;
        if (fault === 'dies') sim.scheduler.after(1, () => group.crash(slots[3]));
        else sim.network.sever(slots[1].address, slots[3].address);
        return new Promise(() => {});
      };
      void group.start(slots[3]);
      await sim.scheduler.until(() => !Object.hasOwn(servant, 'get_state'));
      t.true((await caller.call('all', 5000)).acknowledged);
      await sim.scheduler.until(() => group.converged);
      t.is(group.latest.addresses.length, fault === 'dies' ? 3 : 4);
    }));
}

test("a joiner keeps state that overtakes its sponsor's announcement of the transfer", (t) =>
  inZones(t, BESIDE_ITS_DONOR, async ({ sim, group, slots }) => {
    const donors = watchDonors(slots);
    slots[2].servant.$admit = () => {
      sim.network.cut(slots[2].address, slots[3].address);
      sim.scheduler.after(50, () => sim.network.heal());
      return true;
    };
    t.is(await group.start(slots[3]), undefined);
    t.deepEqual(donors, [1]);
  }));

test('a call that enters a zone ahead of an earlier one waits for it', (t) =>
  inZones(t, { zones: ['a', 'b', 'b'] }, async ({ sim, group, slots, callerIn }) => {
    const [oldest, passer] = slots.map(({ address }) => address);
    // So this caller's contact is not the member that the calls of zone a come through.
    sim.separate(['b:1'], [passer], 'reject');
    const [near, far] = [await callerIn('b'), await callerIn('a')];
    sim.network.cut(oldest, passer);
    const first = far.call('append');
    await sim.scheduler.sleep(10);
    const second = near.call('append');
    await sim.scheduler.sleep(10);
    sim.network.heal();
    t.is((await second).value, (await first).value + 1);
    t.is(group.latest.id, 3);
  }));
