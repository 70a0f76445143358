// ZooKeeper numbers a journal's nodes with an int32. These tests advance that counter in a real server's own log.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync } from 'node:zlib';
import test from 'ava';
import { init } from '../../../index.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { RecordingLedger } from '../../fixtures/ledger-servant.js';
import { follow, open } from './driver-fixtures.js';
import { eventually } from './eventually.js';
import { startCluster } from './servers.js';

const MARK = 'the only node so far';
const LOG_HEADER_BYTES = 16;

async function startServer(t) {
  // With digests, a record of the log would not end with the counter.
  const cluster = await startCluster('zookeeper', { flags: ['-Dzookeeper.digest.enabled=false'] });
  t.teardown(() => cluster.dispose());
  return cluster;
}

/** Makes an empty journal whose next node will be at `position`, and restarts the server. */
async function makeOldJournal(t, cluster, url, name, position) {
  const store = await open(t, url);
  const { append, holds, journal } = follow(store, name);
  await append(MARK);
  await holds(1);
  journal.trim(0);
  // One connection's requests are answered in order, so this one waits for the deletion.
  await store.journals.names();
  await store.close();
  await cluster.kill();

  // A record is its Adler-32 in 8 bytes, its length in 4, a transaction, and one byte more.
  const folder = join(cluster.servers[0].seat.folder, 'data', 'version-2');
  const file = join(
    folder,
    readdirSync(folder).find((each) => each.startsWith('log.')),
  );
  const log = readFileSync(file);
  const endOf = (record) => record + 12 + log.readInt32BE(record + 8);
  let record = LOG_HEADER_BYTES;
  while (endOf(record) < log.indexOf(MARK)) record = endOf(record) + 1;
  // The transaction that creates a node ends with its parent's count of creations.
  log.writeInt32BE(position, endOf(record) - 4);
  const adler32 = deflateSync(log.subarray(record + 12, endOf(record))).subarray(-4);
  adler32.copy(log, record + 4);
  writeFileSync(file, log);
  await cluster.start();
}

async function followOldJournal(t, position) {
  const cluster = await startServer(t);
  const url = cluster.url();
  await makeOldJournal(t, cluster, url, 'j', position);
  return follow(await open(t, url));
}

test('a journal is followed past 2^30 nodes', async (t) => {
  const { append, holds, positions, problems } = await followOldJournal(t, 2 ** 30 - 2);
  for (const text of 'abcd') await append(text);
  await holds(4);
  t.deepEqual([positions.map((position) => position - 2 ** 30), problems], [[-2, -1, 0, 1], []]);
});

test('a journal that has used all its numbers says so', async (t) => {
  const { append, texts, problems } = await followOldJournal(t, 2 ** 31 - 3);
  for (const text of 'abc') await append(text);
  await t.throwsAsync(append('d'), { name: 'TRANSIENT', message: /all the numbers/ });
  await eventually('the follower is told', () => problems.at(-1)?.includes('all the numbers'));
  t.deepEqual(texts, ['a', 'b']);
});

test('GroupZ leaves an old journal for a new view, and runs each call once', async (t) => {
  const cluster = await startServer(t);
  const url = cluster.url('liveness=60');
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const { orb, naming } = await init({ engine: url, logger, failureTimeoutMs: 60_000 });
  t.teardown(() => orb.shutdown());
  const servants = [1, 2].map(() => new RecordingLedger({ record() {}, randomDelay: async () => {} }));
  const first = await naming.serve('ledger', servants[0], { toolkit: 'groupz' });
  const { journals } = await open(t, url);
  const current = await eventually('the first view has a journal', async () => (await journals.names())[0]);
  await makeOldJournal(t, cluster, url, current.replace(' 1 ', ' 2 '), 2 ** 29 - 20);

  await naming.serve('ledger', servants[1]);
  t.is(first.view.id, 2);
  const ledger = (await naming.resolve('ledger', Ledger)).$with({ style: 'all' });
  const items = Array.from({ length: 100 }, (_, index) => String(index));
  for (const item of items) await ledger.append(item);
  t.deepEqual([first.view.id, first.view.members.length], [3, 2]);
  for (const { entries } of servants) t.deepEqual(entries, items);
});
