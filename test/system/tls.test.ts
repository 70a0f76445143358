import test from 'ava';
import { phoneBookFiles, Project } from '../cli/project.js';

const project = new Project(phoneBookFiles());
const flags = (holder, authority = 'ours') =>
  `--tls-ca ${authority}.pem --tls-cert ${holder}.pem --tls-key ${holder}.key`.split(' ');
const call = (...words) => project.objectgroup('call', 'directory', ...words).ended;

function certify(name, extra = '') {
  const request = `req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=${name} -keyout ${name}.key -out ${name}.pem`;
  return project.run('openssl', ...`${request} ${extra}`.trim().split(' '));
}

test.before(async () => {
  for (const authority of ['ours', 'theirs']) {
    await certify(authority);
    await certify(
      `${authority}-host`,
      `-CA ${authority}.pem -CAkey ${authority}.key -addext subjectAltName=IP:127.0.0.1`,
    );
  }
  await project.startNaming(...flags('ours-host'));
});
test.after.always(() => project.remove());

test.serial('a group forms, moves its state and fails over under TLS, with no warning but of the crash', async (t) => {
  const serve = () => project.serving('serve', 'phone-book.ts', '--name', 'directory', ...flags('ours-host'));
  const first = await serve();
  await call('install', 'key', 'secret', ...flags('ours-host'));
  const second = await serve();
  await first.signal('SIGKILL');
  t.deepEqual(await call('lookup', 'key', ...flags('ours-host')), { code: 0, stdout: '"secret"\n', stderr: '' });
  await second.says(/new view.*\n/);
  t.regex(second.stderr, /^objectgroup: warning: new view .*\n$/);
});

for (const [who, words] of [
  ['with no TLS', []],
  ['whose certificate another authority signed', flags('theirs-host')],
  ['that trusts another authority', flags('ours-host', 'theirs')],
]) {
  test(`a caller ${who} is turned away, with one line that points at TLS`, async (t) => {
    const { code, stdout, stderr } = await call('lookup', 'key', ...words);
    t.deepEqual({ code, stdout }, { code: 1, stdout: '' });
    t.regex(stderr, /^objectgroup: TRANSIENT: .*(TLS|certificate).*\n$/i);
  });
}
