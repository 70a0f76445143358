import test from 'ava';
import { phoneBookFiles, Project } from '../cli/project.js';
import { LEDGER } from './rig/rig.js';
import { rigTest } from './rig/rig-test.js';

const options = { hosts: 3, policy: { majorityOf: 3 } };

rigTest(
  'any two of three hosts resume a group under load, and each call runs exactly once',
  options,
  async (t, rig) => {
    const start = (hosts) =>
      Promise.all(
        hosts.map(async (host) => {
          const member = rig.spawn('member', { host });
          await rig.serve(member, LEDGER, { dataDir: rig.path(`data-${host}`), checkpointBytes: 20_000 });
          return member;
        }),
      );
    let members = await start([0, 1, 2]);
    const caller = await rig.caller();
    await caller.ask('startLoad', { lanes: 16, restMs: 20, timeoutMs: 100_000 });
    for (const hosts of [
      [0, 1],
      [1, 2],
      [0, 2],
    ]) {
      await rig.progress([caller], 100);
      await Promise.all(members.map((member) => member.kill()));
      members = await start(hosts);
    }
    await rig.progress([caller], 100);
    await start([1]);
    await rig.settle();
    t.is((await caller.ask('tally')).failed, 0);
  },
);

test.serial('the commands resume a group from a majority, and rescue it from less', async (t) => {
  const project = new Project(phoneBookFiles());
  t.teardown(() => project.remove());
  const run = (...words) => project.objectgroup(...words).ended;
  const words = (folder) => ['serve', 'phone-book.ts', '--name', 'directory', '--data', folder, '--majority-of', '3'];
  const killAll = (running) => Promise.all(running.map((each) => each.signal('SIGKILL')));
  await project.startNaming();
  t.regex((await run(...words('one').toSpliced(4, 2))).stderr, /majorityOf needs a data folder.*--data/);

  const first = [];
  for (const folder of ['one', 'two', 'three']) first.push(await project.serving(...words(folder)));
  await run('call', 'directory', 'install', 'J. Smith', '555-0100');
  await killAll(first);
  const second = await Promise.all(['two', 'three'].map((folder) => project.serving(...words(folder))));
  t.like(await run('call', 'directory', 'lookup', 'J. Smith'), { stdout: '"555-0100"\n' });

  await killAll(second);
  await project.objectgroup(...words('three')).says(/waiting for a majority, and has 1 of its 3 data folders/);
  const replacement = project.objectgroup(...words('four'), '--listen', second[0].address);
  await replacement.says(/waiting for the members whose data folders hold its state/);
  const { stdout } = await run('rescue', 'directory', '--yes');
  t.true(stdout.includes(`missing   the member that was at ${second[0].address} before`), stdout);
  t.regex(stdout, /It serves once it has more than half of its 3 members/);
  await replacement.says(/serving directory/);
  t.like(await run('call', 'directory', 'lookup', 'J. Smith'), { stdout: '"555-0100"\n' });
});
