import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { inspect, promisify } from 'node:util';
import test from 'ava';
import { init } from '../../../index.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { RecordingLedger } from '../../fixtures/ledger-servant.js';
import { open } from './driver-fixtures.js';
import { eventually } from './eventually.js';
import { startCluster } from './servers.js';

const COMMAND = 'dist/cli/main.js';
const PASSWORD = 's3cret';

const ledger = () => new RecordingLedger({ record() {}, randomDelay: async () => {} });
const node = (...args) => promisify(execFile)(process.execPath, args, { timeout: 240_000 });
const withPassword = (url) => url.replace('//', `//ann:${PASSWORD}@`).replace('/test/', '/guarded/');

async function start(t, engine, log = []) {
  const record = (...entry) => log.push(entry);
  const logger = { debug: record, info: record, warn: record, error: record };
  // These ORBs share an event loop, whose stalls are not what is tested here.
  const parts = await init({ engine, logger, failureTimeoutMs: 10_000 });
  t.teardown(() => parts.orb.shutdown());
  return parts;
}

function launch(t, ...args) {
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  const member = { child, output: '' };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (member.output += text));
  t.teardown(() => child.kill('SIGKILL'));
  return member;
}

for (const kind of ['etcd', 'zookeeper']) {
  let cluster;
  test.before(`start ${kind}`, async () => void (cluster = await startCluster(kind)));
  test.after.always(`stop ${kind}`, () => cluster?.dispose());

  test.serial(`${kind}: names are bound, listed and unbound with no naming process`, async (t) => {
    const url = cluster.url();
    const [a, b] = [await start(t, url), await start(t, url)];
    const group = await a.boa.create_group(Ledger);
    await (await a.naming.bind_new_context('shop')).bind('orders', group);
    await a.naming.bind_new_context('shop/empty');
    await t.throwsAsync(b.naming.bind('shop/orders', group), { message: /already bound/ });
    await t.throwsAsync(b.naming.unbind('shop'), { message: /not empty/ });
    t.deepEqual(await b.naming.list('shop'), [
      { name: 'empty', type: 'context' },
      { name: 'orders', type: 'object' },
    ]);
    await b.boa.join(await b.naming.resolve('shop/orders'), ledger());
    await b.naming.rebind('shop/orders', group);
    t.is(await (await a.naming.resolve('shop/orders', Ledger)).append('x'), 1);
    for (const name of ['shop/orders', 'shop/empty', 'shop']) await b.naming.unbind(name);
    t.deepEqual(await a.naming.list(), []);
    await t.throwsAsync(a.naming.resolve('shop/orders'), { message: /not bound/ });
  });

  test.serial(`${kind}: processes that race to serve one name make one group`, async (t) => {
    const url = cluster.url();
    const racers = await Promise.all([1, 2, 3, 4, 5].map(() => start(t, url)));
    await Promise.all(racers.map(({ naming }) => naming.serve('deep/down/ledger', ledger())));
    const group = await racers[0].naming.resolve('deep/down/ledger', Ledger);
    t.is((await group.$collect('all').append('x')).length, 5);
  });

  test.serial(`${kind}: a reference outlives its members, and neither it nor a log holds the password`, async (t) => {
    const log = [];
    const url = withPassword(cluster.url());
    const [first, second, caller] = [await start(t, url, log), await start(t, url, log), await start(t, url, log)];
    const { group } = await first.naming.serve('ledger', ledger());
    await Ledger.narrow(group).append('x');
    const text = first.orb.object_to_string(group);
    await second.naming.serve('ledger', ledger());
    await first.orb.shutdown();
    t.deepEqual(await Ledger.narrow(caller.orb.string_to_object(text)).items(), ['x']);

    const decoded = Buffer.from(text.split(':')[2], 'base64url').toString('latin1');
    t.regex(decoded, /Ledger/);
    const shown = inspect([text, decoded, log, group, second], { depth: null, maxArrayLength: null });
    t.true(shown.includes(cluster.servers[0].address));
    t.false(shown.includes(PASSWORD));
  });

  test.serial(`${kind}: the serve and call commands take --engine, and print no password`, async (t) => {
    const engine = ['--engine', withPassword(cluster.url())];
    const serve = () =>
      launch(t, COMMAND, 'serve', 'samples/directory/phone-book.ts', '--name', 'book', '-v', ...engine);
    const members = [serve(), serve()];
    await eventually('both serve', () => members.every(({ output }) => output.includes('serving book')));
    await node(COMMAND, 'call', 'book', 'install', 'Ann', '"555"', ...engine);
    members[0].child.kill('SIGTERM');
    t.deepEqual(await once(members[0].child, 'exit', { signal: AbortSignal.timeout(60_000) }), [0, null]);
    t.is((await node(COMMAND, 'call', 'book', 'lookup', 'Ann', ...engine)).stdout, '"555"\n');
    const { stderr } = await t.throwsAsync(node(COMMAND, 'call', 'nobody', 'lookup', 'Ann', ...engine));
    t.regex(stderr, /"nobody" is not bound/);
    t.false([stderr, ...members.map(({ output }) => output)].join().includes(PASSWORD));
  });

  test.serial(`${kind}: the demo passes`, async (t) => {
    const { stdout } = await node('--import', 'tsx', 'samples/demo.ts', '--engine', cluster.url());
    t.regex(stdout, /Every check passed/);
  });

  test(`${kind}: a dead group is cleaned away with its name, views and journal, and a live one is not`, async (t) => {
    const url = cluster.url('liveness=3');
    const policy = { toolkit: kind === 'zookeeper' ? 'groupz' : 'direct' };
    const program = `
      import { init } from './dist/index.js';
      import { RecordingLedger } from './dist/test/fixtures/ledger-servant.js';
      const { naming } = await init({ engine: process.argv[1] });
      const ledger = () => new RecordingLedger({ record() {}, randomDelay: async () => {} });
      for (const servant of [ledger(), ledger()]) await naming.serve('doomed', servant, ${JSON.stringify(policy)});
      console.log('serving');`;
    const doomed = launch(t, '--input-type=module', '-e', program, url);
    const { naming } = await start(t, url);
    for (let count = 0; count < 3; count++) await naming.serve('living', ledger(), policy);
    await eventually('the other group serves', () => doomed.output.includes('serving'));

    const store = await open(t, url);
    const stored = async () => {
      const lists = [naming.list(), store.keys('groups'), store.keys('views'), store.keys('processes')];
      return (await Promise.all(store.journals ? [...lists, store.journals.names()] : lists)).map(
        ({ length }) => length,
      );
    };
    await eventually('each group has one of everything', async () => (await stored()).every((count) => count === 2));
    doomed.child.kill('SIGKILL');
    await eventually('only one group is stored', async () => (await stored()).every((count) => count === 1));
    t.is(await (await naming.resolve('living', Ledger)).append('x'), 1);
  });
}

test.serial('etcd: the deepest name, and a context of many destroyed groups, fit in 128 operations', async (t) => {
  const cluster = await startCluster('etcd');
  t.teardown(() => cluster.dispose());
  const { naming, boa } = await start(t, cluster.url());
  const path = (depth) => Array(depth).fill('c').join('/');
  for (let depth = 1; depth < 64; depth++) await naming.bind_new_context(path(depth));
  await naming.bind(path(64), await boa.create_group(Ledger));
  await naming.unbind(path(64));

  const context = await naming.bind_new_context('jobs');
  const groups = await Promise.all(Array.from({ length: 70 }, () => boa.create_group(Ledger)));
  for (const [index, group] of groups.entries()) await context.bind(`job${index}`, group);
  for (const group of groups) await boa.destroy_group(group);
  await naming.unbind('jobs');
  t.deepEqual(await naming.list(), [{ name: 'c', type: 'context' }]);
});
