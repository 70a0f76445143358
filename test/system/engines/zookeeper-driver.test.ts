import { promisify } from 'node:util';
import test from 'ava';
import zookeeper from 'node-zookeeper-client';
import { init } from '../../../index.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { RecordingLedger } from '../../fixtures/ledger-servant.js';
import { create, follow, open, openThroughProxy } from './driver-fixtures.js';
import { eventually } from './eventually.js';
import { startCluster } from './servers.js';

let cluster;
test.before(async () => void (cluster = await startCluster('zookeeper')));
test.after.always(() => cluster?.dispose());

function connect(t, { servers } = cluster) {
  const client = zookeeper.createClient(servers[0].address);
  client.connect();
  t.teardown(() => client.close());
  return client;
}

/** Lists a node under the URL's prefix, as an operator without a password would. */
function operator(t, url) {
  const client = connect(t);
  const prefix = /\/test\/\w+/.exec(url)[0];
  return (path) =>
    new Promise((resolve, reject) =>
      client.getChildren(prefix + path, (error, children) =>
        error ? reject(new Error(error.name)) : resolve(children),
      ),
    );
}

test.serial('followers of a journal see one order, which keeps the order of each writer', async (t) => {
  const url = cluster.url();
  const followers = [follow(await open(t, url)), follow(await open(t, url)), follow(await open(t, url))];
  const texts = (writer) => Array.from({ length: 500 }, (_, index) => `${writer} ${index}`);
  const start = performance.now();
  await Promise.all(followers.flatMap(({ append }, writer) => texts(writer).map(append)));
  await Promise.all(followers.map(({ holds }) => holds(1500)));
  t.log(`1500 nodes reached three followers in ${Math.round(performance.now() - start)} ms`);
  const late = follow(await open(t, url));
  await late.holds(1500);
  for (const [writer, { texts: seen, positions, problems }] of followers.entries()) {
    t.deepEqual([seen, positions, problems], [late.texts, late.positions, []]);
    t.deepEqual(
      seen.filter((text) => text.startsWith(`${writer} `)),
      texts(writer),
    );
  }
});

test('a journal takes nodes from empty to 512 KiB', async (t) => {
  const { append, holds, texts } = follow(await open(t, cluster.url()));
  await Promise.all([append(''), append('x'.repeat(512 << 10))]);
  await t.throwsAsync(append('x'.repeat((512 << 10) + 1)), { name: 'BAD_PARAM' });
  await holds(2);
  t.deepEqual([texts[0].length, texts[1].length], [0, 512 << 10]);
});

test('several followers may trim at once, and a newcomer starts after what they trimmed', async (t) => {
  const url = cluster.url();
  const children = operator(t, url);
  const [a, b] = [follow(await open(t, url)), follow(await open(t, url))];
  await Promise.all(Array.from({ length: 300 }, (_, index) => a.append(String(index))));
  await Promise.all([a.holds(300), b.holds(300)]);
  a.journal.trim(a.positions[100]);
  b.journal.trim(b.positions[298]);
  await eventually('one node is left', async () => (await children('/journals/j')).length === 1);
  const late = follow(await open(t, url));
  await late.append('next');
  await Promise.all([late.holds(2), a.holds(301)]);
  t.deepEqual([late.texts, a.texts.slice(299), a.problems], [['299', 'next'], ['299', 'next'], []]);
});

test('a follower that is cut off says so, and catches up after its session has expired', async (t) => {
  const { proxy, proxied, direct } = await openThroughProxy(t, cluster, 'liveness=2');
  const [cutOff, writer] = [follow(proxied), follow(direct)];
  await writer.append('a');
  await cutOff.holds(1);
  proxy.blackHole();
  await writer.append('b');
  await eventually('it reports trouble', () => cutOff.problems.length);
  proxy.heal();
  await writer.append('c');
  await cutOff.holds(3);
  await eventually('the trouble is over', () => cutOff.problems.at(-1) === undefined);
  t.deepEqual(cutOff.texts, ['a', 'b', 'c']);
});

test('an append whose reply is lost makes one node', async (t) => {
  const { proxy, proxied } = await openThroughProxy(t, cluster);
  const { append, holds, texts } = follow(proxied);
  await append('a');
  proxy.loseReplyTo(/needle/);
  await t.throwsAsync(append('needle'), { name: 'TRANSIENT' });
  await append('c');
  await holds(3);
  t.deepEqual(texts, ['a', 'needle', 'c']);
});

test('a follower stops, rather than pass over nodes that were trimmed before it read them', async (t) => {
  const { proxy, proxied, direct } = await openThroughProxy(t, cluster);
  const children = operator(t, direct.label);
  const [cutOff, writer] = [follow(proxied), follow(direct)];
  await writer.append('a');
  await cutOff.holds(1);
  proxy.blackHole();
  await Promise.all([writer.append('b'), writer.append('c'), writer.holds(3)]);
  writer.journal.trim(writer.positions[1]);
  await eventually('one node is left', async () => (await children('/journals/j')).length === 1);
  proxy.heal();
  await eventually('it reports the gap', () => cutOff.problems.at(-1)?.includes('deleted'));
  t.deepEqual(cutOff.texts, ['a']);
});

test('an erased journal is gone, and its other followers are told', async (t) => {
  const url = cluster.url();
  const [closing, staying] = [await open(t, url), await open(t, url)];
  const [a, b, other] = [follow(closing, 'a/b'), follow(staying, 'a/b'), follow(staying, 'other')];
  await Promise.all([a.append('x'), other.append('y'), b.holds(1)]);
  t.deepEqual((await staying.journals.names()).sort(), ['a/b', 'other']);
  a.journal.close(true);
  await eventually('it is told', () => b.problems.at(-1)?.includes('erased'));
  await t.throwsAsync(b.append('z'), { name: 'TRANSIENT', message: /erased/ });
  await staying.journals.erase('other');
  await staying.journals.erase('never made');
  t.deepEqual(await staying.journals.names(), []);
});

test.serial('GroupZ batches calls into nodes, splits a large one, and collects the stable nodes', async (t) => {
  const url = cluster.url();
  const children = operator(t, url);
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const { orb, naming } = await init({ engine: url, logger, failureTimeoutMs: 10_000 });
  t.teardown(() => orb.shutdown());
  const servants = [1, 2].map(() => new RecordingLedger({ record() {}, randomDelay: async () => {} }));
  for (const servant of servants) await naming.serve('ledger', servant, { toolkit: 'groupz' });
  const ledger = (await naming.resolve('ledger', Ledger)).$with({ style: 'all' });
  const items = [...Array.from({ length: 1000 }, (_, index) => String(index)), 'x'.repeat(2 << 20)];
  await Promise.all(items.map((item) => ledger.append(item)));
  for (const { entries } of servants) t.deepEqual(entries, items);
  // A node that was added twice, because its reply came late, goes with the next one.
  await ledger.append('last');
  const [name] = await eventually('one empty journal is left', async () => {
    const names = await children('/journals');
    return names.length === 1 && (await children(`/journals/${names[0]}`)).length === 0 && names;
  });
  // Readers pass over a node from a stranger, and its position tells how many came before.
  const stranger = follow(await open(t, url), decodeURIComponent(name));
  await stranger.append('');
  await stranger.holds(1);
  t.true(stranger.positions[0] > 4 && stranger.positions[0] < 100, `${stranger.positions[0]} nodes`);
});

test('empty tables do not pile up', async (t) => {
  const url = cluster.url();
  const children = operator(t, url);
  const [store, passing] = [await open(t, url), await open(t, url)];
  await store.commit([create('k', '', 'emptied'), create('k', '', 'kept')]);
  await store.commit([create('k', '', 'failed'), create('k', '', 'kept')]);
  await store.commit([{ table: 'checked', key: 'k', version: undefined }]);
  await store.commit([{ table: 'emptied', key: 'k', version: (await store.get('emptied', 'k')).version, write: null }]);
  await new Promise((resolve) => passing.keepAlive('live', 'me', resolve));
  await passing.close();
  await eventually('the live key is gone', async () => (await store.keys('live')).length === 0);
  await eventually('one table is left', async () => (await children('/tables')).length === 1);
  t.deepEqual(await children('/tables'), ['kept']);
});

test('nodes made with a password keep out those who lack it, and no error or log shows it', async (t) => {
  const log = [];
  const url = cluster.url().replace('/test/', '/guarded/test/');
  const as = (login) => open(t, url.replace('//', `//${login}`), log);
  const owner = await as('ann:s3cret%2F@');
  t.true(await owner.commit([create('k')]));
  await follow(owner).append('x');
  t.is((await (await as('ann:s3cret%2F@')).get('t', 'k')).value, 'value');
  for (const stranger of [await as(''), await as('ann:s3cret-not@')]) {
    const attempts = [
      () => stranger.get('t', 'k'),
      () => stranger.get('t', 'absent'),
      () => stranger.keys('t'),
      () => stranger.commit([create('other')]),
      () => follow(stranger).append('y'),
    ];
    for (const attempt of attempts) log.push((await t.throwsAsync(attempt, { name: 'INITIALIZE' })).stack);
  }
  t.notRegex(JSON.stringify(log), /s3cret/);
});

test('a write passes over a server that demands a login, and such a server alone is named as the cause', async (t) => {
  const flags = ['-Dzookeeper.enforce.auth.enabled=true', '-Dzookeeper.enforce.auth.schemes=digest'];
  const strict = await startCluster('zookeeper', { flags });
  t.teardown(() => strict.dispose());
  const addresses = [strict, cluster].map(({ servers }) => servers[0].address);
  t.true(await (await open(t, cluster.url('', addresses))).commit([create('k')]));
  const refusal = { name: 'INITIALIZE', message: /demands authentication/ };
  await t.throwsAsync((await open(t, strict.url())).commit([create('k')]), refusal);
});

test('a write beyond a hard quota is refused, and other requests on its connection are answered', async (t) => {
  const limited = await startCluster('zookeeper', { flags: ['-Dzookeeper.enforceQuota=true'] });
  t.teardown(() => limited.dispose());
  const store = await open(t, `zookeeper://${limited.servers[0].address}/limited`);
  await store.commit([create('k')]);
  const client = connect(t, limited);
  for (const [path, data = ''] of [
    ['/zookeeper/quota/limited'],
    ['/zookeeper/quota/limited/zookeeper_limits', 'count=-1,bytes=-1=;byteHardLimit=1000;countHardLimit=-1'],
    ['/zookeeper/quota/limited/zookeeper_stats', 'count=0,bytes=0'],
  ])
    await promisify(client.create.bind(client))(path, Buffer.from(data));
  const [refused, read] = [store.commit([create('large', 'x'.repeat(2000))]), store.commit([create('small')])];
  await t.throwsAsync(refused, { name: 'INITIALIZE', message: /quota/ });
  t.true(await read);
});

test.serial('a connection is replaced before its 32-bit request numbers run out', async (t) => {
  const { createClient } = zookeeper;
  const clients = [];
  zookeeper.createClient = (...args) => clients[clients.push(createClient(...args)) - 1];
  t.teardown(() => void (zookeeper.createClient = createClient));
  const store = await open(t, cluster.url());
  await store.commit([create('k')]);
  clients[0].connectionManager.xid = 2 ** 31 - 3;
  for (let round = 0; round < 5; round++) t.deepEqual(await store.keys('t'), ['k']);
  t.is(clients.length, 2);
});
