// Processes of each released commit work beside today's. The checkers judge every run.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { COMMAND, phoneBookFiles, Project, vacantAddress } from '../cli/project.js';
import { goldenPath, recordGolden } from '../compatibility/golden-file.js';
import { buildRelease, RELEASES, shortName } from '../compatibility/releases.js';
import { eventually } from './engines/eventually.js';
import { startCluster } from './engines/servers.js';
import { rigTest } from './rig/rig-test.js';
import { LEDGER } from './rig/rig.js';

const TODAY = undefined;
const PORT = 7000;

/** One member's certificate for 127.0.0.1, which is its own authority. */
function makeTls() {
  const request = `req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=member
    -addext subjectAltName=IP:127.0.0.1 -keyout -`;
  const pem = execFileSync('openssl', request.split(/\s+/), { encoding: 'utf8', stdio: 'pipe' });
  const [key, cert] = pem.split(/(?=-----BEGIN)/);
  return { ca: cert, cert, key };
}

function command(project, release, ...words) {
  return project.start(process.execPath, release ? join(release, 'dist/cli/main.js') : COMMAND, ...words);
}

/** Such as `.members.0.address`, for every key at every depth. */
function keyPaths(value, prefix = '') {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, each]) => [`${prefix}.${key}`, ...keyPaths(each, `${prefix}.${key}`)]);
}

/** A caller of each of these releases, each with every kind of call under way. */
async function startLoad(rig, releases, { kinds, ...options } = {}) {
  const callers = await Promise.all(releases.map((release) => rig.caller({ release, ...options })));
  for (const caller of callers) await caller.ask('startLoad', { kinds, timeoutMs: 90_000 });
  await rig.progress(callers);
  return callers;
}

/** In the order of their ranks. `optionsOf` gives each one's options by its rank. */
async function startMembers(rig, releases, optionsOf = () => ({})) {
  const options = releases.map((release, rank) => ({ release, ...optionsOf(rank) }));
  const members = options.map((each) => rig.spawn('member', each));
  for (const [rank, { dataDir }] of options.entries()) await rig.serve(members[rank], LEDGER, { dataDir });
  return members;
}

/**
 * Replaces the oldest member with one of `release`. The youngest member is the donor, so the state crosses releases
 * whenever that one is of the other release.
 */
async function replaceOldest(rig, { members, callers }, release, how: 'leave' | 'kill', options = {}) {
  const oldest = members.shift();
  await oldest[how]();
  await oldest.kill();
  const joiner = rig.spawn('member', { release, ...options });
  await rig.serve(joiner, LEDGER, { dataDir: options.dataDir });
  members.push(joiner);
  await rig.settle(members);
  await rig.progress(callers);
}

async function assertNoCallFailed(t, callers) {
  for (const caller of callers) t.is((await caller.ask('tally')).failed, 0, caller.label);
}

for (const commit of RELEASES) {
  const name = shortName(commit);
  const RELEASED = buildRelease(commit);

  test.serial(`${name}: the golden file is what the release writes, for every message that it declares`, (t) => {
    const project = new Project();
    t.teardown(() => project.remove());
    const path = join(project.folder, 'golden');
    recordGolden(commit, path);
    t.deepEqual(readFileSync(goldenPath(commit), 'utf8').split('\n'), readFileSync(path, 'utf8').split('\n'));
  });

  // On several hosts, each new member takes the address and the data folder of the one that it replaces.
  const inPlace = (rig, turn) => ({ host: turn % 3, port: PORT, dataDir: rig.path(`data-${turn % 3}`) });
  for (const [setting, options, upgrade, rollback, optionsOf = () => ({})] of [
    ['in memory, with its naming service', { namingRelease: RELEASED }, 'leave', 'kill'],
    ["in place, with today's naming service", { hosts: 3 }, 'kill', 'leave', inPlace],
  ]) {
    const title = `${name}: ${setting}, no call fails in an upgrade (${upgrade}) and a rollback (${rollback})`;
    rigTest(title, options, async (t, rig) => {
      let turn = 0;
      const next = () => optionsOf(rig, turn++);
      const members = await startMembers(rig, [RELEASED, RELEASED, RELEASED], next);
      const group = { members, callers: await startLoad(rig, [RELEASED, TODAY]) };
      for (let left = 3; left > 0; left--) await replaceOldest(rig, group, TODAY, upgrade, next());
      // The record in the naming service is now the work of today's members alone.
      group.callers.push(...(await startLoad(rig, [RELEASED])));
      for (let left = 3; left > 0; left--) await replaceOldest(rig, group, RELEASED, rollback, next());
      await assertNoCallFailed(t, group.callers);
    });
  }

  rigTest(`${name}: each release takes over from a silent rank 0 of the other, which rejoins`, {}, async (t, rig) => {
    const members = await startMembers(rig, [RELEASED, TODAY, RELEASED]);
    for (const release of [TODAY, RELEASED]) await rig.member({ group: 'other', release });
    const kinds = ['append', 'all', 'forward', 'read'];
    const callers = await startLoad(rig, [RELEASED, TODAY], { other: 'other', kinds });
    for (const silent of members.slice(0, 2)) {
      silent.pause();
      await rig.settle(members.filter((member) => member !== silent));
      await rig.progress(callers);
      silent.resume();
      await rig.settle(members);
    }
    await assertNoCallFailed(t, callers);
  });

  rigTest(`${name}: each release resumes from the data folders that the other wrote`, {}, async (t, rig) => {
    let callers;
    let members = [];
    for (const releases of [
      [RELEASED, RELEASED, RELEASED],
      [TODAY, TODAY, TODAY],
      [RELEASED, RELEASED, RELEASED],
      [TODAY, RELEASED, TODAY],
    ]) {
      await Promise.all(members.map((member) => member.kill()));
      members = releases.map((release) => rig.spawn('member', { release }));
      const options = (index) => ({ dataDir: rig.path(`data-${index}`), checkpointBytes: 10_000 });
      await Promise.all(members.map((member, index) => rig.serve(member, LEDGER, options(index))));
      callers ??= await startLoad(rig, [RELEASED, TODAY]);
      await rig.progress(callers, 100);
    }
    await assertNoCallFailed(t, callers);
  });

  rigTest(`${name}: a naming service of both releases keeps its names, and both commands work`, {}, async (t, rig) => {
    const project = new Project();
    t.teardown(() => project.remove());
    const addresses = [await vacantAddress(), await vacantAddress()];
    project.env.OBJECTGROUP_NAMING = addresses.join();
    const startNaming = (release, index, ...flags) =>
      project.untilServing(
        command(project, release, 'naming', '--listen', addresses[index], '--data', `${index}`, ...flags),
      );
    const assertSound = async (release, ...words) => {
      const { code, stdout, stderr } = await command(project, release, ...words).ended;
      t.is(code, 0, stdout + stderr);
    };

    const first = await startNaming(RELEASED, 0);
    const init = { naming: addresses };
    const members = await startMembers(rig, [RELEASED, TODAY], () => ({ init }));
    const second = await startNaming(TODAY, 1, '--join', addresses[0]);
    const group = { members, callers: await startLoad(rig, [TODAY], { init }) };
    // Each replica in turn is the only one, and is asked by a new member of the other release.
    await first.signal('SIGKILL');
    await replaceOldest(rig, group, RELEASED, 'leave', { init });
    await startNaming(RELEASED, 0, '--join', addresses[1]);
    await Promise.all([RELEASED, TODAY].map((release) => assertSound(release, 'verify')));
    await second.signal('SIGKILL');
    await replaceOldest(rig, group, TODAY, 'leave', { init });
    await Promise.all([RELEASED, TODAY].map((release) => assertSound(release, 'verify', LEDGER)));
    await assertNoCallFailed(t, group.callers);

    await group.callers[0].ask('stopLoad');
    for (const release of [RELEASED, TODAY]) {
      const { stdout } = await command(project, release, 'status', LEDGER, '--json').ended;
      t.like(JSON.parse(stdout).members, [{ state: 'serving' }, { state: 'serving' }]);
    }
  });

  const on = (kind) => (place) => startCluster(kind, { places: [place] });
  for (const [what, options, optionsOf = () => ({})] of [
    ['certificates', { init: { tls: makeTls(), insecure: undefined }, namingRelease: RELEASED }],
    ['etcd', { startEngine: on('etcd') }],
    ['GroupZ on ZooKeeper', { startEngine: on('zookeeper'), policy: { toolkit: 'groupz' } }],
    [
      'layers, services, sticky members, the detector and zones',
      { policy: { stack: 'TOTAL:MBRSHIP:FRAG(size=256):COM', services: true, sticky: true }, init: { detector: true } },
      (rank) => ({ init: { zone: `zone-${rank % 2}` } }),
    ],
  ]) {
    rigTest(`${name}: with ${what}, no call fails as each release's rank 0 is killed`, options, async (t, rig) => {
      const members = await startMembers(rig, [RELEASED, TODAY, RELEASED], optionsOf);
      const group = { members, callers: await startLoad(rig, [RELEASED, TODAY]) };
      await replaceOldest(rig, group, TODAY, 'kill', optionsOf(3));
      await replaceOldest(rig, group, RELEASED, 'kill', optionsOf(4));
      await assertNoCallFailed(t, group.callers);
    });
  }

  test.serial(`${name}: today's JSON output has every key that it printed`, async (t) => {
    const project = new Project({ ...phoneBookFiles(), 'package.json': '{}' });
    t.teardown(() => project.remove());
    await project.startNaming();
    await project.untilServing(command(project, TODAY, 'serve', 'phone-book.ts', '--name', 'book'));
    for (const words of [['ls'], ['status', 'book'], ['verify', 'book']]) {
      const keysFrom = async (release) =>
        keyPaths(JSON.parse((await command(project, release, ...words, '--json').ended).stdout));
      const [released, today] = await Promise.all([RELEASED, TODAY].map(keysFrom));
      t.true(
        released.some((path) => path.endsWith('.address')),
        words[0],
      );
      t.deepEqual(
        released.filter((path) => !today.includes(path)),
        [],
        words[0],
      );
    }
  });

  for (const [whose, first, second] of [
    ['its', RELEASED, TODAY],
    ["today's", TODAY, RELEASED],
  ]) {
    test.serial(
      `${name}: when ${whose} member of a source dies, both releases' subscribers see its site go`,
      async (t) => {
        const project = new Project({ ...phoneBookFiles(), 'package.json': '{}' });
        t.teardown(() => project.remove());
        await project.startNaming();
        const serve = (release, group, site, ...flags) =>
          project.untilServing(
            command(project, release, 'serve', 'phone-book.ts', '--name', group, '--site', site, ...flags),
          );
        const doomed = await serve(first, 'source', 'a');
        await serve(second, 'source', 'b');
        await serve(second, 'target', 'a', '--services', '--source', 'source');
        await serve(first, 'target', 'b', '--services', '--source', 'source');
        const watches = [RELEASED, TODAY].map((release) => command(project, release, 'watch', 'target', '--json'));
        const printed = (lines) => Promise.all(watches.map((watch) => watch.says(new RegExp(`^(\\{.*\\n){${lines}}`))));

        await printed(1);
        await doomed.signal('SIGKILL');
        await printed(2);
        await serve(first, 'source', 'a');
        for (const [text] of await printed(3)) {
          const views = text
            .trim()
            .split('\n')
            .map((line) => JSON.parse(line).view);
          t.deepEqual(
            views.map(({ members }) => members.map(({ site }) => site).join('')),
            ['ab', 'b', 'ba'],
          );
        }
      },
    );
  }

  // The rig's checkers expect every member to run every call in one order, so they are not told of these groups.
  for (const policy of [{ stack: 'causal' }, { replication: 'coordinator-cohort' }]) {
    rigTest(
      `${name}: a mixed ${Object.values(policy)[0]} group keeps each call through failovers`,
      {},
      async (t, rig) => {
        const members = [RELEASED, TODAY, RELEASED].map((release) => rig.spawn('member', { release }));
        const caller = rig.spawn('caller');
        for (const member of members) await member.ask('serve', 'unjudged', policy);
        await caller.ask('resolve', 'unjudged');
        const items = [];
        while (members.length > 0) {
          for (let left = 5; left > 0; left--) {
            const { item, value } = await caller.ask('call', 'append');
            t.is(value, items.push(item));
          }
          for (const member of members) {
            await eventually('it has every call', async () => (await member.ask('status')).size >= items.length);
            t.deepEqual(await member.ask('entries'), items);
          }
          await members.shift().kill();
        }
      },
    );
  }
}
