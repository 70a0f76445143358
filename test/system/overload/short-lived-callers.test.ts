import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import test from 'ava';
import { SESSION_IDLE_MS } from '../../../runtime/replica/client-table.js';
import { World } from '../../../testing/world.js';
import { Counter } from '../../fixtures/gen/probe.js';
import { Tally } from '../../fixtures/probe-servant.js';

const CALLERS = 10_000;
const WARM_UP = 1000;
const AT_ONCE = 100;
/** A session takes about 1,000 on each member. Code that is compiled late comes to about 80. */
const BYTES_PER_CALLER = 250;

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

async function heapBytes() {
  // A finalizer runs in a later turn, and what it lets go of needs another collection.
  for (let round = 0; round < 3; round++) {
    collectGarbage();
    await new Promise(setImmediate);
  }
  return process.memoryUsage().heapUsed;
}

/** Simulated callers each make one call and end. The heap is measured when the group has had `restMs` to forget them. */
async function leavesNothing(t, end, restMs) {
  const world = new World(1, 20_000);
  const drive = (work) => world.scheduler.drive(work(), 24 * 3_600_000);
  const members = [1, 2, 3].map((port) => world.spawn(`host:${port}`).parts);
  const group = await drive(async () => {
    const created = await members[0].boa.create_group(Counter);
    for (const { boa } of members) await boa.join(created, new Tally());
    return created;
  });
  const reference = members[0].orb.object_to_string(group);

  let spawned = 0;
  const visit = async () => {
    const caller = world.spawn(`caller${++spawned}:1`);
    const total = await Counter.narrow(caller.parts.orb.string_to_object(reference)).add('all', 1);
    await end(caller);
    return total;
  };
  const afterVisits = async (count) => {
    const total = await drive(async () => {
      for (let made = 0; made < count; made += AT_ONCE) await Promise.all(Array.from({ length: AT_ONCE }, visit));
      await world.scheduler.sleep(restMs);
      // The group's time moves only with its calls.
      const last = await visit();
      await world.scheduler.sleep(60_000);
      return last;
    });
    return { total, connections: world.network.connections, heap: await heapBytes() };
  };

  const before = await afterVisits(WARM_UP);
  const after = await afterVisits(CALLERS);
  const bytesPerCaller = (after.heap - before.heap) / CALLERS;
  t.log(`${bytesPerCaller.toFixed(1)} bytes a caller`);
  t.is(after.total, before.total + CALLERS + 1);
  t.is(after.connections, before.connections);
  t.true(bytesPerCaller < BYTES_PER_CALLER);
}

test.serial('ten thousand callers that shut down leave nothing behind', (t) =>
  leavesNothing(t, (caller) => caller.parts.orb.shutdown(), 0),
);

test.serial('ten thousand callers that crash leave nothing behind once their sessions have lapsed', (t) =>
  leavesNothing(t, (caller) => caller.crash(), SESSION_IDLE_MS),
);
