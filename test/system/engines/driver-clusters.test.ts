import test from 'ava';
import { create, increment, keepAlive, open } from './driver-fixtures.js';
import { eventually } from './eventually.js';
import { startCluster } from './servers.js';

/** Increments without pause. The counter must end between what was acknowledged and that plus what is unknown. */
function startLoad(t, store) {
  const load = { acknowledged: 0, unknown: 0, running: true };
  const done = (async () => {
    while (load.running) {
      try {
        if (await increment(store)) load.acknowledged++;
      } catch (error) {
        if (error.name !== 'TRANSIENT') throw error;
        if (error.completed !== 'no') load.unknown++;
      }
    }
  })();
  t.teardown(() => void (load.running = false));
  return {
    async progress() {
      const target = load.acknowledged + 10;
      await eventually('writes succeed', () => load.acknowledged >= target);
    },
    async check() {
      load.running = false;
      await done;
      const count = Number((await eventually('it answers', () => store.get('t', 'counter'))).value);
      t.true(count >= load.acknowledged && count <= load.acknowledged + load.unknown, JSON.stringify({ count, load }));
    },
  };
}

for (const kind of ['etcd', 'zookeeper']) {
  let cluster;
  test.before(`start three of ${kind}`, async () => void (cluster = await startCluster(kind, { size: 3 })));
  test.after.always(`stop three of ${kind}`, () => cluster?.dispose());

  async function leaderFirst() {
    await cluster.start();
    const leader = await cluster.leader();
    const followers = cluster.servers.filter((server) => server !== leader);
    const addresses = [leader, ...followers].map(({ address }) => address);
    return { leader, followers, url: cluster.url('liveness=60', addresses) };
  }

  for (const fault of ['kill', 'pause']) {
    test.serial(`${kind}: writes and live keys outlast a ${fault} of the leader`, async (t) => {
      const { leader, url } = await leaderFirst();
      const store = await open(t, url);
      const kept = keepAlive(store);
      const load = startLoad(t, store);
      await eventually('the key is made', () => kept.creations);
      const before = await store.get('live', 'me');
      await load.progress();
      const start = performance.now();
      await leader[fault]();
      await load.progress();
      t.log(`writes resumed after ${Math.round(performance.now() - start)} ms`);
      leader.resume();
      await load.check();
      t.deepEqual(await eventually('it answers', () => store.get('live', 'me')), before);
      t.is(kept.creations, 1);
    });
  }

  test.serial(`${kind}: a follower that fell behind gives no stale read`, async (t) => {
    const { leader, followers, url } = await leaderFirst();
    const only = ({ address }) => open(t, url.replace(/\/\/[^/]+/, `//${address}`));
    const [writer, reader] = [await only(leader), await only(followers[0])];
    await reader.keys('t');
    for (let round = 0; round < 20; round++) {
      followers[0].pause();
      await writer.commit([create(`k${round}`)]);
      const reads = Promise.all([reader.get('t', `k${round}`), reader.keys('t')]);
      setImmediate(() => followers[0].resume());
      const [found, keys] = await reads;
      t.deepEqual([found?.value, keys.length], ['value', round + 1]);
    }
  });

  test.serial(`${kind}: a lone server answers nothing, and a full restart loses nothing`, async (t) => {
    const { followers, url } = await leaderFirst();
    const store = await open(t, url);
    keepAlive(store);
    const load = startLoad(t, store);
    await load.progress();
    await Promise.all(followers.map((server) => server.kill()));
    await t.throwsAsync(store.get('t', 'counter'), { name: 'TRANSIENT' });
    await cluster.kill();
    await cluster.start();
    await load.progress();
    await load.check();
    t.deepEqual(await store.keys('live'), ['me']);
  });
}
