import test from 'ava';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { RecordingLedger } from '../../fixtures/ledger-servant.js';
import { script } from '../../support/script.js';
import { NAMING } from '../../support/simulation.js';

const threeOfFour = { hosts: ['a', 'b', 'c', 'd'], members: 3, engine: true };
const ledger = () => new RecordingLedger({ record() {}, randomDelay: async () => {} });
const OUT_OF_SPACE = /out of space/;

/** For several failure timeouts, every member takes part in each call promptly. */
async function keepsServing(t, { caller, sleep }, members) {
  for (let round = 0; round < 10; round++) {
    t.is((await caller.call('all', 200)).replies?.length, members);
    await sleep(700);
  }
}

test('while the engine refuses writes, a new servant is told why at once, and the group serves', (t) =>
  script(t, threeOfFour, async (stage) => {
    const { sim, group, slots } = stage;
    sim.engine.refuseWrites();
    const startedAt = sim.scheduler.now;
    const { name, message } = await group.start(slots[3]);
    t.is(name, 'INITIALIZE');
    t.regex(message, OUT_OF_SPACE);
    t.true(sim.scheduler.now - startedAt < sim.failureTimeoutMs);
    await keepsServing(t, stage, 3);
    t.is(group.latest.id, 3);
  }));

test('while the engine refuses writes, a member that was excluded stays out without a flush, and joins afterwards', (t) =>
  script(t, threeOfFour, async (stage) => {
    const { sim, group, slots, converge } = stage;
    slots[2].process.pause();
    await sim.scheduler.until(() => group.latest.id === 4);
    sim.engine.refuseWrites();
    slots[2].process.resume();
    await stage.sleep(100);
    await keepsServing(t, stage, 2);
    t.is(group.latest.id, 4);
    t.true(sim.timeline.some((line) => line.includes('c:102') && OUT_OF_SPACE.test(line)));
    sim.engine.recover();
    await converge();
  }));

test('while the engine refuses writes, a member that was suspected for a while does not stop the group', (t) =>
  script(t, threeOfFour, async (stage) => {
    stage.sim.engine.refuseWrites();
    stage.slots[2].process.pause();
    await stage.sleep(3000);
    stage.slots[2].process.resume();
    await stage.sleep(1000);
    await keepsServing(t, stage, 3);
  }));

test('when the view that admits a joiner is the first write to be refused, the members resume without it', (t) =>
  script(t, threeOfFour, async (stage) => {
    stage.sim.engine.refuseFromNextView(false);
    t.regex((await stage.group.start(stage.slots[3])).message, OUT_OF_SPACE);
    await keepsServing(t, stage, 3);
  }));

test('a view that the engine applied and then refused is the one that counts', (t) =>
  script(t, threeOfFour, async (stage) => {
    stage.sim.engine.refuseFromNextView(true);
    t.is(await stage.group.start(stage.slots[3]), undefined);
    await keepsServing(t, stage, 4);
  }));

test('members decide nothing by themselves while a write of theirs may have reached the engine', (t) =>
  script(t, threeOfFour, async ({ sim, group, slots, sleep, converge }) => {
    const views = sim.engine.tables.get('views');
    // The engine goes down between applying the next view and answering.
    views.set = (key, value) => {
      delete views.set;
      sim.engine.stop();
      return views.set(key, value);
    };
    void group.start(slots[3]);
    await sleep(5000);
    t.is(group.latest.id, 3);
    sim.engine.recover();
    await converge();
  }));

test('a view that all members accepted is the one that they record, though only one knew that it was decided', (t) =>
  script(t, threeOfFour, async ({ sim, group, slots }) => {
    sim.engine.refuseWrites();
    sim.network.sever('a:100', 'b:101');
    await sim.scheduler.until(() => group.latest.id === 4);
    sim.separate(['a:100'], ['b:101', 'c:102', NAMING]);
    // The install frames are lost with the connections.
    for (const other of ['b:101', 'c:102']) sim.network.sever('a:100', other);
    await sim.scheduler.sleep(100);
    t.deepEqual(
      slots.slice(0, 3).map(({ viewId }) => viewId),
      [4, 3, 3],
    );
    sim.engine.recover();
    await sim.scheduler.until(() => group.latest.id === 5);
    t.deepEqual(group.latest.addresses, ['b:101', 'c:102']);
  }));

const outages = { 'refuses writes': (engine) => engine.refuseWrites(), 'is down': (engine) => engine.stop() };
for (const [how, begin] of Object.entries(outages)) {
  test(`while the engine ${how}, members leave and the rest serve, and afterwards a crash is survived`, (t) =>
    script(t, { ...threeOfFour, members: 4 }, async (stage) => {
      const { sim, group, slots, caller } = stage;
      begin(sim.engine);
      await Promise.all([group.stop(slots[0]), group.stop(slots[2])]);
      await keepsServing(t, stage, 2);
      sim.engine.recover();
      group.crash(slots[1]);
      t.true((await caller.call('append')).acknowledged);
      t.deepEqual(group.latest.addresses, ['d:103']);
    }));

  test(`while the engine ${how}, a broken link does not stop the group`, (t) =>
    script(t, threeOfFour, async (stage) => {
      begin(stage.sim.engine);
      stage.sim.network.sever('a:100', 'b:101');
      await stage.sim.scheduler.until(() => stage.group.latest.id > 3);
      await keepsServing(t, stage, 3);
    }));
}

test('a view that the engine had lost is recorded again, though a member left while it refused writes', (t) =>
  script(t, threeOfFour, async ({ sim, group, slots, caller, sleep }) => {
    sim.engine.refuseWrites();
    sim.engine.tables.get('views').clear();
    await group.stop(slots[0]);
    sim.engine.recover();
    await sleep(5000);
    group.crash(slots[1]);
    t.true((await caller.call('append')).acknowledged);
  }));

test('a group that cannot create its liveness key in an engine that refuses writes keeps its name', (t) =>
  script(t, { ...threeOfFour, members: 1 }, async ({ sim, sleep }) => {
    const { naming } = sim.start('x:1').parts;
    await naming.serve('ledger', ledger());
    sim.engine.refuseWrites();
    sim.separate(['x:1'], ['naming:2809']);
    await sleep(2 * sim.engine.livenessMs);
    sim.network.heal();
    await sleep(10 * sim.engine.livenessMs);
    t.is((await naming.list()).length, 1);
  }));

test('GroupZ says why it cannot order calls while ZooKeeper refuses writes, and resumes afterwards', (t) =>
  script(t, { ...threeOfFour, policy: { toolkit: 'groupz' } }, async ({ sim, group, caller, converge }) => {
    sim.engine.refuseWrites();
    await caller.call('append', 15_000);
    t.true(sim.timeline.some((line) => /TRANSIENT.*out of space/.test(line)));
    t.is(group.latest.id, 3);
    sim.engine.recover();
    await converge();
  }));

test('a context is unbound although it holds more names of destroyed groups than a transaction has operations', (t) =>
  script(t, { ...threeOfFour, members: 1 }, async ({ sim }) => {
    const { naming, boa } = sim.start('x:1').parts;
    const context = await naming.bind_new_context('jobs');
    const groups = [];
    for (let index = 0; index < 150; index++) {
      groups.push(await boa.create_group(Ledger));
      await context.bind(`job${index}`, groups[index]);
    }
    for (const group of groups.slice(1)) await boa.destroy_group(group);
    await t.throwsAsync(naming.unbind('jobs'), { message: /not empty/ });
    await boa.destroy_group(groups[0]);
    await naming.unbind('jobs');
    t.deepEqual([await naming.list(), sim.engine.tables.get('names/jobs').size], [[], 0]);
  }));
