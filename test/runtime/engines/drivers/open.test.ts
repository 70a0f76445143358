import { execFile } from 'node:child_process';
import { inspect, promisify } from 'node:util';
import test from 'ava';
import { openStore } from '../../../../runtime/engines/drivers/open.js';
import { parseEngineUrl } from '../../../../runtime/engines/engine-url.js';

const logger = { debug() {}, info() {}, warn() {}, error() {} };
const shown = (value) => inspect(value, { depth: null, showHidden: true, getters: true });

test('a URL gives endpoints, a prefix, a login, TLS files and liveness', (t) => {
  const { login, ...rest } = parseEngineUrl(
    'etcd://a%40b:p:%2F@q@localhost:1,[::1]:2,127.0.0.1/shop/prod/?liveness=30&ca=/c+a.pem&cert=c%20d&key=k',
  );
  t.deepEqual([login.user, login.password()], ['a@b', 'p:/@q']);
  t.deepEqual(rest, {
    scheme: 'etcd',
    endpoints: [
      { host: 'localhost', port: 1 },
      { host: '::1', port: 2 },
      { host: '127.0.0.1', port: 2379 },
    ],
    prefix: '/shop/prod',
    tls: { ca: '/c+a.pem', cert: 'c d', key: 'k' },
    livenessMs: 30_000,
    label: 'etcd://localhost:1,[::1]:2,127.0.0.1/shop/prod',
  });
});

test('a bare URL gets the usual port, prefix and liveness', (t) => {
  t.like(parseEngineUrl('zookeeper://localhost'), {
    endpoints: [{ host: 'localhost', port: 2181 }],
    prefix: '/objectgroup',
    livenessMs: 10_000,
    login: undefined,
    tls: undefined,
  });
});

const mistakes = {
  'localhost:2379': /must be etcd:\/\//,
  'http://u:s3cret@localhost': /must be etcd:\/\//,
  'etcd://u:s3cret@': /endpoint 1/,
  'etcd://u:s3cret': /endpoint 1/,
  'etcd://localhost,localhost:0': /endpoint 2/,
  'etcd://localhost:70000': /endpoint 1/,
  'etcd://u:1/s3cret@localhost': /percent-encode/,
  'etcd://u:1?s3cret@localhost': /percent-encode/,
  'etcd://u:1#s3cret@localhost': /percent-encode/,
  'etcd://u:s3cret%@localhost': /bad percent escape/,
  'etcd://s3cret@localhost': /USER:PASSWORD/,
  'etcd://localhost/a//b': /prefix/,
  'zookeeper://localhost/a/..': /prefix/,
  'etcd://localhost?password=s3cret': /unknown parameter.*liveness, tls/,
  'zookeeper://localhost?ca=file': /takes only: liveness$/,
  'etcd://localhost?liveness=5&liveness=6': /twice/,
  'etcd://localhost?liveness=1': /from 2 to 3600/,
  'etcd://localhost?liveness=soon': /whole seconds/,
  'etcd://localhost?ca=': /no value for ca/,
  'etcd://localhost?tls=false': /tls=true/,
  'etcd://localhost?cert=file': /cert and key together/,
  'etcd://localhost?cert=LICENSE&key=s3cret': /cert file is not in PEM form/,
  'etcd://localhost?ca=s3cret': /ca file cannot be read: ENOENT/,
};
for (const [url, message] of Object.entries(mistakes)) {
  test(`${url} is refused with its cause and without its secret`, async (t) => {
    const error = await t.throwsAsync(openStore(url, logger), { name: 'BAD_PARAM', message });
    t.notRegex(shown(error), /s3cret/);
  });
}

for (const scheme of ['etcd', 'zookeeper']) {
  test(`${scheme} opens without a server, and printing it shows no secret`, async (t) => {
    const url = `${scheme}://ann:s3cret@127.0.0.1:1/app?liveness=7`;
    const coordinator = await openStore(url, logger);
    t.like(coordinator, { label: `${scheme}://127.0.0.1:1/app`, livenessMs: 7000 });
    t.is(coordinator.journals !== undefined, scheme === 'zookeeper');
    t.notRegex(shown([coordinator, parseEngineUrl(url)]), /s3cret/);
    await coordinator.close();
  });
}

test("without ZooKeeper's client, etcd still opens and ZooKeeper gives the install command", async (t) => {
  const hook = `export const resolve = (name, context, next) =>
    next(name, name === 'node-zookeeper-client' ? { ...context, parentURL: 'file:///nowhere/app.js' } : context);`;
  const program = `
    import { register } from 'node:module';
    register(process.argv[1]);
    const { openStore } = await import('./dist/runtime/engines/drivers/open.js');
    console.log((await openStore('etcd://localhost')).label);
    await openStore('zookeeper://localhost').catch((error) => console.log(String(error)));`;
  const args = ['--input-type=module', '-e', program, `data:text/javascript,${encodeURIComponent(hook)}`];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
  t.regex(stdout, /^etcd:\/\/localhost\/objectgroup\nINITIALIZE: .*npm install node-zookeeper-client@/);
});
