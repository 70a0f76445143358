import { readFileSync } from 'node:fs';
import test from 'ava';
import { HEALTH } from '../../gateway/standard-service.js';
import { phoneBookFiles, Project } from '../cli/project.js';
import { clientOf, trailerIn } from '../gateway/plain-client.js';

const PYTHON = '/usr/bin/python3';

const DOOMED = `import PhoneBook from './phone-book.js';
  export default class extends PhoneBook {
    install(key, value) {
      if (key === 'fatal') process.kill(process.pid, 'SIGKILL');
      super.install(key, value);
    }
  }`;

const WORDY = `import PhoneBook from './phone-book.js';
  export default class extends PhoneBook {
    remove() { throw new Error('é'.repeat(50000)); }
  }`;

/** Knows no message of the directory's or the health service's until reflection tells it. */
const EXPLORER = `
import sys, grpc
from google.protobuf import descriptor_pool, message_factory
from reflection_pb2 import ServerReflectionRequest as Ask, ServerReflectionResponse as Answer

def pem(name): return open(name, 'rb').read()
credentials = grpc.ssl_channel_credentials(pem('ca.pem'), pem('host.key'), pem('host.pem'))
channel = grpc.secure_channel(sys.argv[1], credentials, [('grpc.enable_http_proxy', 0)])
path = '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo'
def ask(**question):
    [answer] = channel.stream_stream(path, Ask.SerializeToString, Answer.FromString)(iter([Ask(**question)]), timeout=30)
    return answer

pool = descriptor_pool.DescriptorPool()
for service in ask(list_services='').list_services_response.service:
    pool.AddSerializedFile(ask(file_containing_symbol=service.name).file_descriptor_response.file_descriptor_proto[0])
    print(pool.FindServiceByName(service.name).full_name)

def call(service_name, name, **fields):
    method = pool.FindServiceByName(service_name).FindMethodByName(name)
    Request, Response = map(message_factory.MessageFactory(pool).GetPrototype, [method.input_type, method.output_type])
    rpc = channel.unary_unary(f'/{service_name}/{name}', Request.SerializeToString, Response.FromString)
    try:
        return rpc(Request(**fields), timeout=30)
    except grpc.RpcError as error:
        return error.code().name, dict(error.trailing_metadata()).get('objectgroup-exception')

print(call('grpc.health.v1.Health', 'Check', service='Directory').status)
call('Directory', 'install', key='k', value={'number_value': 1.5})
print(call('Directory', 'lookup', key='k').value.number_value)
print(*call('Directory', 'lookup', key='k' * 4000))
print(*call('Directory', 'lookup', key='k' * 40000))
print(*call('Directory', 'remove', key='k'))
`;

function projectFor(t) {
  const project = new Project({
    ...phoneBookFiles(),
    'client.py': readFileSync('samples/python-client/client.py'),
    'status.proto': readFileSync('samples/python-client/status.proto'),
    'reflection.proto': readFileSync('gateway/reflection.proto'),
    'doomed.ts': DOOMED,
    'wordy.ts': WORDY,
    'explorer.py': EXPLORER,
  });
  t.teardown(() => project.remove());
  return project;
}

async function threeMembers(t, firstModule) {
  const project = projectFor(t);
  await project.objectgroup('idl', 'directory.idl', '-o', 'gen', '--proto').ended;
  await project.run('protoc', '-Igen', '-I.', '--python_out=.', 'directory.proto', 'status.proto');
  await project.startNaming();
  const members = [];
  for (const module of [firstModule, 'phone-book.ts', 'phone-book.ts']) {
    members.push(await project.serving('serve', module, '--name', 'directory'));
  }
  const client = (at, ...words) =>
    project.start(PYTHON, 'client.py', at.map(({ address }) => address).join(), ...words).ended;
  return { members, client };
}

test.serial(
  'Python writes to and reads from a group, and its retry at another member after a kill runs once',
  async (t) => {
    const { members, client } = await threeMembers(t, 'phone-book.ts');
    const [first, second, third] = members;
    const install = ['install', 'J. Smith', '555-0100', '--key', 'smith-1'];
    t.deepEqual(await client([first], ...install), { code: 0, stdout: '', stderr: '' });
    t.like(await client([third], 'lookup', 'J. Smith'), { code: 0, stdout: '555-0100\n' });
    t.like(await client([second], 'lookup', 'Nobody'), { code: 1, stderr: "no entry for 'Nobody'\n" });
    await first.signal('SIGKILL');
    t.like(await client(members, ...install), { code: 0 });
    t.like(await client([third], 'installs'), { code: 0, stdout: '1\n' });
  },
);

test.serial('a call whose member dies while running it is retried by Python, and runs once', async (t) => {
  const { members, client } = await threeMembers(t, 'doomed.ts');
  const { code, stderr } = await client(members, 'install', 'fatal', '555-0199');
  t.is(code, 0);
  t.regex(stderr, /^UNAVAILABLE; trying the next member/);
  t.like(await client(members, 'lookup', 'fatal'), { stdout: '555-0199\n' });
  t.like(await client(members, 'installs'), { stdout: '1\n' });
});

test.serial('a member that is cut off says so, and refuses all but local reads', async (t) => {
  const { members, client } = await threeMembers(t, 'phone-book.ts');
  const [alone, ...others] = members;
  const { send } = clientOf(t, { view: { members: [alone], rank: 0 } });
  const { path, responseDeserialize } = HEALTH.definition.Check;
  for (const other of others) process.kill(other.pid, 'SIGSTOP');
  await alone.says(/cut off/);
  t.is(responseDeserialize(await send(path, [])).status, 2);
  const error = await t.throwsAsync(send('/Directory/installs', []), { message: /UNAVAILABLE.*cut off/ });
  t.is(trailerIn(error, 'completed'), 'no');
  await t.notThrowsAsync(send('/Directory/installs', [], { 'objectgroup-local': 'true' }));
  for (const other of others) process.kill(other.pid, 'SIGCONT');
  t.like(await client([alone], 'installs'), { code: 0, stdout: '0\n' });
});

test.serial('under TLS, Python calls by reflection alone, and even the largest errors reach it', async (t) => {
  const project = projectFor(t);
  const certify = (name, ...extra) => {
    const request = `req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=${name} -keyout ${name}.key -out ${name}.pem`;
    return project.run('openssl', ...request.split(' '), ...extra);
  };
  await certify('ca');
  await certify('host', '-CA', 'ca.pem', '-CAkey', 'ca.key', '-addext', 'subjectAltName=IP:127.0.0.1');
  await project.run('protoc', '--python_out=.', 'reflection.proto');
  const tls = ['--tls-ca', 'ca.pem', '--tls-cert', 'host.pem', '--tls-key', 'host.key'];
  await project.startNaming(...tls);
  const { address } = await project.serving('serve', 'wordy.ts', '--name', 'directory', ...tls);
  t.deepEqual((await project.run(PYTHON, 'explorer.py', address)).trim().split('\n'), [
    'Directory',
    'grpc.health.v1.Health',
    'grpc.reflection.v1.ServerReflection',
    '1',
    '1.5',
    'FAILED_PRECONDITION NO_SUCH_ENTRY',
    'FAILED_PRECONDITION NO_SUCH_ENTRY',
    'UNKNOWN UNKNOWN',
  ]);
});
