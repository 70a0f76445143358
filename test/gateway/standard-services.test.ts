import { on } from 'node:events';
import { status as Code } from '@grpc/grpc-js';
import test from 'ava';
import { HEALTH, REFLECTION } from '../../gateway/standard-service.js';
import { deferred } from '../../orb/async/waiting.js';
import { fileDescriptorOf, grpcServiceOf } from '../../orb/marshal/proto/service.js';
import { Counter, Probe } from '../fixtures/gen/probe.js';
import { ScriptedProbe, Tally } from '../fixtures/probe-servant.js';
import { groupOf, trailerIn } from './plain-client.js';

const [SERVING, NOT_SERVING, SERVICE_UNKNOWN] = [1, 2, 3];

async function check({ send }, service) {
  const { path, requestSerialize, responseDeserialize } = HEALTH.definition.Check;
  return responseDeserialize(await send(path, requestSerialize({ service }))).status;
}

function nextOf(t, stream) {
  const messages = on(stream, 'data');
  stream.on('error', () => undefined);
  t.teardown(() => stream.cancel());
  return async () => (await messages.next()).value[0];
}

function reflect(t, { client }, version) {
  const { requestSerialize, responseDeserialize } = REFLECTION.definition.ServerReflectionInfo;
  const path = `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`;
  const stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
  const next = nextOf(t, stream);
  return (request) => (stream.write(request), next());
}

test.serial('health is told for the process and for each service', async (t) => {
  const [member] = await groupOf(t);
  t.deepEqual([await check(member, ''), await check(member, 'Probe')], [SERVING, SERVING]);
  t.is((await t.throwsAsync(check(member, 'Counter'))).code, Code.NOT_FOUND);
  await member.membership.leave();
  t.deepEqual([await check(member, ''), await check(member, 'Probe')], [NOT_SERVING, NOT_SERVING]);
});

test.serial('a member that is still taking its state is not serving, and refuses calls at once', async (t) => {
  const [taking, release] = [deferred(), deferred()];
  const [donor] = await groupOf(t);
  await donor.call(Probe, 'run', ['x']);
  const [joiner] = await groupOf(t, [new Tally()]);
  const joined = joiner.boa.join(donor.group, new ScriptedProbe({ took: () => (taking.resolve(), release.promise) }));
  await taking.promise;
  const services = () => Promise.all(['', 'Probe', 'Counter'].map((service) => check(joiner, service)));
  t.deepEqual(await services(), [NOT_SERVING, NOT_SERVING, SERVING]);
  const error = await t.throwsAsync(joiner.call(Probe, 'run', ['y']));
  t.deepEqual([error.code, trailerIn(error, 'completed')], [Code.UNAVAILABLE, 'no']);
  release.resolve();
  await joined;
  t.deepEqual(await services(), [SERVING, SERVING, SERVING]);
});

test.serial('a watcher follows a service as it comes and goes', async (t) => {
  const [{ client, boa }] = await groupOf(t);
  const { path, requestSerialize, responseDeserialize } = HEALTH.definition.Watch;
  const next = nextOf(
    t,
    client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, { service: 'Counter' }),
  );
  t.is((await next()).status, SERVICE_UNKNOWN);
  const membership = await boa.join(await boa.create_group(Counter), new Tally());
  let { status } = await next();
  if (status === NOT_SERVING) ({ status } = await next());
  t.is(status, SERVING);
  await membership.leave();
  t.is((await next()).status, NOT_SERVING);
});

for (const version of ['v1', 'v1alpha']) {
  test.serial(`reflection ${version} lists and describes the services that are there now`, async (t) => {
    const [member] = await groupOf(t);
    const ask = reflect(t, member, version);
    const list = async () => (await ask({ list_services: '' })).list_services_response.service.map(({ name }) => name);
    t.deepEqual(await list(), ['Probe', HEALTH.name, REFLECTION.name]);

    const file = Buffer.from(fileDescriptorOf(grpcServiceOf(Probe)));
    const symbols = ['Probe', 'Probe.run', 'ProbeMessages.Refused'].map((name) => ({ file_containing_symbol: name }));
    for (const request of [...symbols, { file_by_filename: 'Probe.proto' }]) {
      t.deepEqual((await ask(request)).file_descriptor_response.file_descriptor_proto, [file]);
    }
    for (const request of [{ file_containing_symbol: 'Probe.nope' }, { file_by_filename: 'nope.proto' }]) {
      t.is((await ask(request)).error_response.error_code, Code.NOT_FOUND);
    }
    t.is((await ask({})).error_response.error_code, Code.INVALID_ARGUMENT);

    await member.boa.join(await member.boa.create_group(Counter), new Tally());
    await member.membership.leave();
    t.deepEqual(await list(), ['Counter', HEALTH.name, REFLECTION.name]);
  });
}
