import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';

rigTest('a container with the default listen address does not start a second group', { hosts: 2 }, async (t, rig) => {
  const init = { listen: '127.0.0.1:0' };
  const first = await rig.member({ host: 0, init });
  const stranger = rig.spawn('member', { host: 1, init });
  rig.serve(stranger).catch(() => undefined);
  await eventually('it says why it waits', () =>
    rig.timeline().some((line) => line.includes('that is the loopback address of another host or container')),
  );
  t.deepEqual(stranger.events('view'), []);
  await stranger.kill();

  const neighbour = await rig.member({ host: 0, init });
  t.is((await rig.settle([first, neighbour])).members.length, 2);
});
