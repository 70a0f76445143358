import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';
import { FAILURE_TIMEOUT_MS } from '../rig/rig.js';
import { refusalOf } from './refusal.js';

const threeHosts = { hosts: 3 };

rigTest('a member that replied and was then excluded counts once towards ALL', {}, async (t, rig) => {
  const [first, quick, slow] = await rig.members(3);
  const caller = await rig.caller();
  const ids = (await rig.settle()).members.map(({ id }) => id);
  await slow.ask('hold', 'appendSlowly');
  const call = caller.ask('call', 'all');
  await eventually('a member has run the call', () => quick.events('ran').length === 1);
  // It runs its calls one at a time, so by this one's end it has sent its reply to the last.
  await (await rig.caller()).ask('call', 'majority');
  quick.pause();
  await eventually('it is excluded', async () => (await first.ask('status')).view.members.length === 2);
  t.is((await caller.ask('tally')).pending, 1);

  await slow.ask('release', 'appendSlowly');
  t.deepEqual((await call).replies.map(({ member }) => member).sort(), ids.sort());
  quick.resume();
});

rigTest('a member that is paused until excluded serves nothing stale, and rejoins', threeHosts, async (t, rig) => {
  const [paused, ...others] = await rig.members(3);
  const [reader, writer] = await Promise.all([rig.caller({ host: 0 }), rig.caller({ host: 1 })]);
  for (const caller of [reader, writer]) await caller.ask('startLoad');
  await rig.progress([reader, writer]);
  await reader.ask('stopLoad');
  const before = await rig.settle();

  paused.pause();
  await rig.settle(others);
  await rig.progress([writer]);
  // It wakes with reads to answer, and with nobody to tell it that it is out.
  rig.network.isolate([paused.place]);
  await reader.ask('startLoad', { kinds: ['read'], timeoutMs: FAILURE_TIMEOUT_MS });
  const { acknowledged } = await reader.ask('tally');
  paused.resume();
  t.is((await refusalOf(reader, 'read')).error?.name, 'TRANSIENT');
  t.is((await reader.ask('tally')).acknowledged, acknowledged);

  rig.network.heal();
  const after = await rig.settle();
  t.is(after.members[2].address, before.members[0].address);
  t.not(after.members[2].id, before.members[0].id);
  await rig.progress([reader]);
});

rigTest('a member that was excluded while paused does not count out the dead', {}, async (t, rig) => {
  const [paused, ...others] = await rig.members(3);
  const [early, late] = await Promise.all([rig.caller(), rig.caller()]);
  t.is((await early.ask('call', 'all')).value, 1);
  const before = await rig.settle();
  paused.pause();
  await rig.settle(others);
  t.is((await late.ask('call', 'all')).value, 2);
  await Promise.all(others.map((member) => member.kill()));

  paused.resume();
  await eventually('it knows that it cannot serve', () => paused.logged(/member\.(cut-off|excluded)/));
  t.is((await refusalOf(early, 'read')).error?.name, 'TRANSIENT');
  t.is((await refusalOf(early, 'append')).error?.name, 'TRANSIENT');
  t.is(paused.events('view').at(-1).viewId, before.id);
  await paused.kill();
});

rigTest('a member whose event loop was blocked blames none of its peers', {}, async (t, rig) => {
  const [blocked] = await rig.members(3);
  const caller = await rig.caller();
  await caller.ask('startLoad');
  await rig.progress([caller]);
  const healthy = (await rig.settle()).members.slice(1).map(({ id }) => id);
  await blocked.ask('block', FAILURE_TIMEOUT_MS * 2);
  await rig.progress([caller]);
  const { members } = await rig.settle();
  t.deepEqual(
    members.map(({ id }) => id).filter((id) => healthy.includes(id)),
    healthy,
  );
  t.is((await caller.ask('tally')).failed, 0);
});
