import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectHttp2, constants } from 'node:http2';
import { createRequire } from 'node:module';
import { connect, createServer } from 'node:net';
import test from 'ava';
import { deferred } from '../../../orb/async/waiting.js';
import { linkService } from '../../../orb/transport/grpc-service.js';
import { GrpcTransport } from '../../../orb/transport/grpc-transport.js';
import { parseAddress } from '../../../orb/wire/address.js';
import { eventually } from '../../system/engines/eventually.js';

/** A listener that echoes each packet, and keeps the links that it accepts. */
async function echoServer(t) {
  const links = [];
  const listener = await new GrpcTransport(undefined).listen('127.0.0.1:0', (connection) => {
    const closed = deferred();
    links.push({ connection, closed: closed.promise });
    return { packet: (bytes) => connection.send(bytes, () => {}), closed: closed.resolve };
  });
  t.teardown(() => listener.close());
  return { links, address: listener.address };
}

/** One HTTP/2 connection that carries several links, as a proxy's does. */
function sharedConnection(t, address) {
  const session = connectHttp2(`http://${address}`).on('error', () => {});
  t.teardown(() => session.destroy());
  return async () => {
    const headers = { ':method': 'POST', ':path': linkService.Open.path, 'content-type': 'application/grpc' };
    const stream = session.request(headers).on('error', () => {});
    const echo = async (text) => {
      const body = linkService.Open.requestSerialize({ data: Buffer.from(text) });
      stream.write(Buffer.concat([Buffer.from([0, 0, 0, 0, body.length]), body]));
      const [reply] = await Promise.race([once(stream, 'data'), once(stream, 'close')]);
      return reply && String(linkService.Open.responseDeserialize(reply.subarray(5)).data);
    };
    await echo('hello');
    return { stream, echo };
  };
}

for (const [how, end] of [
  ['this process aborts', (_stream, { connection }) => connection.abort()],
  ['the peer cancels', (stream) => stream.close(constants.NGHTTP2_CANCEL)],
  ['the peer half-closes', (stream) => stream.end()],
]) {
  test.serial(`a link that ${how} ends alone, and the others on its connection go on`, async (t) => {
    const { links, address } = await echoServer(t);
    const open = sharedConnection(t, address);
    const [ending, staying] = [await open(), await open()];
    end(ending.stream, links[0]);
    await once(ending.stream, 'close');
    t.is(await staying.echo('still here'), 'still here');
    t.is(await (await open()).echo('new'), 'new');
  });
}

test.serial('a link that is not read is reset with its backlog, and the others on its connection go on', async (t) => {
  const { links, address } = await echoServer(t);
  const open = sharedConnection(t, address);
  const [deaf, staying] = [await open(), await open()];
  deaf.stream.pause();
  for (let sent = 0; sent < 64; sent++) links[0].connection.send(Buffer.alloc(256 << 10), () => {});
  await eventually('the backlog has begun to arrive', () => deaf.stream.readableLength > 0);
  links[0].connection.abort();
  await eventually('the link is reset', () => deaf.stream.closed);
  t.is(deaf.stream.rstCode, constants.NGHTTP2_CANCEL);
  t.is(await staying.echo('still here'), 'still here');
});

const closureOf = (address) =>
  new Promise((closed) => new GrpcTransport(undefined).dial(address, { packet() {}, closed }));

test.serial('a malformed address closes its link, and does not throw at the dialler', async (t) => {
  t.regex((await closureOf('no port')).reason, /must be HOST:PORT/);
});

test.serial('a server that hangs up before HTTP/2 has begun closes the link', async (t) => {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  t.teardown(() => server.close());
  await once(server, 'listening');
  t.regex((await closureOf(`127.0.0.1:${server.address().port}`)).reason, /the handshake failed/);
});

test.serial('a link that is aborted while its server is silent leaves no socket', async (t) => {
  const sockets = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => sockets.push(socket.on('error', () => {})));
  t.teardown(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const link = new GrpcTransport(undefined).dial(`127.0.0.1:${server.address().port}`, { packet() {}, closed() {} });
  const socket = await eventually('the dialler speaks', () => sockets.find((each) => each.readableLength > 0));
  link.abort();
  // Only a socket that is closed, and not merely half-closed, answers a write with a reset.
  t.true(await eventually('the socket is reset', () => (socket.write('.'), socket.destroyed), 10_000));
});

test.serial('a closed listener drops a client that keeps its connection open', async (t) => {
  const transport = new GrpcTransport(undefined);
  const listener = await transport.listen('127.0.0.1:0', () => t.fail());
  const socket = connect({ ...parseAddress(listener.address), allowHalfOpen: true }).on('error', () => {});
  await once(socket, 'data');
  listener.close();
  await transport.closed();
  t.true(await eventually('the socket is reset', () => (socket.write('.'), socket.destroyed), 10_000));
});

test('grpc-js is pinned to the version whose experimental and private parts these tests have run', (t) => {
  const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  t.is(dependencies['@grpc/grpc-js'], createRequire(import.meta.url)('@grpc/grpc-js/package.json').version);
});
