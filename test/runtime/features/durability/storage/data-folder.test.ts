import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { deferred } from '../../../../../orb/async/waiting.js';
import { systemClock, systemRandomness } from '../../../../../orb/environment/system-environment.js';
import { writeCheckpoint } from '../../../../../runtime/features/durability/storage/checkpoint.js';
import { DataFolder } from '../../../../../runtime/features/durability/storage/data-folder.js';
import { readLog } from '../../../../../runtime/features/durability/storage/log.js';
import { LogWriter } from '../../../../../runtime/features/durability/storage/log-writer.js';
import { BLANK, writeManifest } from '../../../../../runtime/features/durability/storage/manifest.js';
import { systemDisk } from '../../../../../runtime/features/durability/storage/system-disk.js';
import { SimulatedFolder } from '../../../../../testing/disk.js';

/** Its short timers fire at once, and its long ones never. */
const hasty = { ...systemClock, after: (ms, action) => (ms < 50 && queueMicrotask(action), { cancel() {} }) };
const environment = { clock: hasty, random: systemRandomness };
const member = { id: 'p.1', address: 'a:1', since: 1, schema: '', durable: true, labels: {} };

/** Casts 1 to 3 in view 1, which ends at 2; then 3 and 4 in view 2. Each is a commit of its own. */
async function fill(folder, killed = false) {
  await folder.prepareForWriting(await folder.examine());
  const manifest = { ...BLANK, reference: 'r' };
  const writer = new LogWriter({ clock: hasty, folder, self: member.id, manifest, failed: assertNever });
  const file = folder.newFile('checkpoint');
  const bytes = await writeCheckpoint(folder.files, file, [{ records: [], items: [Buffer.from('item')], last: true }]);
  writer.adopt({ file, bytes, viewId: 0, position: 0, time: 0 });
  for (const [viewId, cut, last] of [
    [1, 0, 3],
    [2, 2, 4],
  ]) {
    writer.install({ id: viewId, epoch: 'p.1', members: [member] }, cut);
    for (let position = cut + 1; position <= last; position++) {
      writer.hold(viewId, { position, time: 1, sender: member.id, payload: Buffer.from(`${viewId}.${position}`) });
      await new Promise((safe) => writer.onSynced(safe));
    }
  }
  if (!killed) await writer.close();
}

function assertNever(reason) {
  throw new Error(reason);
}

async function scenario(folder) {
  const { readable, damage } = await folder.examine();
  const steps = [];
  for await (const { kind, view, cast } of readable ? readLog(folder.files, readable.manifest) : [])
    if (kind !== 'read') steps.push(view ? `view ${view.id}` : Buffer.from(cast.payload).toString());
  return { steps, damage };
}
const WHOLE = ['view 1', '1.1', '1.2', 'view 2', '2.3', '2.4'];

async function inMemory(killed = false) {
  const disk = new SimulatedFolder(Math.random);
  const folder = await DataFolder.open(environment, { open: async () => disk.open(hasty) }, 'data');
  await fill(folder, killed);
  return { folder, files: [...disk.names], disk };
}

function onDisk(t) {
  const path = mkdtempSync(join(tmpdir(), 'objectgroup data-'));
  t.teardown(() => rmSync(path, { recursive: true }));
  return { path, open: (within = '') => DataFolder.open(environment, systemDisk, join(path, within)) };
}

test('a real folder gives back the casts that their views kept, and leaves other files alone', async (t) => {
  const { path, open } = onDisk(t);
  writeFileSync(join(path, 'log-notes.txt'), 'mine');
  const folder = await open();
  await fill(folder);
  await folder.files.close();
  const again = await open();
  t.deepEqual(await scenario(again), { steps: WHOLE, damage: undefined });
  t.is(statSync(join(path, 'manifest')).mode & 0o077, 0);
  await again.erase();
  await again.files.close();
  t.deepEqual(readdirSync(path).sort(), ['lock', 'log-notes.txt', 'manifest']);
});

test('a folder has one holder at a time, under whatever path', async (t) => {
  const { open } = onDisk(t);
  const first = await open('made/on/demand');
  await t.throwsAsync(open('made/../made/on/demand/'), { name: 'INITIALIZE', message: /is in use by another member/ });
  await first.files.close();
  await t.throwsAsync(open('made/on/demand/lock'), { name: 'INITIALIZE', message: /lock cannot be used: EEXIST/ });
  await (await open('made/on/demand')).files.close();
});

test('a folder of a later format is refused, and not touched', async (t) => {
  const { path, open } = onDisk(t);
  writeFileSync(join(path, 'manifest'), 'objectgroup data, format 2\n');
  const folder = await open();
  await t.throwsAsync(folder.examine(), { message: /is in format 2, and this release reads format 1/ });
  await folder.files.close();
  t.is(readFileSync(join(path, 'manifest'), 'utf8'), 'objectgroup data, format 2\n');
});

test('any one changed byte is either harmless or reported with its file, and what is kept is a true beginning', async (t) => {
  const { folder, files } = await inMemory();
  for (const [name, { bytes }] of files) {
    for (let at = 0; at < bytes.length; at++) {
      bytes[at] ^= 0x10;
      const { steps, damage } = await scenario(folder);
      bytes[at] ^= 0x10;
      t.deepEqual(steps, damage ? WHOLE.slice(0, steps.length) : WHOLE);
      if (damage) t.true(damage.includes(name) && name !== 'manifest', damage);
    }
  }
});

for (const [how, expected] of [
  ['killed', ['2.4', '2.3', 'view 2', 'damage']],
  ['stopped', ['damage']],
]) {
  test(`the log of a member that was ${how} can lose only what the manifest has not been told of`, async (t) => {
    const { folder, files } = await inMemory(how === 'killed');
    const [, log] = files.find(([name]) => name.startsWith('log'));
    log.bytes = Buffer.concat([log.bytes, Buffer.from(how === 'killed' ? 'torn' : 't')]);
    t.like(await folder.examine(), { damage: undefined, tornBytes: how === 'killed' ? 4 : 1 });
    const outcomes = new Set();
    for (let length = log.bytes.length - 2; length >= 0; length--) {
      log.bytes = log.bytes.subarray(0, length);
      const { steps, damage } = await scenario(folder);
      outcomes.add(damage ? 'damage' : steps.at(-1));
    }
    t.deepEqual([...outcomes], expected);
  });
}

test("a user's own file named manifest is refused, and kept", async (t) => {
  const { path, open } = onDisk(t);
  writeFileSync(join(path, 'manifest'), 'cargo: 3 crates');
  const folder = await open();
  await t.throwsAsync(folder.examine(), { message: /has a file named manifest that is not objectgroup's/ });
  await folder.files.close();
});

test('a missing file is damage, and the others are kept', async (t) => {
  const { folder, files, disk } = await inMemory();
  for (const [name, file] of files) {
    disk.names.delete(name);
    await folder.prepareForWriting(await folder.examine());
    t.regex((await scenario(folder)).damage, new RegExp(`is damaged: .*${name}`));
    disk.names.set(name, file);
    t.deepEqual((await scenario(folder)).steps, WHOLE);
  }
});

/** The log ends in the cast 2.5, which can be read although its sync has failed. */
async function afterFailedSync() {
  const { folder, disk } = await inMemory();
  const { manifest } = (await folder.examine()).readable;
  const { promise, resolve } = deferred();
  const writer = new LogWriter({ clock: hasty, folder, self: member.id, manifest, failed: resolve });
  await new Promise((safe) => writer.onSynced(safe));
  disk.failingSyncs = 1;
  writer.hold(2, { position: 5, time: 1, sender: member.id, payload: Buffer.from('2.5') });
  await promise;
  return { folder, disk, contents: await folder.examine() };
}

const keepers = {
  resumed: async (folder, contents) =>
    writeManifest(folder.files, (await folder.prepareForWriting(contents)).readable.manifest),
  rescued: (folder, contents) => folder.markRescued(contents.readable),
};
for (const [how, keep] of Object.entries(keepers)) {
  test(`once a folder is ${how}, a block that only the page cache had outlasts a power cut`, async (t) => {
    for (const evicted of [false, true]) {
      const { folder, disk, contents } = await afterFailedSync();
      if (evicted) disk.dropCache();
      await keep(folder, contents);
      disk.cutPower();
      t.deepEqual(await scenario(folder), { steps: [...WHOLE, '2.5'], damage: undefined });
    }
  });
}

test('a folder whose syncs still fail is unwritable, and its failed copies do not pile up', async (t) => {
  const { folder, disk, contents } = await afterFailedSync();
  const files = disk.names.size;
  let latest = contents;
  for (let attempt = 0; attempt < 3; attempt++) {
    disk.failingSyncs = 1;
    latest = await folder.prepareForWriting(latest);
    t.regex(latest.unwritable, /could not sync log-.*EIO/);
  }
  await keepers.resumed(folder, latest);
  t.is(disk.names.size, files + 1);
  disk.cutPower();
  t.deepEqual(await scenario(folder), { steps: [...WHOLE, '2.5'], damage: undefined });
});
