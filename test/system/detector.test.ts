import { eventually } from './engines/eventually.js';
import { rigTest } from './rig/rig-test.js';

// The relay's own links must stay good, which takes round trips within a quarter of this timeout on a busy machine too.
const options = { hosts: 3, init: { detector: { debounceMs: 500 }, failureTimeoutMs: 6000 } };

rigTest('a link that is cut under load, and healed, changes no view and loses no call', options, async (t, rig) => {
  const [orderer, member] = await rig.members(3);
  const caller = await rig.caller();
  await caller.ask('startLoad', { restMs: 60 });
  await rig.progress([caller]);
  const before = await rig.settle();
  const logged = (text) => rig.timeline().filter((line) => line.includes(text)).length;

  rig.network.cut([orderer.place], [member.place]);
  rig.network.cut([member.place], [orderer.place]);
  await eventually('both ends use the relay', () => logged('relay.started') >= 2);
  // The lanes' rests alone make these calls outlast the failure timeout.
  await rig.progress([caller], 1000);
  rig.network.heal();
  await eventually('every relay is left', () => logged('relay.ended') >= logged('relay.started'));
  await rig.progress([caller]);
  await caller.ask('stopLoad');
  t.is((await rig.settle()).id, before.id);
  t.is((await caller.ask('tally')).failed, 0);
});
