import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';
import type { Rig } from '../rig/rig.js';

/** Three members under load, and a joiner that has part of the state. The youngest member is its donor. */
async function inMidTransfer(rig: Rig) {
  const members = await rig.members(3);
  // Items so long that half of the state is more than one fragment.
  const caller = await rig.caller({ padding: 16_000 });
  await caller.ask('startLoad', { kinds: ['append', 'slow'] });
  await rig.progress([caller], 80);
  const donor = members[2];
  await donor.ask('hold', 'get_state');
  const joiner = rig.spawn('member');
  const joined = rig.serve(joiner);
  await donor.untilHeld();
  await eventually('the joiner has some of the state', async () => (await joiner.ask('status')).size > 0);
  return { members, caller, donor, joiner, joined };
}

rigTest('eight members that start at once form one group', {}, async (t, rig) => {
  const members = Array.from({ length: 8 }, () => rig.spawn('member'));
  await Promise.all(members.map((member) => member.ask('status')));
  await Promise.all(members.map((member) => rig.serve(member)));
  await rig.settle();
  const { replies } = await (await rig.caller()).ask('call', 'all');
  t.is(replies.length, 8);
});

rigTest('a joiner that is killed in mid-transfer never enters a view', {}, async (t, rig) => {
  const { members, caller, donor, joiner } = await inMidTransfer(rig);
  await joiner.kill();
  await donor.ask('release', 'get_state');
  t.is((await caller.ask('call', 'all')).replies.length, 3);
  await rig.settle();
  t.is(Math.max(...members[0].events('view').map((view) => view.members.length)), 3);
});

rigTest('a transfer whose donor is killed starts again from another', {}, async (t, rig) => {
  const { caller, donor, joiner, joined } = await inMidTransfer(rig);
  await donor.kill();
  await joined;
  t.is((await rig.settle()).members.length, 3);
  t.is(joiner.events('restored').length, 1);
  t.is((await caller.ask('tally')).failed, 0);
});

rigTest('a state that is taken during an async call holds that call exactly once', {}, async (t, rig) => {
  const [, donor] = await rig.members(2);
  const caller = await rig.caller();
  await caller.ask('startLoad', { kinds: ['slow'], lanes: 16, restMs: 0 });
  await rig.progress([caller]);
  await donor.ask('hold', 'appendSlowly');
  await donor.untilHeld();
  const { size } = await donor.ask('status');
  const joiner = rig.spawn('member');
  const joined = rig.serve(joiner);
  await eventually('the joiner waits for the state', () => joiner.ask('sponsored'));
  await donor.ask('release', 'appendSlowly');
  await joined;
  await rig.progress([caller]);
  t.true(joiner.events('restored')[0].size > size);
});

rigTest('a joiner that advertises an unreachable address is told so', { hosts: 4 }, async (t, rig) => {
  const members = await rig.members(2);
  const caller = await rig.caller();
  await caller.ask('startLoad');
  const before = await rig.settle();
  const silent = rig.hosts[3];
  rig.network.isolate([silent]);
  const refuse = async (host) => {
    const joiner = rig.spawn('member', { host: 2, init: { advertise: `${host}:9` } });
    const { message } = await t.throwsAsync(rig.serve(joiner), { name: 'INITIALIZE' });
    t.true(message.includes(`the address that it advertises, ${host}:9, cannot be reached`), message);
    joiner.serves = undefined;
  };
  await Promise.all([silent.host, rig.hosts[2].host].map(refuse));
  t.is((await rig.settle(members)).id, before.id);
  t.is((await caller.ask('tally')).failed, 0);
});
