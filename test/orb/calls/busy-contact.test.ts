import test from 'ava';
import { ALL } from '../../../index.js';
import { MiB } from '../../../orb/limits.js';
import { World } from '../../../testing/world.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';

const NAMING = 'host:2809';
const CALLER = 'host:1';
const MARK = 'the end of the argument';

/** Three members that never suspect each other. `call` returns where each copy of the call went, and when. */
function withMembers(story) {
  const world = new World(1);
  const { scheduler, network } = world;
  const spawn = (address) => world.spawn(address, { naming: [NAMING], failureTimeoutMs: 600_000 });
  const play = async () => {
    await world.spawn(NAMING).parts.hostNaming([]);
    const members = [101, 102, 103].map((port) => spawn(`host:${port}`));
    for (const member of members) await member.parts.naming.serve('probe', new ScriptedProbe({}));
    const probe = await spawn(CALLER).parts.naming.resolve('probe', Probe);
    await probe.$collect(ALL).run(0);

    /** Each copy keeps every member busy for `busyMs`, as copying a large value does. */
    const call = async ({ bytes = 0, busyMs }) => {
      const copies = [];
      const start = scheduler.now;
      network.onPacket = (from, to, packet) => {
        if (from !== CALLER || !Buffer.from(packet).includes(MARK)) return;
        copies.push({ to, afterMs: scheduler.now - start });
        for (const member of members) member.pause();
        scheduler.after(busyMs, () => members.forEach((member) => member.resume()));
      };
      const data = Buffer.concat([Buffer.alloc(bytes), Buffer.from(MARK)]);
      const replies = await probe.$with({ timeoutMs: 60_000 }).$collect(ALL).echo(data);
      return { copies, answers: replies.map(({ value }) => data.equals(value)) };
    };
    return story({ call, sleep: (ms) => scheduler.sleep(ms) });
  };
  return scheduler.drive(play(), 600_000);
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
