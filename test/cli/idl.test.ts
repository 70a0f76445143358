import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import test from 'ava';
import { watch } from '../../cli/idl-watch.js';
import { workspace } from '../codegen/workspace.js';

const command = new URL('../../cli/idl.js', import.meta.url).href;
const script = `import { idlCommand } from ${JSON.stringify(command)};
  await idlCommand().parseAsync(process.argv.slice(1), { from: 'user' });`;
const nodeArguments = (words: string[]): string[] => ['--input-type=module', '-e', script, '--', ...words];

const folderOf = (files: Record<string, string>): string =>
  workspace(Object.entries(files).map(([name, text]) => ({ name, text })));
const idl = (cwd: string, ...words: string[]) =>
  spawnSync(process.execPath, nodeArguments(words), { cwd, encoding: 'utf8' });

test('it writes a file for each IDL file and each include, and a .proto for each', (t) => {
  const includes = folderOf({ 'base.idl': 'struct Base { long n; };' });
  const cwd = folderOf({ 'my app.idl': '#include <base.idl>\ninterface NAME { Base get(); };' });
  t.like(idl(cwd, 'my app.idl', '-o', 'out/gen', `-I${includes}`, '-DNAME=App', '--proto'), {
    status: 0,
    stdout: '',
    stderr: '',
  });
  const out = join(cwd, 'out/gen');
  t.deepEqual(readdirSync(out).sort(), ['base.proto', 'base.ts', 'my app.proto', 'my app.ts']);
  t.regex(readFileSync(join(out, 'my app.ts'), 'utf8'), /class AppServant/);
  t.regex(readFileSync(join(out, 'my app.proto'), 'utf8'), /service App /);
});

test('an error is located, exits with 1 and writes nothing', (t) => {
  const cwd = folderOf({ 'a.idl': 'interface A {\n  Nope get();\n};' });
  const { status, stderr } = idl(cwd, 'a.idl', '-o', 'gen');
  t.is(status, 1);
  t.regex(stderr, /^a\.idl:2:3.*Nope/);
  t.deepEqual(readdirSync(cwd), ['a.idl']);
});

test('--check writes nothing, and --relax-case lets names differ only in case', (t) => {
  const cwd = folderOf({ 'a.idl': 'typedef long id; typedef long ID;' });
  t.is(idl(cwd, 'a.idl', '--check').status, 1);
  t.is(idl(cwd, 'a.idl', '--check', '--relax-case', '-o', 'gen').status, 0);
  t.deepEqual(readdirSync(cwd), ['a.idl']);
});

test('a missing or unusable -o gets one clear line', (t) => {
  const cwd = folderOf({ 'a.idl': 'typedef long A;' });
  t.like(idl(cwd, 'a.idl'), { status: 1, stderr: 'error: say where to write with -o DIR, or use --check\n' });
  const { status, stderr } = idl(cwd, 'a.idl', '-o', 'a.idl');
  t.is(status, 1);
  t.regex(stderr, /^error: .*a\.idl.*\n$/);
});

test("a file of the user's own is never overwritten", (t) => {
  const cwd = folderOf({ 'a.idl': 'typedef long A;', 'a.ts': 'mine' });
  const { status, stderr } = idl(cwd, 'a.idl', '-o', '.');
  t.is(status, 1);
  t.regex(stderr, /a\.ts was not generated from IDL/);
  t.is(readFileSync(join(cwd, 'a.ts'), 'utf8'), 'mine');
});

test('output that has not changed is not written again', (t) => {
  const cwd = folderOf({ 'a.idl': 'typedef long A;' });
  const [first, second] = [1, 2].map(() => {
    idl(cwd, 'a.idl', '-o', '.');
    return statSync(join(cwd, 'a.ts')).mtimeMs;
  });
  t.is(second, first);
});

test('--watch outlives an error, and follows an include as it appears and changes', async (t) => {
  const cwd = folderOf({ 'a.idl': '#include "b.idl"\nconst long A = B;' });
  const child = spawn(process.execPath, nodeArguments(['a.idl', '-o', 'gen', '--watch']), { cwd });
  t.teardown(async () => {
    if (child.kill()) await once(child, 'exit');
  });
  const lines = createInterface({ input: child.stderr })[Symbol.asyncIterator]();
  const outcome = async (): Promise<string> => {
    const { value = 'Watching ended' } = await lines.next();
    return value.includes('Watching') ? value : outcome();
  };
  t.regex(await outcome(), /^Failed/);
  for (const value of [1, 22]) {
    writeFileSync(join(cwd, 'draft'), `const long B = ${value};`);
    renameSync(join(cwd, 'draft'), join(cwd, 'b.idl'));
    t.regex(await outcome(), /^Compiled/);
    t.true(readFileSync(join(cwd, 'gen/a.ts'), 'utf8').includes(`export const A = ${value};`));
  }
});

test('a file that appears while a build is looking for it starts another build', async (t) => {
  const path = join(folderOf({}), 'late.idl');
  let builds = 0;
  const watching = watch(async (beforeRead) => {
    if (++builds > 1) throw new Error('built again');
    beforeRead(path);
    writeFileSync(path, '');
    return false;
  });
  await t.throwsAsync(watching, { message: 'built again' });
});
