import test from 'ava';
import { script } from './script.js';

const viewsOf = (events) => events.filter(({ kind }) => kind === 'view');

/** Starts the last slot, and waits until it has the state and is about to ask to be let in. */
async function untilCaughtUp({ scene, group, slots }) {
  void group.start(slots.at(-1));
  await scene.scheduler.until(() => group.history.replicas.at(-1).length > 0);
}

/** Tells the story once for each step of a view change, until a telling finds the change already over. */
async function atEveryStep(t, options, story) {
  let step = 0;
  for (let over = false; !over; step++) {
    over = await script(t, options, async (stage) => {
      await untilCaughtUp(stage);
      await stage.afterSteps(step);
      const { converged } = stage.group;
      await story(stage);
      return converged;
    });
  }
  t.true(step > 10, 'a view change takes many steps');
}

test('when a proposer dies after the others accepted its view, its successor installs that same view', (t) =>
  script(t, { hosts: ['a', 'b', 'c', 'd'], members: 3 }, async (stage) => {
    const { scene, group, slots, converge } = stage;
    await untilCaughtUp(stage);
    // The sponsor proposes, and installs the view before its news of it has left.
    await scene.scheduler.until(() => group.latest.id === 4);
    t.deepEqual(
      slots.map((slot) => slot.membership?.view.id),
      [3, 3, 4, undefined],
    );
    group.crash(slots[2]);
    await converge();
    const [first, second, proposer] = group.history.replicas.map((events) =>
      viewsOf(events).find(({ viewId }) => viewId === 4),
    );
    t.is(proposer.members.length, 4);
    t.deepEqual(first.members, proposer.members);
    t.deepEqual(second.members, proposer.members);
  }));

test('a proposer may die at any step of a view change', (t) =>
  atEveryStep(t, { hosts: ['a', 'b', 'c', 'd'], members: 3 }, async ({ group, slots, caller, converge }) => {
    const call = caller.call('append');
    group.crash(slots[2]);
    await converge();
    t.true((await call).acknowledged);
  }));

test('when the flush of a join gets no answer, at any step, every member unblocks', (t) =>
  atEveryStep(t, { hosts: ['a', 'b', 'c', 'd'], members: 3 }, async ({ slots, caller, converge }) => {
    slots[1].process.pause();
    t.true((await caller.call('all')).acknowledged);
    slots[1].process.resume();
    await converge();
  }));

test('a member that has not heard of a view that added another does not go on alone beside it', (t) =>
  atEveryStep(t, { hosts: ['one', 'one', 'one'], members: 2 }, async ({ scene, group, slots, caller, sleep }) => {
    const [unaware, sponsor, joiner] = slots;
    scene.separate([unaware.address, 'near:1'], [joiner.address, caller.process.address]);
    scene.network.cut(sponsor.address, unaware.address);
    await sleep(20);
    group.crash(sponsor);
    scene.network.heal();
    scene.separate([unaware.address, 'near:1'], [joiner.address, caller.process.address]);
    const calls = await Promise.all([caller, group.caller('near:1')].map((each) => each.call('append', 5000)));
    t.deepEqual(
      calls.map(({ acknowledged }) => acknowledged === true),
      [false, true],
    );
  }));

test('a member that was paused does not count out the dead, who may have excluded it', (t) =>
  script(t, { hosts: ['one', 'one', 'one'] }, async ({ scene, group, slots, caller, sleep }) => {
    const [paused, ...others] = slots;
    // The news of its exclusion never reaches it.
    paused.process.pause();
    scene.separate(
      [paused.address],
      others.map(({ address }) => address),
      'reject',
    );
    t.true((await caller.call('append')).acknowledged);
    for (const slot of others) group.crash(slot);
    await sleep(100);
    scene.network.heal();
    paused.process.resume();
    for (const kind of ['read', 'append']) t.is((await caller.call(kind, 5000)).acknowledged, undefined);
    t.true(scene.timeline.some((line) => /one:100 member.cut-off.*is dead/.test(line)));
  }));

test('of two members that cannot reach each other, the younger goes, and the views then stay as they are', (t) =>
  script(t, { hosts: ['a', 'b', 'c'] }, async ({ scene, group, slots, sleep, converge }) => {
    scene.network.cut(slots[1].address, slots[2].address);
    await sleep(30_000);
    t.deepEqual(group.latest, { id: 4, addresses: ['a:100', 'b:101'] });
    scene.network.heal();
    await converge();
  }));

test('a member that is cut off while all the others are replaced finds the group again', (t) =>
  script(t, { hosts: ['a', 'b', 'c', 'd', 'e'], members: 3 }, async ({ scene, group, slots, converge }) => {
    const [first, second, stranded, ...fresh] = slots;
    scene.separate([stranded.address], ['naming:2809', ...slots.map(({ address }) => address)], 'reject');
    for (const slot of fresh) await group.start(slot);
    for (const slot of [first, second]) await group.stop(slot);
    scene.network.heal();
    await converge();
    t.deepEqual(group.latest.addresses, ['d:103', 'e:104', 'c:102']);
  }));

test('a member that misses the view in which the only other one left is told once the two are in touch', async (t) => {
  let missed = 0;
  for (let step = 0, heard = false; !heard; step++) {
    heard = await script(t, { hosts: ['a', 'b'] }, async ({ scene, slots, caller, afterSteps, sleep }) => {
      const [leaver, other] = slots;
      const alone = () => other.membership.view.members.length === 1;
      void leaver.membership.leave();
      await afterSteps(step);
      if (alone()) return true;
      scene.separate([leaver.address], [other.address]);
      await sleep(5000);
      // Cut off sooner, the two decide no view, and the other needs a rescue.
      if (alone() || scene.timeline.some((line) => line.includes('member.leave-failed'))) return false;
      missed++;
      scene.network.heal();
      t.true((await caller.call('append')).acknowledged);
      return false;
    });
  }
  t.true(missed > 0);
});
