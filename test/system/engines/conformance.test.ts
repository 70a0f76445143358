// The same faults on every engine and toolkit. Each member has a host of its own, and the checkers judge each run.
import { FAILURE_TIMEOUT_MS, type Footing } from '../rig/rig.js';
import { rigTest } from '../rig/rig-test.js';
import { loadedGroup } from './loaded-group.js';
import { startCluster } from './servers.js';

const FAILURE = /^(TRANSIENT|TIMEOUT)$/;

const on = (kind) => (place) => startCluster(kind, { places: [place] });
const footings: Record<string, Footing> = {
  embedded: {},
  etcd: { startEngine: on('etcd') },
  zookeeper: { startEngine: on('zookeeper') },
  groupz: { startEngine: on('zookeeper'), policy: { toolkit: 'groupz' } },
};

async function assertRefuses(t, caller) {
  for (const { error } of await Promise.all(['read', 'append'].map((kind) => caller.ask('call', kind, 500)))) {
    t.regex(error?.name ?? 'an answer', FAILURE);
  }
}

for (const [name, footing] of Object.entries(footings)) {
  const options = { ...footing, hosts: 3 };

  rigTest(`${name}: no call fails through a pause, a kill, a join and a leave`, options, async (t, rig) => {
    const { members, caller } = await loadedGroup(rig);
    const [a, b, c] = members;
    a.pause();
    await rig.settle([b, c]);
    await rig.progress([caller]);
    a.resume();
    await rig.settle();
    await b.kill();
    await rig.member({ host: 1 });
    await rig.settle();
    await c.leave();
    await rig.progress([caller]);
    t.is((await caller.ask('tally')).failed, 0);
  });

  rigTest(`${name}: a cut-off member stops serving, and rejoins when the network heals`, options, async (t, rig) => {
    const { members, caller } = await loadedGroup(rig);
    const [a, b, c] = members;
    // The checkers would catch any answer that it gives this reader after the others have gone on.
    const neighbour = await rig.caller({ host: 0 });
    await neighbour.ask('startLoad', { kinds: ['read'], lanes: 2, timeoutMs: 500 });
    await rig.progress([neighbour]);
    rig.network.isolate([a.place]);
    await rig.settle([b, c]);
    await rig.progress([caller]);
    await assertRefuses(t, neighbour);
    rig.network.heal();
    await rig.settle();

    // This time both sides reach the engine and a caller, and a firewall makes each look dead to the other.
    rig.network.cut([b.place], [a.place, c.place], 'reject');
    rig.network.cut([a.place, c.place], [b.place], 'reject');
    await rig.settle([a, c]);
    await rig.progress([caller]);
    rig.network.heal();
    await rig.progress([neighbour]);
  });

  if (footing.startEngine) {
    rigTest(`${name}: one member serves on when the hosts of all the others vanish`, options, async (t, rig) => {
      const { members, caller } = await loadedGroup(rig);
      const [a, b, c] = members;
      rig.network.isolate([a.place, b.place]);
      await Promise.all([a.kill(), b.kill()]);
      await rig.settle([c]);
      await rig.progress([caller]);
      t.is((await caller.ask('tally')).failed, 0);
    });
  } else {
    rigTest(`${name}: one member waits when the hosts of all the others vanish`, options, async (t, rig) => {
      const { members, caller } = await loadedGroup(rig);
      const [a, b] = members;
      rig.network.isolate([a.place]);
      rig.network.isolate([b.place]);
      const { error } = await caller.ask('call', 'append', 3 * FAILURE_TIMEOUT_MS);
      t.regex(error?.name ?? 'an answer', FAILURE);
      await assertRefuses(t, caller);
      rig.network.heal();
    });
  }
}

rigTest('groupz: a member that loses only ZooKeeper is left out', { ...footings.groupz, hosts: 3 }, async (t, rig) => {
  const [a, b, c] = await rig.members(3);
  const caller = await rig.caller({ host: 1 });
  await caller.ask('startLoad');
  rig.network.cut([rig.services], [a.place]);
  await rig.settle([b, c]);
  await rig.progress([caller]);
  rig.network.heal();
  t.is((await caller.ask('tally')).failed, 0);
});
