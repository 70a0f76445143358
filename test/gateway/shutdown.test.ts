import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import { Client, credentials, status as Code } from '@grpc/grpc-js';
import test from 'ava';
import { HEALTH } from '../../gateway/standard-service.js';
import { deferred } from '../../orb/async/waiting.js';
import { Probe } from '../fixtures/gen/probe.js';
import { ScriptedProbe } from '../fixtures/probe-servant.js';
import { eventually } from '../system/engines/eventually.js';
import { groupOf, trailerIn } from './plain-client.js';

const [SERVING, NOT_SERVING] = [1, 2];
const run = Probe.operations.get('run');

function framed(body) {
  const header = Buffer.alloc(5);
  header.writeUInt32BE(body.length, 1);
  return Buffer.concat([header, body]);
}

/** A bare HTTP/2 connection, which shows what a gRPC client hides. */
function connectionTo(t, { membership: { view } }) {
  const session = connect(`http://${view.members[view.rank].address}`).on('error', () => {});
  t.teardown(() => session.destroy());
  const open = (path, headers = {}) => {
    const stream = session.request({
      ':method': 'POST',
      ':path': path,
      'content-type': 'application/grpc',
      ...headers,
    });
    let status;
    for (const event of ['response', 'trailers']) stream.on(event, (fields) => (status ??= fields['grpc-status']));
    const ended = new Promise((resolve) => stream.on('error', () => {}).on('close', () => resolve(Number(status))));
    return { stream: stream.resume(), ended };
  };
  return { session, open };
}

async function heldGroup(t, size) {
  const [begun, release] = [deferred(), deferred()];
  const script = { run: () => (begun.resolve(), release.promise.then(() => 'done')) };
  const members = await groupOf(
    t,
    Array.from({ length: size }, () => new ScriptedProbe(script)),
  );
  t.teardown(() => release.resolve());
  return { member: members[0], begun: begun.promise, release: release.resolve };
}

for (const size of [1, 3]) {
  test(`a member of ${size} that shuts down finishes the calls in flight, and refuses new ones`, async (t) => {
    const { member, begun, release } = await heldGroup(t, size);
    const { session } = connectionTo(t, member);
    const inFlight = Array.from({ length: 20 }, () => member.call(Probe, 'run', ['x']));
    await begun;
    // The health check shares the connection, so by its answer every call has arrived.
    const { path, requestSerialize, responseDeserialize } = HEALTH.definition.Check;
    const health = async () => responseDeserialize(await member.send(path, requestSerialize({}))).status;
    t.is(await health(), SERVING);

    const shutdown = member.orb.shutdown();
    t.is((await once(session, 'goaway'))[0], constants.NGHTTP2_NO_ERROR);
    await once(session, 'close');
    t.is(await health(), NOT_SERVING);
    const error = await t.throwsAsync(member.call(Probe, 'run', ['late']), { code: Code.UNAVAILABLE });
    t.is(trailerIn(error, 'completed'), 'no');
    release();
    t.deepEqual(await Promise.all(inFlight), Array(20).fill('done'));
    await shutdown;
  });
}

for (const policy of ['pick_first', 'round_robin']) {
  test.serial(`a ${policy} client that knows every member loses no call when one shuts down`, async (t) => {
    const members = await groupOf(t, [new ScriptedProbe(), new ScriptedProbe()]);
    const addresses = members.map(({ membership: { view } }) => view.members[view.rank].address);
    const client = new Client(`ipv4:${addresses.join()}`, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
      'grpc.service_config': JSON.stringify({ loadBalancingConfig: [{ [policy]: {} }] }),
    });
    t.teardown(() => client.close());
    const [sent, failures] = [[], []];
    let calling = true;
    const callers = Array.from({ length: 8 }, async () => {
      while (calling) {
        const text = `call ${sent.length}`;
        sent.push(text);
        const request = run.encodeArguments([text]);
        const error = await new Promise((done) =>
          client.makeUnaryRequest('/Probe/run', Buffer.from, Buffer.from, request, done),
        );
        if (error) failures.push(error.message);
      }
    });
    t.teardown(() => (calling = false));
    await eventually('calls are being served', () => sent.length > 32);
    await members[0].orb.shutdown();
    calling = false;
    await Promise.all(callers);
    t.deepEqual(failures, []);
    t.deepEqual(members[1].servant.log.toSorted(), sent.toSorted());
  });
}

test('a call that comes during a slow shutdown is refused within its deadline, and does not run', async (t) => {
  const { member, begun, release } = await heldGroup(t, 1);
  const inFlight = member.call(Probe, 'run', ['x']);
  await begun;
  const shutdown = member.orb.shutdown();
  const late = member.call(Probe, 'run', ['late'], {}, { deadline: Date.now() + 1900 });
  t.is(trailerIn(await t.throwsAsync(late, { code: Code.UNAVAILABLE }), 'completed'), 'no');
  release();
  await Promise.all([inFlight, shutdown]);
  t.false(member.servant.log.includes('late'));
});

test('a watcher hears NOT_SERVING before GOAWAY, and a request that is half sent is served', async (t) => {
  const [member] = await groupOf(t);
  const { session, open } = connectionTo(t, member);
  const request = framed(run.encodeArguments(['x']));
  const call = open('/Probe/run');
  call.stream.write(request.subarray(0, 3));
  const { path, requestSerialize, responseDeserialize } = HEALTH.definition.Watch;
  const watch = open(path);
  const heard = [];
  watch.stream.on('data', (bytes) => heard.push(responseDeserialize(bytes.subarray(5)).status));
  session.once('goaway', () => heard.push('GOAWAY'));
  await once(watch.stream.end(framed(requestSerialize({}))), 'data');

  const shutdown = member.orb.shutdown();
  await once(session, 'goaway');
  t.deepEqual(heard, [SERVING, NOT_SERVING, 'GOAWAY']);
  call.stream.end(request.subarray(3));
  t.deepEqual([await call.ended, await watch.ended], [Code.OK, Code.OK]);
  t.deepEqual(member.servant.log, ['x']);
  await shutdown;
});

test.serial('a deadline beyond 32 bits of milliseconds does not expire at once', async (t) => {
  const [member] = await groupOf(t);
  const { open } = connectionTo(t, member);
  // Just over 2^31 ms, 30 days, 2^32 ms exactly, and the most that gRPC can say.
  for (const timeout of ['2147484S', '43200M', '4294967296m', '99999999H']) {
    const call = open('/Probe/run', { 'grpc-timeout': timeout });
    call.stream.end(framed(run.encodeArguments([timeout])));
    t.is(await call.ended, Code.OK, timeout);
  }
});
