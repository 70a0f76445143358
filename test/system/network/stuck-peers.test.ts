import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import test from 'ava';
import { deferred } from '../../../orb/async/waiting.js';
import { linkService } from '../../../orb/transport/grpc-service.js';
import { GrpcTransport } from '../../../orb/transport/grpc-transport.js';
import { parseAddress } from '../../../orb/wire/address.js';
import { Project, vacantAddress } from '../../cli/project.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { clientOf, orbFor } from '../../gateway/plain-client.js';
import { eventually } from '../engines/eventually.js';

/** Hosts a group, calls the naming services that it is given, and shuts down on SIGUSR2. It never calls `exit`. */
const MEMBER = `
  import { readFileSync, readdirSync, readlinkSync } from 'node:fs';
  import { init } from 'objectgroup';
  import { Probe } from './node_modules/objectgroup/dist/test/fixtures/gen/probe.js';
  import { ScriptedProbe } from './node_modules/objectgroup/dist/test/fixtures/probe-servant.js';
  const [secure, metrics, ...targets] = process.argv.slice(2);
  const cert = readFileSync('cert.pem');
  const tls = secure === 'true' ? { ca: cert, cert, key: readFileSync('key.pem') } : undefined;
  const isSocket = (fd) => { try { return readlinkSync('/proc/self/fd/' + fd).startsWith('socket:'); } catch {} };
  const sockets = () => readdirSync('/proc/self/fd').filter(isSocket).length;
  const before = sockets();
  const member = await init({ tls, metrics });
  const { view } = await member.boa.join(await member.boa.create_group(Probe), new ScriptedProbe());
  const callers = await Promise.all(targets.map((naming) => init({ tls, naming })));
  for (const { naming } of callers) naming.list().catch(() => {});
  process.once('SIGUSR2', async () => {
    await Promise.all([member, ...callers].map(({ orb }) => orb.shutdown()));
    console.log('sockets left: ' + (sockets() - before));
  });
  console.log('at ' + view.members[0].address);
`;

/** A listener that accepts nothing, and whose queue has room for one more connection. Any after that stay half-open. */
async function nearlyFullListener(t, project) {
  const script = `const server = net.createServer().listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
    fs.writeSync(1, server.address().port + '\\n');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  })`;
  const [, port] = await project.start(process.execPath, '-e', script).says(/(\d+)\n/);
  await once(hold(t, connect(Number(port), '127.0.0.1')), 'connect');
  return `127.0.0.1:${port}`;
}

function hold(t, socket) {
  t.teardown(() => socket.destroy());
  return socket.on('error', () => {});
}

for (const secure of [false, true]) {
  test(`a shutdown ${secure ? 'under' : 'without'} TLS closes every stuck connection, and the process exits`, async (t) => {
    const project = new Project({ 'member.mjs': MEMBER }).link();
    t.teardown(() => project.remove());
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=member';
    const files = '-addext subjectAltName=IP:127.0.0.1 -out cert.pem -keyout key.pem';
    await project.run('openssl', ...`${request} ${files}`.split(' '));
    const dialled = [];
    const silent = createServer({ allowHalfOpen: true }, (socket) => dialled.push(hold(t, socket)));
    t.teardown(() => silent.close());
    await once(silent.listen(0, '127.0.0.1'), 'listening');
    const targets = [`127.0.0.1:${silent.address().port}`, await nearlyFullListener(t, project)];
    const metrics = await vacantAddress();
    const member = project.start(process.execPath, 'member.mjs', String(secure), metrics, ...targets);
    const [, address] = await member.says(/^at (\S+)\n/m);

    const [cert, key] = ['cert.pem', 'key.pem'].map((name) => readFileSync(join(project.folder, name)));
    for (const port of [address, metrics].map((each) => ({ ...parseAddress(each), allowHalfOpen: true }))) {
      await once(hold(t, connect(port)), 'connect');
      // The start of a TLS handshake, or of a request.
      hold(t, connect(port)).write(secure ? Uint8Array.of(0x16, 3, 1) : 'P');
      if (secure) await once(hold(t, connectTls({ ...port, ca: cert, cert, key })), 'secureConnect');
    }
    await eventually('the member has begun a handshake', () => dialled.some((socket) => socket.readableLength > 0));
    t.like(await member.signal('SIGUSR2'), { code: 0, stdout: `at ${address}\nsockets left: 0\n` });
  });
}

test('a shutdown does not wait for ever for a gateway call', async (t) => {
  const [begun, events] = [deferred(), []];
  const note = ({ event }) => events.push(event);
  const { boa, orb } = await orbFor(t, { logger: { debug() {}, info() {}, warn: note, error: note } });
  const released = deferred();
  const servant = new ScriptedProbe({ run: () => (begun.resolve(), released.promise) });
  const { call } = clientOf(t, await boa.join(await boa.create_group(Probe), servant));
  const outcome = call(Probe, 'run', ['x']).catch(() => {});
  await begun.promise;
  const shutdown = orb.shutdown();
  await eventually('the wait has ended', () => events.includes('gateway.drain-timeout'));
  released.resolve();
  await t.notThrowsAsync(Promise.all([shutdown, outcome]));
});

test('a connection whose peer has stopped is dropped after its link is aborted, and one that reads is kept', async (t) => {
  const links = [];
  const listener = await new GrpcTransport(undefined).listen('127.0.0.1:0', (connection) => {
    links.push(connection);
    return { packet() {}, closed() {} };
  });
  t.teardown(() => listener.close());
  const headers = { ':method': 'POST', ':path': linkService.Open.path, 'content-type': 'application/grpc' };
  const reader = connectHttp2(`http://${listener.address}`).on('error', () => {});
  t.teardown(() => reader.destroy());
  reader.request(headers).on('error', () => {});
  (await eventually('the first link is accepted', () => links[0])).abort();

  const project = new Project();
  t.teardown(() => project.remove());
  const script = `const session = http2.connect('http://${listener.address}', { settings: { initialWindowSize: 1 << 30 } });
    session.on('connect', () => session.setLocalWindowSize(1 << 30)).request(${JSON.stringify(headers)})`;
  const peer = project.start(process.execPath, '-e', script);
  const link = await eventually('the second link is accepted', () => links[1]);
  process.kill(peer.pid, 'SIGSTOP');
  let written = 0;
  for (let sent = 0; sent < 128; sent++) link.send(Buffer.alloc(256 << 10), () => written++);
  await eventually('the backlog has begun to leave', () => written > 0);
  const port = parseAddress(listener.address).port.toString(16).toUpperCase().padStart(4, '0');
  const established = new RegExp(`^ *\\d+: \\w+:${port} \\w+:\\w+ 01 `, 'gm');
  const connections = () => readFileSync('/proc/net/tcp', 'utf8').match(established)?.length;
  t.is(connections(), 2);
  link.abort();
  await eventually('one connection is left', () => connections() === 1);
  await new Promise((resolve, reject) => reader.ping((error) => (error ? reject(error) : resolve())));
});
