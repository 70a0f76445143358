import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { Client, credentials, status as Code } from '@grpc/grpc-js';
import test from 'ava';
import { HEALTH, REFLECTION } from '../../gateway/standard-service.js';
import { ALL, NO_PERMISSION } from '../../index.js';
import { sealOf } from '../../orb/environment/principal.js';
import { parseReference } from '../../orb/object/reference-string.js';
import { GrpcTransport } from '../../orb/transport/grpc-transport.js';
import { formatAddress } from '../../orb/wire/address.js';
import { peerFrames } from '../../runtime/gcs/peers/protocol.js';
import { COMMAND, phoneBookFiles, Project } from '../cli/project.js';
import { follow } from '../cli/walkthrough.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import { orbFor, trailerIn } from '../gateway/plain-client.js';
import { RawLink } from '../orb/transport/raw-link.js';
import { ledger } from '../runtime/security/tls-world.js';

const PAGE = 'docs/guide/security.md';
const project = new Project({ ...phoneBookFiles(), 'package.json': '{ "type": "module" }' }).link();
const read = (file) => readFileSync(join(project.folder, file));
const tlsOf = (holder, authority = 'ca') => ({
  ca: read(`${authority}.pem`),
  ...(holder && { cert: read(`${holder}.pem`), key: read(`${holder}.key`) }),
});

test.before(async () => {
  const [, setUp] = /^```sh\n(.*?)^```$/ms.exec(readFileSync(PAGE, 'utf8'));
  const signed = (name, by, extra = '') =>
    `$new -subj /CN=${name} -out ${name}.pem -keyout ${name}.key -CA ${by}.pem -CAkey ${by}.key ${extra}`;
  project.write({
    'odd.cnf': '[req]\ndistinguished_name=dn\n[dn]\n[odd]\nsubjectAltName=@names\n[names]\nURI=x:y, DNS:z\n',
  });
  const more = [
    '$new -subj /CN=theirs -out theirs.pem -keyout theirs.key -addext basicConstraints=CA:TRUE',
    signed('foreigner', 'theirs'),
    signed('bob', 'ca'),
    signed('localhost', 'ca'),
    signed('odd', 'ca', '-config odd.cnf -extensions odd'),
    signed('elsewhere', 'ca', '-addext subjectAltName=DNS:elsewhere.invalid'),
    signed('local-caller', 'ca', '-addext subjectAltName=IP:127.0.0.1 -addext extendedKeyUsage=clientAuth'),
    '$new -subj /CN=expired -out unsigned.pem -keyout expired.key -addext subjectAltName=IP:127.0.0.1',
    'openssl x509 -in unsigned.pem -CA ca.pem -CAkey ca.key -days -1 -out expired.pem',
  ];
  await project.run('sh', '-ec', setUp + more.join('\n'));
});
test.after.always(() => project.remove());

/** A group of one, in this process. */
async function serve(t, options = {}) {
  const warnings = [];
  const logger = {
    debug() {},
    info() {},
    error: (_, message) => t.fail(message),
    warn: ({ reason }) => warnings.push(reason),
  };
  const { orb, boa } = await orbFor(t, { tls: tlsOf('member'), logger, ...options });
  const [group, servant] = [await boa.create_group(Ledger), ledger()];
  await boa.join(group, servant);
  const text = orb.object_to_string(group);
  const as = async (tls) => {
    const parts = await orbFor(t, { tls });
    return { ...parts, group: Ledger.narrow(parts.orb.string_to_object(text)) };
  };
  return { servant, warnings, as, address: parseReference(text).addresses[0] };
}

function grpcClient(t, address, tls) {
  const secure = tls
    ? credentials.createSsl(tls.ca, tls.key, tls.cert, { checkServerIdentity() {} })
    : credentials.createInsecure();
  const client = new Client(address, secure, {
    'grpc.enable_http_proxy': 0,
    'grpc.ssl_target_name_override': 'member',
  });
  t.teardown(() => client.close());
  const unary = (path, encode, decode, value) =>
    new Promise((resolve, reject) =>
      client.makeUnaryRequest(
        path,
        (each) => Buffer.from(encode(each)),
        decode,
        value,
        (error, result) => (error ? reject(error) : resolve(result)),
      ),
    );
  return {
    call(name, ...values) {
      const operation = Ledger.operations.get(name);
      return unary(
        `/Ledger/${name}`,
        (each) => operation.encodeArguments(each),
        (bytes) => operation.decodeResult(bytes),
        values,
      );
    },
    health() {
      const { path, requestSerialize, responseDeserialize } = HEALTH.definition.Check;
      return unary(path, requestSerialize, responseDeserialize, {});
    },
    async services() {
      const [{ path, requestSerialize, responseDeserialize }] = Object.values(REFLECTION.definition);
      const stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
      const [answer] = await stream.end({ list_services: '' }).toArray();
      return answer.list_services_response.service.map(({ name }) => name);
    },
  };
}

test('the security page does what it says, and a group fails over under TLS', async (t) => {
  Object.assign(project.env, { NODE: process.execPath, COMMAND });
  const started = [];
  await follow(t, PAGE, project, (command) => {
    const direct = command.replace('npx objectgroup', 'exec "$NODE" "$COMMAND"');
    started.push(project.start('sh', '-c', direct.replace(' naming ', ' naming --listen "$OBJECTGROUP_NAMING" ')));
    return started.at(-1);
  });
  const flags = (holder) => `--tls-ca ca.pem --tls-cert ${holder}.pem --tls-key ${holder}.key`.split(' ');
  const second = await project.serving('serve', 'phone-book.ts', '--name', 'directory', ...flags('member'));
  await started[1].signal('SIGKILL');
  const { ended } = project.objectgroup('call', 'directory', 'lookup', 'Smith', ...flags('alice'));
  t.deepEqual(await ended, { code: 0, stdout: '"555-0100"\n', stderr: '' });
  await second.says(/new view.*\n/);
  t.regex(second.stderr, /^objectgroup: warning: new view .*\n$/);
});

for (const [who, tls, message] of [
  ['with no TLS', () => undefined, /the port takes only TLS/],
  ['with no certificate', () => tlsOf(), /the port needs a client certificate/],
  ['whose certificate another authority signed', () => tlsOf('foreigner'), /is not signed by the authority/],
  ['whose certificate has expired', () => tlsOf('expired'), /the client certificate has expired/],
]) {
  test.serial(`a peer ${who} is told so as a caller, a joiner and a gRPC client, and is logged`, async (t) => {
    const { as, address, servant, warnings } = await serve(t);
    const { group, boa } = await as(tls());
    t.is((await t.throwsAsync(group.append('x'), { instanceOf: NO_PERMISSION, message })).completed, 'no');
    await t.throwsAsync(boa.join(group, ledger()), { instanceOf: NO_PERMISSION });
    await t.throwsAsync(grpcClient(t, address, tls()).call('append', 'x'), { code: Code.UNAUTHENTICATED, message });
    t.deepEqual(servant.entries, []);
    t.regex(warnings.join(), message);
  });
}

for (const [what, server, caller, message] of [
  ['has no TLS', () => undefined, () => tlsOf('alice'), /the port does not use TLS/],
  ['is of another authority', () => tlsOf('member'), () => tlsOf('alice', 'theirs'), /server's certificate is not/],
  ['has an expired certificate', () => tlsOf('expired'), () => tlsOf('alice'), /server's certificate .*expired/],
  ['has the certificate of another host', () => tlsOf('elsewhere'), () => tlsOf('alice'), /does not match/],
]) {
  test.serial(`a caller does not trust a server that ${what}`, async (t) => {
    const { boa, orb } = await orbFor(t, { tls: server() });
    const text = orb.object_to_string(await boa.create_group(Ledger));
    const group = Ledger.narrow((await orbFor(t, { tls: caller() })).orb.string_to_object(text));
    await t.throwsAsync(group.append('x'), { instanceOf: NO_PERMISSION, message });
  });
}

test.serial("a caller's certificate cannot pose as a server, even one that names the host", async (t) => {
  for (const holder of ['local-caller', 'localhost']) {
    const { cert, key } = tlsOf(holder);
    const server = createSecureServer({ cert, key }).listen(0, 'localhost');
    t.teardown(() => server.close());
    await once(server, 'listening');
    const host = holder === 'localhost' ? holder : server.address().address;
    const transport = new GrpcTransport(tlsOf('alice'));
    const { denied, reason } = await new Promise((closed) =>
      transport.dial(formatAddress({ host, port: server.address().port }), { packet: () => t.fail(), closed }),
    );
    t.true(denied);
    t.regex(reason, /purpose|names no host/);
  }
});

test.serial('a caller that sends member frames is refused, and the group goes on', async (t) => {
  const { as, address, warnings } = await serve(t);
  const transport = new GrpcTransport(tlsOf('alice'));
  const process = `p${sealOf(transport.tls.self)}`;
  const link = new RawLink(transport, address).hello({ role: 'peer', process, address });
  t.teardown(() => link.abort());
  link.frame(peerFrames.encode({ kind: 'ping', sentAt: 0, leaseMs: 1000 }));
  while (!link.answer) await setImmediate();
  t.is(await (await as(tlsOf('alice'))).group.append('x'), 1);
  t.is(link.heard.length, 1);
  t.deepEqual(warnings, [link.answer.reason]);
  t.regex(link.answer.reason, /"alice" may not link as a member/);
});

test.serial('the hook is given the certificate, and decides for gRPC clients and for reflection too', async (t) => {
  const peers = new Map();
  const authorize = ({ peer, operation }) => {
    peers.set(peer.name, peer);
    return peer.server || (peer.name === 'alice' && operation === 'size');
  };
  const { as, address } = await serve(t, { authorize });
  const second = await as(tlsOf('member'));
  await second.boa.join(second.group, ledger());
  await second.group.$with({ style: ALL }).append('x');
  const [alice, bob, odd] = ['alice', 'bob', 'odd'].map((holder) => grpcClient(t, address, tlsOf(holder)));
  const error = await t.throwsAsync(alice.call('append', 'y'), { code: Code.PERMISSION_DENIED });
  t.deepEqual([trailerIn(error, 'exception'), trailerIn(error, 'completed')], ['NO_PERMISSION', 'no']);
  t.is(await alice.call('size'), 1);
  for (const client of [bob, odd]) await t.throwsAsync(client.call('size'), { code: Code.PERMISSION_DENIED });
  t.true((await alice.services()).includes('Ledger'));
  t.false((await bob.services()).includes('Ledger'));
  t.like(await bob.health(), { status: 1 });

  const fingerprint = createHash('sha256')
    .update(new X509Certificate(read('member.pem')).raw)
    .digest('hex');
  t.deepEqual(peers.get('member'), { name: 'member', altNames: ['IP Address:127.0.0.1'], fingerprint, server: true });
  t.deepEqual([peers.get('odd').server, peers.get('odd').altNames.length], [false, 1]);
});

test.serial('with anonymous, a caller needs no certificate to call, and a bad one is still refused', async (t) => {
  const { as, address } = await serve(t, { tls: { ...tlsOf('member'), anonymous: true } });
  const { group, boa } = await as(tlsOf());
  t.is(await group.append('x'), 1);
  t.is(await grpcClient(t, address, tlsOf()).call('size'), 1);
  await t.throwsAsync(boa.destroy_group(group), {
    instanceOf: NO_PERMISSION,
    message: /no certificate may not destroy/,
  });
  await t.throwsAsync((await as(tlsOf('foreigner'))).group.size(), { instanceOf: NO_PERMISSION });
});
