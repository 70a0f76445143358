import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';
import { refusalOf } from './refusal.js';

rigTest('when the flush of a join gets no answer, every member unblocks', {}, async (t, rig) => {
  const [first, silent, sponsor] = await rig.members(3);
  const caller = await rig.caller();
  await caller.ask('startLoad');
  await silent.ask('pauseAt', 'flush');
  const joiner = await rig.member();
  t.true(silent.logged(/pauses at flush/));
  await rig.settle([first, sponsor, joiner]);
  await rig.progress([caller]);
  silent.resume();
  await rig.settle();
  t.is((await caller.ask('tally')).failed, 0);
});

rigTest('when a proposer dies after all accepted its view, its successor installs that view', {}, async (t, rig) => {
  const [first, second, proposer] = await rig.members(3);
  const caller = await rig.caller();
  await caller.ask('startLoad');
  const { id } = await rig.settle();
  await proposer.ask('pauseOnNextView');
  const joining = rig.member();
  await eventually('the proposer has decided', () => proposer.logged(/pauses in view/));
  for (const member of [first, second]) t.is(member.events('view').at(-1).viewId, id);
  await proposer.kill();
  await joining;
  await rig.progress([caller]);
  for (const member of [first, second]) {
    const { members } = member.events('view').find(({ viewId }) => viewId === id + 1);
    t.is(members.length, 4);
    t.true(proposer.logged(new RegExp(`pauses in view ${id + 1}: ${members}$`)));
  }
  t.is((await caller.ask('tally')).failed, 0);
});

// The timeout is long, so that the member that goes on still holds its lease when its neighbour dies.
const twoHosts = { hosts: 2, init: { failureTimeoutMs: 4000 } };
rigTest('a member that has not heard of a view does not go on beside its joiner', twoHosts, async (t, rig) => {
  const unaware = await rig.member({ host: 0 });
  const sponsor = await rig.member({ host: 0 });
  const [near, far] = await Promise.all([rig.caller({ host: 0 }), rig.caller({ host: 1 })]);
  const { id } = await rig.settle();
  await unaware.ask('ignore', 'install');
  const joiner = await rig.member({ host: 1 });
  t.is(unaware.events('view').at(-1).viewId, id);
  rig.network.isolate([joiner.place]);
  await sponsor.kill();
  await unaware.ask('disarm');

  t.true((await near.ask('call', 'append')).acknowledged);
  t.regex((await refusalOf(far, 'append')).error?.name, /TRANSIENT|TIMEOUT/);
  t.is(unaware.events('view').find(({ viewId }) => viewId === id + 1).members.length, 3);
  rig.network.heal();
});
