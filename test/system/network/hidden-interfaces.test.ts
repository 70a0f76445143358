import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';

async function membersOn(rig, hosts) {
  const members = hosts.map((host) => rig.spawn('member', { host }));
  for (const member of members) {
    await member.ask('hideInterfaces');
    await rig.serve(member);
  }
  return members;
}

rigTest('a member that cannot list interfaces still proves a death on its own host', { hosts: 1 }, async (t, rig) => {
  const [oldest, survivor] = await membersOn(rig, [0, 0]);
  await oldest.kill();
  t.is((await rig.settle([survivor])).members.length, 1);
});

rigTest(
  "a member that cannot list interfaces takes another host's refusal for no proof",
  { hosts: 2 },
  async (t, rig) => {
    const [oldest, survivor] = await membersOn(rig, [0, 1]);
    await oldest.kill();
    await eventually('the survivor is cut off', () => survivor.logged(/member\.cut-off/));
    t.is((await survivor.ask('status')).view.members.length, 2);
    await survivor.kill();
  },
);
