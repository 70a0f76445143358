import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect, promisify } from 'node:util';
import { Server, ServerCredentials, status } from '@grpc/grpc-js';
import test from 'ava';
import { create, increment, keepAlive, open } from './driver-fixtures.js';
import { eventually } from './eventually.js';
import { startBeside, startCluster } from './servers.js';

async function startEtcd(t, options = {}) {
  const cluster = await startCluster('etcd', options);
  t.teardown(() => cluster.dispose());
  return { cluster, server: cluster.servers[0] };
}

/** Each certificate is its own authority. */
function certificate(t) {
  const folder = mkdtempSync(join(tmpdir(), 'objectgroup-pem-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const request = 'req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=test';
  const names = ['-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', [...request.split(' '), ...names, '-out', cert, '-keyout', key], { stdio: 'pipe' });
  return { cert, key };
}

async function requirePasswords(server) {
  const perm = { permType: 'READWRITE', key: btoa('/test/'), range_end: btoa('/test0') };
  for (const [name, password] of Object.entries({ root: 'root', app: 's3cret@' })) {
    await server.post('auth/user/add', { name, password });
    await server.post('auth/role/add', { name });
    await server.post('auth/user/grant', { user: name, role: name });
  }
  await server.post('auth/role/grant', { name: 'app', perm });
  await server.post('auth/enable');
}

test('with TLS, each side must trust the certificate of the other', async (t) => {
  const [own, client, stranger] = [certificate(t), certificate(t), certificate(t)];
  const { cluster, server } = await startEtcd(t, { tls: { ...own, ca: client.cert } });
  const query = (ca, { cert, key }) => `ca=${ca}&cert=${cert}&key=${key}`;
  t.true(await (await open(t, cluster.url(query(own.cert, client)))).commit([create('k')]));

  const refusals = [
    [cluster.url(query(stranger.cert, client)), /SELF_SIGNED/],
    [cluster.url('tls=true'), /SELF_SIGNED/],
    [cluster.url(query(own.cert, client), [`localhost:${server.seat.ports.client}`]), /ALTNAME/],
    [cluster.url(query(own.cert, stranger)), /TLS failed/],
    [cluster.url(`ca=${own.cert}`), /TLS failed/],
  ];
  for (const [url, message] of refusals) {
    await t.throwsAsync((await open(t, url)).get('t', 'k'), { name: 'INITIALIZE', message }, url);
  }
});

test('a password keeps working when authentication is turned on, and when a restart loses its token', async (t) => {
  const { cluster, server } = await startEtcd(t, { flags: ['--bcrypt-cost=4'] });
  const log = [];
  const url = cluster.url();
  const as = (login, at = url) => open(t, at.replace('//', `//${login}`), log);
  const store = await as('app:s3cret%40@');
  t.true(await increment(store));

  await requirePasswords(server);
  t.true(await increment(store));

  await cluster.kill();
  await cluster.start();
  t.true(await increment(store));
  const kept = keepAlive(store);
  await eventually('the live key is made', () => kept.creations);
  t.is((await store.get('t', 'counter')).value, '3');

  const refusals = [
    [await as(''), /USER:PASSWORD/],
    [await as('app:s3cret-not@'), /invalid user ID or password/],
    [await as('app:s3cret%40@', url.replace('/test/', '/elsewhere/')), /permission denied/],
  ];
  for (const [stranger, message] of refusals) {
    log.push(await t.throwsAsync(stranger.commit([create('k')]), { name: 'INITIALIZE', message }));
  }
  t.notRegex(inspect([log, store], { depth: null, showHidden: true }), /s3cret/);
});

test('a token that has expired is replaced without failing a write', async (t) => {
  const flags = ['--bcrypt-cost=4', `--auth-token=jwt,priv-key=${certificate(t).key},sign-method=HS256,ttl=3s`];
  const { cluster, server } = await startEtcd(t, { flags });
  await requirePasswords(server);
  const store = await open(t, cluster.url().replace('//', '//app:s3cret%40@'));
  t.true(await store.commit([create('before')]));
  const { token: later } = await server.post('auth/authenticate', { name: 'root', password: 'root' });
  const refused = (error) => error.message.includes('invalid auth token');
  await eventually('a later token has expired', () =>
    server.post('kv/range', { key: btoa('k') }, later).then(() => false, refused),
  );
  t.deepEqual(await Promise.all(['a', 'b', 'c'].map((key) => store.commit([create(key)]))), [true, true, true]);
});

test('versions and live keys outlast compaction, and a revoked lease is replaced', async (t) => {
  const { cluster, server } = await startEtcd(t);
  const store = await open(t, cluster.url());
  const kept = keepAlive(store);
  await eventually('the live key is made', () => kept.creations);
  await store.commit([create('old')]);
  const { version } = await store.get('t', 'old');
  await increment(store);
  const { header, leases } = await server.post('lease/leases');
  await server.post('kv/compaction', { revision: header.revision, physical: true });
  t.true(await store.commit([{ table: 't', key: 'old', version, write: 'new' }]));
  t.is(kept.creations, 1);
  await server.post('lease/revoke', { ID: leases[0].ID });
  await eventually('the live key is made again', () => kept.creations === 2);
  t.deepEqual(await store.keys('live'), ['me']);
});

test('through etcd grpc-proxy, a lease is renewed, and replaced once it is revoked', async (t) => {
  const { cluster, server } = await startEtcd(t);
  const proxy = await startBeside(t, ({ host, ports, folder }) => [
    ...['grpc-proxy', 'start', `--endpoints=${server.address}`],
    ...[`--listen-addr=${host}:${ports.client}`, `--data-dir=${folder}`],
  ]);
  const store = await open(t, cluster.url('liveness=8', [proxy.address]));
  await eventually('the proxy answers', () => store.keys('t'));
  const kept = keepAlive(store);
  await eventually('the live key is made', () => kept.creations);
  const [{ ID }] = (await server.post('lease/leases')).leases;
  let [secondsLeft, renewals] = [Infinity, 0];
  await eventually('the lease was renewed twice, or has expired', async () => {
    const before = secondsLeft;
    secondsLeft = Number((await server.post('lease/timetolive', { ID })).TTL ?? 0);
    if (secondsLeft > before) renewals++;
    return renewals === 2 || secondsLeft <= 0;
  });
  t.deepEqual([renewals, kept.creations], [2, 1]);
  await server.post('lease/revoke', { ID });
  await eventually('the live key is made again', () => kept.creations === 2);
});

test('a write passes over a learner, and a learner alone is named as the cause', async (t) => {
  const { cluster, server } = await startEtcd(t);
  const learner = await startBeside(t, async ({ host, ports, folder }) => {
    const [peerUrl, clientUrl] = [ports.peer, ports.client].map((port) => `http://${host}:${port}`);
    await server.post('cluster/member/add', { peerURLs: [peerUrl], isLearner: true });
    return [
      ...['--name=learner', `--data-dir=${folder}`, '--initial-cluster-state=existing'],
      `--initial-cluster=n0=http://${host}:${server.seat.ports.peer},learner=${peerUrl}`,
      ...[`--listen-peer-urls=${peerUrl}`, `--initial-advertise-peer-urls=${peerUrl}`],
      ...[`--listen-client-urls=${clientUrl}`, `--advertise-client-urls=${clientUrl}`],
    ];
  });
  const alone = await open(t, cluster.url('', [learner.address]));
  const error = await eventually('the learner answers', () =>
    alone.commit([create('k')]).catch((error) => error.message.includes('not supported for learner') && error),
  );
  t.like(error, { name: 'TRANSIENT', completed: 'no' });
  t.true(await (await open(t, cluster.url('', [learner.address, server.address]))).commit([create('k')]));
});

/** A gRPC server that answers the driver's methods with this status. Without one, it does not have the methods. */
async function startImpostor(t, answer?) {
  const server = new Server();
  const same = (bytes) => bytes;
  for (const method of answer ? ['KV/Range', 'KV/Txn', 'Lease/LeaseGrant', 'Auth/Authenticate'] : [])
    server.register(`/etcdserverpb.${method}`, (_, reply) => reply(answer), same, same, 'unary');
  t.teardown(() => server.forceShutdown());
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', ServerCredentials.createInsecure());
  return `127.0.0.1:${port}`;
}

test('a write passes over a learner of etcd 3.6, and over a gRPC server that is not etcd', async (t) => {
  const { cluster, server } = await startEtcd(t);
  const details = 'etcdserver: rpc not supported for learner';
  const learner = await startImpostor(t, { code: status.FAILED_PRECONDITION, details });
  const strangers = [await startImpostor(t), await startImpostor(t)];
  for (const login of ['', 'app:s3cret@']) {
    const url = cluster.url('', [learner, ...strangers, server.address]).replace('//', `//${login}`);
    t.true(await (await open(t, url)).commit([create('k')]));
  }
  const misled = await open(t, cluster.url('', strangers));
  await t.throwsAsync(misled.get('t', 'k'), { name: 'INITIALIZE', message: /does not implement/ });
});

test('a write passes over an endpoint with a bad certificate, and fails for good only if all have one', async (t) => {
  const [good, bad, client] = [certificate(t), certificate(t), certificate(t)];
  const [sound, untrusted, distrustful] = await Promise.all(
    [
      { ...good, ca: client.cert },
      { ...bad, ca: client.cert },
      { ...good, ca: bad.cert },
    ].map((tls) => startEtcd(t, { tls })),
  );
  const through = (...endpoints) => {
    const addresses = endpoints.map(({ server }) => server.address);
    return open(t, sound.cluster.url(`ca=${good.cert}&cert=${client.cert}&key=${client.key}`, addresses));
  };
  const store = await through(untrusted, distrustful, sound);
  t.true(await store.commit([create('k')]));

  const { message } = await t.throwsAsync((await through(untrusted, distrustful)).keys('t'), { name: 'INITIALIZE' });
  for (const { server } of [untrusted, distrustful]) t.true(message.includes(`${server.address}: TLS failed`), message);

  await sound.cluster.kill();
  await t.throwsAsync(store.keys('t'), { name: 'TRANSIENT', message: /SELF_SIGNED/ });
  await sound.cluster.start();
  t.deepEqual(await store.keys('t'), ['k']);
});
