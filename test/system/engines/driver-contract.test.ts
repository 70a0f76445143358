import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';
import { create, increment, keepAlive, open, openThroughProxy } from './driver-fixtures.js';
import { eventually } from './eventually.js';
import { FaultyProxy } from './faulty-proxy.js';
import { startCluster } from './servers.js';

for (const kind of ['etcd', 'zookeeper']) {
  let cluster;
  test.before(`start ${kind}`, async () => void (cluster = await startCluster(kind)));
  test.after.always(`stop ${kind}`, () => cluster?.dispose());

  test(`${kind}: a key is made, changed and deleted only at the version given`, async (t) => {
    const store = await open(t, cluster.url());
    t.is(await store.get('t', 'k'), undefined);
    t.true(await store.commit([create('k', 'one')]));
    t.false(await store.commit([create('k', 'again')]));
    const first = await store.get('t', 'k');
    const at = (version, write) => store.commit([{ table: 't', key: 'k', version, write }]);
    t.true(await at(first.version, 'one'));
    for (const write of ['two', null, undefined]) t.false(await at(first.version, write));
    const second = await store.get('t', 'k');
    t.true(await at(second.version, undefined));
    t.deepEqual(await store.get('t', 'k'), { value: 'one', version: second.version });
    t.true(await at(second.version, null));
    t.false(await at(second.version, 'three'));
    t.deepEqual(await store.keys('t'), []);
  });

  test(`${kind}: a key that is deleted and made again does not match its old version`, async (t) => {
    const store = await open(t, cluster.url());
    await store.commit([create('k')]);
    const { version } = await store.get('t', 'k');
    await store.commit([{ table: 't', key: 'k', version, write: null }]);
    await store.commit([create('k')]);
    for (const write of ['x', null, undefined]) t.false(await store.commit([{ table: 't', key: 'k', version, write }]));
  });

  test(`${kind}: a transaction across tables applies whole or not at all, and can require absence`, async (t) => {
    const store = await open(t, cluster.url());
    const absent = { table: 'guards', key: 'g', version: undefined };
    t.true(await store.commit([]));
    t.true(await store.commit([create('a', '1', 'x'), absent, create('b', '2', 'y')]));
    t.deepEqual(await store.keys('guards'), []);
    t.true(await store.commit([{ ...absent, write: null }]));
    t.true(await store.commit([{ ...absent, write: '' }]));
    t.false(await store.commit([create('c', '3', 'x'), create('d', '4', 'z'), absent]));
    t.deepEqual(await Promise.all(['x', 'y', 'z'].map((table) => store.keys(table))), [['a'], ['b'], []]);
  });

  test(`${kind}: any text serves as a table, a key and a value`, async (t) => {
    const store = await open(t, cluster.url());
    const texts = ['', '.', '..', 'a', 'a/b', 'a0', 'a@b', '%', '%2f', 'zookeeper', '\0\n', 'é名😀', '\uffff'];
    for (const text of texts) t.true(await store.commit([create(text, text, text), create(text, text)]));
    for (const text of texts) {
      t.deepEqual(await store.keys(text), [text]);
      t.is((await store.get(text, text)).value, text);
    }
    t.deepEqual((await store.keys('t')).sort(), texts.toSorted());
  });

  test(`${kind}: a large value is kept, and one that is too large is refused`, async (t) => {
    const store = await open(t, cluster.url());
    t.true(await store.commit([create('large', 'x'.repeat(900_000))]));
    t.is((await store.get('t', 'large')).value.length, 900_000);
    await t.throwsAsync(store.commit([create('huge', 'x'.repeat(1_700_000))]), { name: 'INITIALIZE' });
  });

  test(`${kind}: racing writers lose no increment`, async (t) => {
    const url = cluster.url();
    const stores = await Promise.all([1, 2, 3, 4].map(() => open(t, url)));
    let won = 0;
    for (let round = 0; round < 20; round++) won += (await Promise.all(stores.map(increment))).filter(Boolean).length;
    t.true(won >= 20);
    t.is((await stores[0].get('t', 'counter')).value, String(won));
  });

  test(`${kind}: writers that keep emptying one table do not fail each other`, async (t) => {
    const url = cluster.url();
    const churn = async (key) => {
      const store = await open(t, url);
      for (let round = 0; round < 20; round++) {
        t.true(await store.commit([create(key)]));
        const { version } = await store.get('t', key);
        t.true(await store.commit([{ table: 't', key, version, write: null }]));
      }
    };
    await Promise.all(['a', 'b', 'c'].map(churn));
  });

  test(`${kind}: a live key is there until its coordinator closes`, async (t) => {
    const url = cluster.url('liveness=100');
    const [owner, other] = [await open(t, url), await open(t, url)];
    const kept = keepAlive(owner);
    await eventually('the key is made', () => kept.creations);
    t.deepEqual(await other.keys('live'), ['me']);
    t.is((await other.get('live', 'me')).value, '');
    t.false(await other.commit([{ table: 'live', key: 'me', version: undefined }]));
    await owner.close();
    await eventually('the key is gone', async () => (await other.keys('live')).length === 0);
    t.is(kept.creations, 1);
    await t.throwsAsync(owner.get('t', 'k'), { name: 'TRANSIENT', message: /closed/ });
  });

  test(`${kind}: a live key goes while its owner is cut off, and is made again afterwards`, async (t) => {
    const { proxy, proxied, direct } = await openThroughProxy(t, cluster, 'liveness=3');
    const kept = keepAlive(proxied);
    await eventually('the key is made', () => kept.creations);
    proxy.blackHole();
    await eventually('the key expires', async () => (await direct.keys('live')).length === 0);
    const before = kept.creations;
    proxy.heal();
    await eventually('the key is made again', () => kept.creations > before);
    t.deepEqual(await direct.keys('live'), ['me']);
  });

  test(`${kind}: a connection that goes silent is replaced, and the live key is kept`, async (t) => {
    const { proxy, proxied, direct } = await openThroughProxy(t, cluster, 'liveness=30');
    const kept = keepAlive(proxied);
    await eventually('the key is made', () => kept.creations);
    const before = await direct.get('live', 'me');
    proxy.silenceConnections();
    t.deepEqual(await proxied.get('live', 'me'), before);
    t.is(kept.creations, 1);
  });

  test(`${kind}: a write whose reply is lost is reported as unknown, and is not repeated`, async (t) => {
    const { proxy, proxied, direct } = await openThroughProxy(t, cluster);
    await proxied.commit([create('first')]);
    proxy.loseReplyTo(/needle/);
    const outcome = t.throwsAsync(proxied.commit([create('k', 'needle')]), { name: 'TRANSIENT' });
    const { version } = await eventually('the write has arrived', () => direct.get('t', 'k'));
    // A repeat would now succeed.
    await direct.commit([{ table: 't', key: 'k', version, write: null }]);
    t.is((await outcome).completed, 'maybe');
    t.is(await proxied.get('t', 'k'), undefined);
  });

  test(`${kind}: a write that was given up before it was sent is not sent later`, async (t) => {
    const { proxy, proxied } = await openThroughProxy(t, cluster);
    proxy.blackHole();
    const error = await t.throwsAsync(proxied.commit([create('k')]), { name: 'TRANSIENT', message: /no answer/ });
    t.is(error.completed, 'no');
    proxy.heal();
    t.deepEqual(await eventually('it answers', () => proxied.keys('t')), []);
  });

  test(`${kind}: a write passes over endpoints that are silent or refuse`, async (t) => {
    const [{ address }] = cluster.servers;
    const [silent, refusing] = [await FaultyProxy.before(address), await FaultyProxy.before(address)];
    t.teardown(() => silent.close());
    silent.blackHole();
    refusing.close();
    const store = await open(t, cluster.url('', [silent.address, refusing.address, address]));
    t.true(await store.commit([create('k')]));
  });

  test(`${kind}: a process exits after close, whether its server answers or not`, async (t) => {
    const [{ address }] = cluster.servers;
    const silent = await FaultyProxy.before(address);
    t.teardown(() => silent.close());
    silent.blackHole();
    const program = `
      import { openStore } from './dist/runtime/engines/drivers/open.js';
      const logger = { debug() {}, info() {}, warn() {}, error() {} };
      const [mute, healthy] = await Promise.all(process.argv.slice(1).map((url) => openStore(url, logger)));
      const pending = mute.get('t', 'k').catch((error) => error.name);
      mute.keepAlive('live', 'me', () => {});
      for (const store of [mute, healthy]) store.journals?.open('j', { onNode() {}, onTrouble() {} });
      await new Promise((resolve) => healthy.keepAlive('live', 'me', resolve));
      await Promise.all([mute.close(), healthy.close()]);
      console.log(await pending);`;
    const args = ['--input-type=module', '-e', program, cluster.url('', [silent.address]), cluster.url()];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
    t.deepEqual([stdout, stderr], ['TRANSIENT\n', '']);
  });
}
