import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { phoneBookFiles, Project } from '../cli/project.js';
import { follow } from '../cli/walkthrough.js';

const QUICKLY = ['--prefer-offline', '--no-audit', '--no-fund'];
const { devDependencies, dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const TOOLS = ['typescript', 'tsx', '@types/node'].map(
  (name) => `${name}@${devDependencies[name] ?? dependencies[name]}`,
);

/** A repository of the files as they are now, committed or not. Packing the checkout itself would empty its dist/. */
const clone = new Project();
let tarball;

test.before(async () => {
  const listing = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    encoding: 'utf8',
  });
  for (const file of listing.split('\0').filter(existsSync)) cpSync(file, join(clone.folder, file));
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const words of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Copy']]) await clone.run('git', ...words);
  await clone.run('npm', 'ci', ...QUICKLY);
  tarball = join(clone.folder, (await clone.run('npm', 'pack', '--silent')).trim());
});

async function installed(t, source, ...settings) {
  const project = new Project({ 'package.json': '{ "name": "app", "version": "1.0.0" }' });
  t.teardown(() => project.remove());
  if (settings.length > 0) await project.run('npm', 'pkg', 'set', ...settings);
  await project.run('npm', 'install', ...QUICKLY, source, ...TOOLS);
  return project;
}

test.serial('the demo passes on a fresh clone, changes no file and leaves no process', async (t) => {
  const demo = clone.start('npm', 'run', 'demo');
  const { code, stdout, stderr } = await demo.ended;
  t.is(code, 0, stdout + stderr);
  t.regex(stdout, /Compiling.*MAJORITY.*fourth member(.*SIGKILL){3}.*Only D is left.*Every check passed/s);
  for (const [, pid] of stdout.matchAll(/pid (\d+)/g)) t.throws(() => process.kill(Number(pid), 0), { code: 'ESRCH' });
  t.is(await clone.run('git', 'status', '--porcelain'), '');
});

test.serial('the demo fails, and still leaves no process, when a member loses an entry', async (t) => {
  const servant = 'samples/directory/phone-book.ts';
  const source = readFileSync(servant, 'utf8');
  clone.write({
    [servant]: source.replace('yield* this.#entries;', "yield* new Map(this.#entries).set('caller 9', 0);"),
  });
  t.teardown(() => clone.write({ [servant]: source }));
  const { code, stdout, stderr } = await clone.start('npm', 'run', 'demo').ended;
  t.is(code, 1);
  t.regex(stderr, /The demo failed.*555-9/s);
  for (const [, pid] of stdout.matchAll(/pid (\d+)/g)) t.throws(() => process.kill(Number(pid), 0), { code: 'ESRCH' });
});

for (const [page, origin, source] of [
  ['docs/guide/tutorial.md', 'npm pack', () => tarball],
  ['README.md', 'a git URL', () => `git+${pathToFileURL(clone.folder).href}`],
]) {
  test.serial(`${page} works as written in an install from ${origin}`, async (t) => {
    const project = await installed(t, source(), 'type=module');
    await follow(t, page, project, (command) => project.start('sh', '-c', command));
  });
}

test.serial('a CommonJS project can serve and call, through tsx or compiled by a strict tsc', async (t) => {
  const project = await installed(t, tarball, 'type=commonjs');
  project.write({
    ...phoneBookFiles(),
    'tsconfig.json': '{ "compilerOptions": { "module": "nodenext", "strict": true, "outDir": "out" } }',
    'app.ts': `import { ALL, init } from 'objectgroup';
      import type { Cluster } from 'objectgroup/testing';
      import { Directory, NO_SUCH_ENTRY } from './gen/directory.js';
      void init().then(async ({ naming, orb }) => {
        const replies = await (await naming.resolve('directory', Directory)).$collect(ALL).lookup('nobody');
        console.log(replies.map((reply) => reply.status === 'rejected' && reply.reason instanceof NO_SUCH_ENTRY).join());
        await orb.shutdown();
      });`,
  });
  await project.run('npx', 'tsc');
  await project.startNaming();
  for (const module of ['phone-book.ts', 'out/phone-book.js']) {
    await project.start('npx', 'objectgroup', 'serve', module, '--name', 'directory').says(/^serving/m);
  }
  t.is(await project.run('npx', 'tsx', 'app.ts'), 'true,true\n');
  t.is(await project.run('node', 'out/app.js'), 'true,true\n');
});
