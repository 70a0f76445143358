import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';
import { FAILURE_TIMEOUT_MS } from '../rig/rig.js';
import { refusalOf } from './refusal.js';

const threeHosts = { hosts: 3 };

for (const kind of ['drop', 'reject'] as const) {
  const title = `an orderer behind a firewall that ${kind}s refuses calls, loses none, and rejoins by itself`;
  rigTest(title, threeHosts, async (t, rig) => {
    const [orderer, ...majority] = await rig.members(3);
    const [inside, outside] = await Promise.all([rig.caller({ host: 0 }), rig.caller({ host: 1 })]);
    await inside.ask('startLoad', { timeoutMs: FAILURE_TIMEOUT_MS });
    await outside.ask('startLoad');
    await rig.progress([inside, outside]);
    const before = await rig.settle();

    rig.network.isolate([orderer.place], kind);
    await rig.settle(majority);
    await rig.progress([outside]);
    await inside.ask('stopLoad');
    t.is((await refusalOf(inside, 'append')).error?.name, 'TRANSIENT');
    t.is((await refusalOf(inside, 'read')).error?.name, 'TRANSIENT');
    t.is(orderer.events('view').at(-1).viewId, before.id, 'it did not count out the members that it cannot reach');

    rig.network.heal();
    const after = await rig.settle();
    t.is(after.members[2].address, before.members[0].address);
    t.not(orderer.events('restored').length, 0);
    t.is((await outside.ask('tally')).failed, 0);
  });
}

rigTest('the views stop changing while one direction of one link is cut', threeHosts, async (t, rig) => {
  const members = await rig.members(3);
  const caller = await rig.caller();
  await caller.ask('startLoad', { lanes: 1, restMs: 40 });
  const before = await rig.settle();
  rig.network.cut([members[1].place], [members[2].place]);
  const viewId = () => members[0].events('view').at(-1).viewId;
  await eventually('the cut has been noticed', () => viewId() > before.id);
  // The lane's rests alone make these calls span several failure timeouts.
  await eventually('one view has lasted for 250 calls', async () => {
    const earlier = viewId();
    await rig.progress([caller], 250);
    return viewId() === earlier;
  });
  t.is(members[0].events('view').at(-1).members.length, 2);
  rig.network.heal();
});

const fiveHosts = { hosts: 5 };
rigTest(
  'an isolated orderer cannot shrink its side into a group, though a member leaves',
  fiveHosts,
  async (t, rig) => {
    const [orderer, leaver, ...majority] = await rig.members(5);
    const [inside, outside] = await Promise.all([rig.caller({ host: 0 }), rig.caller({ host: 2 })]);
    await inside.ask('startLoad', { timeoutMs: FAILURE_TIMEOUT_MS });
    await outside.ask('startLoad');
    await rig.progress([inside, outside]);
    const before = await rig.settle();

    rig.network.isolate([orderer.place, leaver.place]);
    await Promise.all([leaver.leave(), rig.settle(majority)]);
    await inside.ask('stopLoad');
    t.is((await refusalOf(inside, 'append')).error?.name, 'TRANSIENT');
    t.is(orderer.events('view').at(-1).viewId, before.id);
    await rig.progress([outside]);
    rig.network.heal();
  },
);

rigTest("through a crash and a partition, each of many callers' replies is its own", threeHosts, async (t, rig) => {
  const members = await rig.members(3);
  const callers = await Promise.all([0, 1, 1, 2, 2].map((host) => rig.caller({ host })));
  const far = await rig.caller();
  callers.push(far);
  // This one must go through a member that is not the orderer.
  rig.network.cut([rig.services], [members[0].place], 'reject');
  for (const caller of callers) await caller.ask('startLoad', { kinds: ['append', 'majority', 'all'], restMs: 50 });
  await rig.progress(callers);
  rig.network.heal();
  await members[0].kill();
  await rig.member({ host: 0 });
  await rig.progress(callers);
  rig.network.isolate([members[1].place], 'reject');
  await rig.progress([far]);
  rig.network.heal();
  await rig.progress(callers);
  await rig.settle();

  for (const caller of callers) await caller.ask('stopLoad');
  const calls = await Promise.all(callers.map((caller) => caller.ask('call', 'all')));
  const entries = await members[2].ask('entries');
  for (const { item, value } of calls) t.is(entries[value - 1], item);
});

rigTest('a read at another replica sees the write before it', threeHosts, async (t, rig) => {
  const [orderer, second, lagging] = await rig.members(3);
  const [writer, reader] = await Promise.all([rig.caller({ host: 0 }), rig.caller()]);
  rig.network.cut([rig.services], [orderer.place, second.place], 'reject');
  await lagging.ask('hold', 'appendSlowly');
  const write = await writer.ask('call', 'slow');
  await lagging.untilHeld();
  t.is((await lagging.ask('status')).size, 0);
  const early = await reader.ask('call', 'read', FAILURE_TIMEOUT_MS);
  t.falsy(early.acknowledged, 'the only member that it reaches has not run the write');
  await lagging.ask('release', 'appendSlowly');
  t.is((await reader.ask('call', 'read')).value, write.value);
  rig.network.heal();
});
