import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { phoneBookFiles, Project, vacantAddress } from '../cli/project.js';
import { eventually } from './engines/eventually.js';
import { rigTest } from './rig/rig-test.js';
import { LEDGER } from './rig/rig.js';

const serveFrom = (rig, actor, folder) =>
  rig.serve(actor, LEDGER, { dataDir: rig.path(folder), checkpointBytes: 20_000 });

rigTest('all three members are killed under load ten times, and each call runs exactly once', {}, async (t, rig) => {
  const start = async (folders) => {
    const members = folders.map(() => rig.spawn('member'));
    await Promise.all(members.map((member, index) => serveFrom(rig, member, folders[index])));
    return members;
  };
  const folders = ['a', 'b', 'c'];
  let members = await start(folders);
  const caller = await rig.caller();
  await caller.ask('startLoad', { lanes: 32, restMs: 20, timeoutMs: 100_000 });
  for (let round = 0; round < 10; round++) {
    await rig.progress([caller], 200);
    await Promise.all(members.map((member) => member.kill()));
    folders.push(folders.shift());
    members = await start(folders);
  }
  await rig.progress([caller], 200);
  t.is((await caller.ask('tally')).failed, 0);
});

rigTest('a full disk takes one member out, and no call fails', {}, async (t, rig) => {
  const small = rig.path('small');
  mkdirSync(small);
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'objectgroup-test', small]);
  try {
    const [cramped, ...others] = ['member', 'member', 'member'].map((role) => rig.spawn(role));
    await serveFrom(rig, cramped, 'small/data');
    await Promise.all(others.map((member) => serveFrom(rig, member, `${member.label}-data`)));
    const caller = await rig.caller();
    await caller.ask('startLoad');
    t.throws(() => writeFileSync(`${small}/ballast`, Buffer.alloc(8 << 20)), { code: 'ENOSPC' });
    await rig.settle(others);
    await rig.progress([caller]);
    await eventually('it says why', () => rig.timeline().some((line) => /small\/data has failed.*ENOSPC/.test(line)));
    rmSync(`${small}/ballast`);
    await rig.settle();
    t.is((await caller.ask('tally')).failed, 0);
    await cramped.kill();
  } finally {
    execFileSync('umount', ['--lazy', small]);
  }
});

test.serial('the commands keep names and state through a total failure, and rescue what is left', async (t) => {
  const project = new Project(phoneBookFiles());
  t.teardown(() => project.remove());
  const run = (...words) => project.objectgroup(...words).ended;
  const words = (folder) => ['serve', 'phone-book.ts', '--name', 'directory', '--data', folder];
  const address = (project.env.OBJECTGROUP_NAMING = await vacantAddress());
  const startNaming = () => project.serving('naming', '--listen', address, '--data', 'names');

  const first = [await startNaming(), await project.serving(...words('one')), await project.serving(...words('two'))];
  await run('call', 'directory', 'install', 'J. Smith', '555-0100');
  t.like(await run(...words('one')), {
    code: 1,
    stderr:
      'objectgroup: INITIALIZE: the data folder one is in use by another member; give each member a folder of its own\n',
  });
  // Stopped first, so that none has the time to go on without another.
  for (const { pid } of first) process.kill(pid, 'SIGSTOP');
  await Promise.all(first.map((each) => each.signal('SIGKILL')));

  await startNaming();
  t.regex((await run('rescue', 'directory')).stderr, /no member of directory is running/);
  const survivor = project.objectgroup(...words('two'));
  await survivor.says(new RegExp(`directory is down: waiting for ${first[1].address}, of view 2`));
  const { code, stdout } = await run('rescue', 'directory');
  t.is(code, 1);
  t.regex(
    stdout,
    new RegExp(`missing +${first[1].address}\\n.*Lost: every call .* after view 2[^]*Nothing was changed`),
  );
  t.like(await run('rescue', 'directory', '--yes'), { code: 0 });
  t.like(await run('call', 'directory', 'lookup', 'J. Smith'), { stdout: '"555-0100"\n' });

  // The other folder stands in for a backup, which knows nothing of the later view.
  await run('call', 'directory', 'install', 'J. Smith', 'later');
  await survivor.signal('SIGKILL');
  t.regex((await run('rescue', '--data', 'one', '--yes')).stdout, /directory would go on from one.* in view 2/);
  await project.serving(...words('one'));
  t.like(await run('call', 'directory', 'lookup', 'J. Smith'), { stdout: '"555-0100"\n' });
});
