import test from 'ava';
import { captureState, itemsIn } from '../../../../runtime/features/partitions/partition-state.js';
import { World } from '../../../../testing/world.js';

const { clock } = new World(1).spawn('host:1');

test('a snapshot is taken and read in small steps, with pauses for the event loop', async (t) => {
  const state = Array.from({ length: 2000 }, (_, index) => `${index}`.padEnd(400));
  let pauses = 0;
  const breathe = () => (pauses++, Promise.resolve());
  const snapshot = await captureState(clock, { get_state: () => state }, breathe);
  t.deepEqual([snapshot.length, pauses], [5, 5]);
  const items = [];
  for await (const item of itemsIn(snapshot, undefined, breathe)) items.push(item);
  t.is(items.join(), state.join());
  t.is(pauses, 5 + state.length);
});

test('a state over the limit is refused, and its get_state is closed', async (t) => {
  let closed = false;
  function* get_state() {
    try {
      for (const item = new Uint8Array(33 << 20); ;) yield item;
    } finally {
      closed = true;
    }
  }
  await t.throwsAsync(
    captureState(clock, { get_state }, () => undefined),
    { message: /over the limit of 134217728 bytes/ },
  );
  await new Promise(setImmediate);
  t.true(closed);
});
