import { rigTest } from '../rig/rig-test.js';

rigTest('calls resent after the orderer dies in mid-burst run once, and in order', {}, async (t, rig) => {
  const [orderer, ...others] = await rig.members(3);
  const caller = await rig.caller();
  await caller.ask('startLoad', { kinds: ['append', 'slow', 'post'], lanes: 200, restMs: 0 });
  await rig.progress([caller], 1000);
  await orderer.kill();
  await rig.settle(others);
  await rig.progress([caller], 1000);
  t.is((await caller.ask('tally')).failed, 0);
});

rigTest('a group on one host serves down to one member, and no call fails', {}, async (t, rig) => {
  const [first, second, third, last] = await rig.members(4);
  const callers = await Promise.all([rig.caller(), rig.caller()]);
  for (const caller of callers) await caller.ask('startLoad');
  for (const victims of [[second], [first, third]]) {
    await rig.progress(callers);
    await Promise.all(victims.map((victim) => victim.kill()));
    await rig.settle();
  }
  await rig.progress(callers);
  t.is((await last.ask('status')).view.members.length, 1);
  for (const caller of callers) t.is((await caller.ask('tally')).failed, 0);
});

// The timeout is so long that only the newcomer's answer can have shown the old member to be dead.
const patient = { hosts: 3, init: { failureTimeoutMs: 120_000 } };
rigTest('a member that restarts on its port joins as a new one, after the old has gone', patient, async (t, rig) => {
  const [oldest, old] = await rig.members(3);
  const caller = await rig.caller();
  await caller.ask('startLoad');
  const before = await rig.settle();
  const { id, address } = before.members[1];
  const reborn = rig.spawn('member', { host: 1, port: Number(address.split(':')[1]) });
  await reborn.ask('status');
  await old.kill();
  await rig.serve(reborn);
  const after = await rig.settle();
  t.is(after.members[2].address, address);
  t.not(after.members[2].id, id);
  const since = oldest.events('view').filter(({ viewId }) => viewId > before.id);
  const without = since.findIndex(({ members }) => !members.includes(id));
  t.true(without < since.findIndex(({ members }) => members.includes(after.members[2].id)));
  await rig.progress([caller]);
});

rigTest('when every replica calls another group it runs once, though replicas die', {}, async (t, rig) => {
  const [front, back] = await Promise.all([rig.members(3), rig.members(2, 'back')]);
  const caller = await rig.caller({ other: 'back' });
  await caller.ask('startLoad', { kinds: ['forward'], restMs: 0 });
  await rig.progress([caller]);
  // The replica that makes the call dies when the other group has begun it, and has not answered.
  await caller.ask('stopLoad');
  for (const member of back) await member.ask('hold', 'append');
  await caller.ask('startLoad', { kinds: ['forward'], restMs: 0 });
  for (const member of back) await member.untilHeld();
  await front[0].kill();
  for (const member of back) await member.ask('release', 'append');
  await rig.progress([caller]);
  await Promise.all([front[1].kill(), back[0].kill()]);
  await rig.progress([caller]);
  await caller.ask('stopLoad');
  t.deepEqual(await back[1].ask('entries'), await front[2].ask('entries'));
  t.deepEqual(
    front[2].events('ran').filter(({ note }) => !note.startsWith('forwarded')),
    [],
  );
});
