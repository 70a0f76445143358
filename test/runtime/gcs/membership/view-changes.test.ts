import test from 'ava';
import { script } from '../../../support/script.js';

const viewsOf = (events) => events.filter(({ kind }) => kind === 'view');

/** Starts the last slot, and waits until it has the state and is about to ask to be let in. */
async function untilCaughtUp({ sim, group, slots }) {
  void group.start(slots.at(-1));
  await sim.scheduler.until(() => group.history.replicas.at(-1).length > 0);
}

/** Runs the scenario once for each step of a view change, until a run finds the change already over. */
async function atEveryStep(t, options, scenario) {
  let step = 0;
  for (let over = false; !over; step++) {
    over = await script(t, options, async (stage) => {
      await untilCaughtUp(stage);
      await stage.afterSteps(step);
      const { converged } = stage.group;
      await scenario(stage);
      return converged;
    });
  }
  t.true(step > 10, 'a view change takes many steps');
}

test('when a proposer dies after the others accepted its view, its successor installs that same view', (t) =>
  script(t, { hosts: ['a', 'b', 'c', 'd'], members: 3 }, async (stage) => {
    const { sim, group, slots, converge } = stage;
    await untilCaughtUp(stage);
    // The sponsor proposes, and installs the view before its install frames have been sent.
    await sim.scheduler.until(() => group.latest.id === 4);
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
  atEveryStep(t, { hosts: ['one', 'one', 'one'], members: 2 }, async ({ sim, group, slots, caller, sleep }) => {
    const [unaware, sponsor, joiner] = slots;
    sim.separate([unaware.address, 'near:1'], [joiner.address, caller.process.address]);
    sim.network.cut(sponsor.address, unaware.address);
    await sleep(20);
    group.crash(sponsor);
    sim.network.heal();
    sim.separate([unaware.address, 'near:1'], [joiner.address, caller.process.address]);
    const calls = await Promise.all([caller, group.caller('near:1')].map((each) => each.call('append', 5000)));
    t.deepEqual(
      calls.map(({ acknowledged }) => acknowledged === true),
      [false, true],
    );
  }));

test('a member that was paused does not confirm the death of members that may have excluded it', (t) =>
  script(t, { hosts: ['one', 'one', 'one'] }, async ({ sim, group, slots, caller, sleep }) => {
    const [paused, ...others] = slots;
    // The excluded member never receives the new view.
    paused.process.pause();
    sim.separate(
      [paused.address],
      others.map(({ address }) => address),
      'reject',
    );
    t.true((await caller.call('append')).acknowledged);
    for (const slot of others) group.crash(slot);
    await sleep(100);
    sim.network.heal();
    paused.process.resume();
    for (const kind of ['read', 'append']) t.is((await caller.call(kind, 5000)).acknowledged, undefined);
    t.true(sim.timeline.some((line) => /one:100 member.cut-off.*is dead/.test(line)));
  }));

test('of two members that cannot reach each other, the younger goes, and the views then stay as they are', (t) =>
  script(t, { hosts: ['a', 'b', 'c'] }, async ({ sim, group, slots, sleep, converge }) => {
    sim.network.cut(slots[1].address, slots[2].address);
    await sleep(30_000);
    t.deepEqual(group.latest, { id: 4, addresses: ['a:100', 'b:101'] });
    sim.network.heal();
    await converge();
  }));

test('a member that is cut off while all the others are replaced finds the group again', (t) =>
  script(t, { hosts: ['a', 'b', 'c', 'd', 'e'], members: 3 }, async ({ sim, group, slots, converge }) => {
    const [first, second, stranded, ...fresh] = slots;
    sim.separate([stranded.address], ['naming:2809', ...slots.map(({ address }) => address)], 'reject');
    for (const slot of fresh) await group.start(slot);
    for (const slot of [first, second]) await group.stop(slot);
    sim.network.heal();
    await converge();
    t.deepEqual(group.latest.addresses, ['d:103', 'e:104', 'c:102']);
  }));

test('a member that misses the view in which the only other one left is told once the two can connect', async (t) => {
  let missed = 0;
  for (let step = 0, heard = false; !heard; step++) {
    heard = await script(t, { hosts: ['a', 'b'] }, async ({ sim, slots, caller, afterSteps, sleep }) => {
      const [leaver, other] = slots;
      const alone = () => other.membership.view.members.length === 1;
      void leaver.membership.leave();
      await afterSteps(step);
      if (alone()) return true;
      sim.separate([leaver.address], [other.address]);
      await sleep(5000);
      // Cut off sooner, the two decide no view, and the other needs a rescue.
      if (alone() || sim.timeline.some((line) => line.includes('member.leave-failed'))) return false;
      missed++;
      sim.network.heal();
      t.true((await caller.call('append')).acknowledged);
      return false;
    });
  }
  t.true(missed > 0);
});
