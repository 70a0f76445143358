import test from 'ava';
import { ALL } from '../../../index.js';
import { MiB } from '../../../orb/limits.js';
import { inWorld } from '../../support/probe-world.js';

const MARK = 'the end of the argument';

/** Three members that never suspect each other. `call` returns where each copy of the call went, and when. */
function withMembers(scenario) {
  return inWorld(async ({ world: { scheduler, network }, group, resolve, sleep }) => {
    const members = (await group('probe', 3)).map(({ process }) => process);
    const probe = await resolve('probe');
    await probe.$collect(ALL).run(0);

    /** Each copy keeps every member busy for `busyMs`, as copying a large value does. */
    const call = async ({ bytes = 0, busyMs }) => {
      const copies = [];
      const start = scheduler.now;
      network.onPacket = (from, to, packet) => {
        if (members.some(({ address }) => address === from) || !Buffer.from(packet).includes(MARK)) return;
        copies.push({ to, afterMs: scheduler.now - start });
        for (const member of members) member.pause();
        scheduler.after(busyMs, () => members.forEach((member) => member.resume()));
      };
      const data = Buffer.concat([Buffer.alloc(bytes), Buffer.from(MARK)]);
      const replies = await probe.$with({ timeoutMs: 60_000 }).$collect(ALL).echo(data);
      return { copies, answers: replies.map(({ value }) => data.equals(value)) };
    };
    return scenario({ call, sleep });
  }, 600_000);
}

for (const busyMs of [1500, 3000, 7000]) {
  test(`a call that keeps the members busy for ${busyMs} ms each time that it is sent is answered`, (t) =>
    withMembers(async ({ call }) => {
      const { copies, answers } = await call({ busyMs });
      t.deepEqual(answers, [true, true, true]);
      t.true(copies.length <= 4, JSON.stringify(copies));
    }));
}

test('a large call is not sent again while its contact may still be copying it', (t) =>
  withMembers(async ({ call }) => {
    const { copies, answers } = await call({ bytes: 24 * MiB, busyMs: 2500 });
    t.deepEqual(answers, [true, true, true]);
    t.is(copies.length, 1);
  }));

test('the patience that one call has earned does not pass to the next', (t) =>
  withMembers(async ({ call, sleep }) => {
    await call({ busyMs: 7000 });
    await sleep(8000);
    t.is((await call({ busyMs: 1500 })).copies.length, 2);
  }));
