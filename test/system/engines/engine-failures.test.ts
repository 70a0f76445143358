import { rigTest } from '../rig/rig-test.js';
import { open } from './driver-fixtures.js';
import { eventually } from './eventually.js';
import { FaultyProxy } from './faulty-proxy.js';
import { loadedGroup } from './loaded-group.js';
import { startCluster } from './servers.js';

const setUps = [
  { name: 'etcd', kind: 'etcd', toolkit: 'direct' },
  { name: 'zookeeper', kind: 'zookeeper', toolkit: 'direct' },
  { name: 'groupz', kind: 'zookeeper', toolkit: 'groupz' },
];

const WRITE_OF_A_VIEW = /\/views\/.*1:[\w+/]{40}/s;

async function startBehindProxy(kind) {
  const cluster = await startCluster(kind);
  const [server] = cluster.servers;
  const proxy = await FaultyProxy.before(server.address);
  const directUrl = cluster.url('liveness=3');
  const url = () => directUrl.replace(server.address, proxy.address);
  return { server, proxy, directUrl, url, dispose: () => cluster.dispose().then(() => proxy.close()) };
}

const failures = async (caller) => (await caller.ask('tally')).failed;

for (const { name, kind, toolkit } of setUps) {
  const on = (startEngine) => ({ startEngine, policy: { toolkit } });
  const direct = toolkit === 'direct';
  const three = on(() => startCluster(kind, { size: 3 }));
  const single = on(() => startCluster(kind));
  const proxied = on(() => startBehindProxy(kind));

  rigTest(`${name}: no call fails when a cluster loses its leader as the group loses rank 0`, three, async (t, rig) => {
    const { members, caller } = await loadedGroup(rig);
    const leader = await rig.engine.leader();
    await Promise.all([leader.kill(), members[0].kill()]);
    await rig.settle();
    await rig.progress([caller]);
    await rig.member();
    t.is(await failures(caller), 0);
  });

  const meanwhile = direct ? 'calls go on' : 'calls wait';
  rigTest(`${name}: while the engine is down ${meanwhile}, and view changes wait for it`, single, async (t, rig) => {
    const { members, caller } = await loadedGroup(rig);
    const before = await rig.settle();
    await rig.engine.kill();
    await eventually('the engine is missed', () => members[0].logged(/engine\.unreachable/));
    if (direct) await rig.progress([caller]);
    else t.truthy((await caller.ask('call', 'append', 500)).error);

    const joiner = rig.spawn('member');
    await joiner.ask('status');
    const joined = rig.serve(joiner);
    await members[0].kill();
    t.truthy((await caller.ask('call', 'append', 500)).error);
    t.is((await members[1].ask('status')).view.id, before.id);
    await rig.engine.start();
    await joined;
    await rig.progress([caller]);
    t.is(await failures(caller), direct ? 1 : 2);
  });

  rigTest(`${name}: a group outlasts expired liveness, and a lost reply to a decision`, proxied, async (t, rig) => {
    const { server, proxy, directUrl } = rig.engine;
    const store = await open(t, directUrl);
    const alive = (count) => eventually(`${count} show`, async () => (await store.keys('processes')).length === count);
    const { members, caller } = await loadedGroup(rig);
    await alive(3);
    proxy.blackHole();
    await alive(0);
    if (direct) await rig.progress([caller]);
    if (kind === 'etcd') {
      const { header } = await server.post('lease/leases');
      await server.post('kv/compaction', { revision: header.revision, physical: true });
    }
    proxy.heal();
    await alive(3);
    await rig.settle();

    proxy.loseReplyTo(WRITE_OF_A_VIEW);
    await members[0].kill();
    await rig.settle();
    t.is(proxy.lostReplies, 1);
    await rig.progress([caller]);
    t.is(await failures(caller), 0);
  });

  // GroupZ loses all that a direct group on ZooKeeper does, and its journal too.
  if (name === 'zookeeper') continue;
  rigTest(`${name}: a group gives its name and view back to an engine that lost its data`, single, async (t, rig) => {
    const { caller } = await loadedGroup(rig);
    await rig.engine.servers[0].wipe();
    await rig.engine.start();
    await rig.progress([caller]);
    const stranger = rig.spawn('caller');
    await eventually('the name is back', () => stranger.ask('resolve', 'ledger').then(() => true));
    await rig.member();
    t.is((await rig.settle()).members.length, 4);
    t.is(await failures(caller), 0);
  });
}

const onEtcd = { startEngine: () => startCluster('etcd') };
rigTest(
  'etcd: under the NOSPACE alarm a joiner is told why, a member leaves, and no call fails',
  onEtcd,
  async (t, rig) => {
    const [server] = rig.engine.servers;
    const { members, caller } = await loadedGroup(rig);
    const alarm = (action) => server.post('maintenance/alarm', { action, memberID: '1', alarm: 'NOSPACE' });
    await members[2].pause();
    await rig.settle(members.slice(0, 2));
    await alarm('ACTIVATE');
    await members[2].resume();
    await eventually('the member that was excluded is told why', () => members[2].logged(/database space exceeded/));
    const joiner = rig.spawn('member');
    await t.throwsAsync(rig.serve(joiner), { message: /could not join.*database space exceeded/ });
    await joiner.kill();
    await rig.progress([caller]);

    await members[0].leave();
    await rig.settle([members[1]]);
    await rig.progress([caller]);
    await alarm('DEACTIVATE');
    await rig.settle();
    await rig.progress([caller]);
    t.is(await failures(caller), 0);
  },
);
