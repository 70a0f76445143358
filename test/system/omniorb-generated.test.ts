import { execFile, execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join, parse } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { build } from '../../cli/idl-build.js';
import { strictBuild } from '../codegen/strict-build.js';
import { workspace } from '../codegen/workspace.js';

// From Debian's omniorb-idl and omniidl packages.
const ROOT = '/usr/share/idl/omniORB';
const include = [ROOT, join(ROOT, 'COS')];

async function acceptedByOmniidl(): Promise<string[]> {
  const paths = include.flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => name.endsWith('.idl'))
      .map((name) => join(folder, name)),
  );
  const accepted: string[] = [];
  for (const path of paths) {
    const run = promisify(execFile)('omniidl', [...include.map((folder) => `-I${folder}`), path]);
    if (
      await run.then(
        () => true,
        () => false,
      )
    )
      accepted.push(path);
  }
  return accepted;
}

test("the 61 files of omniORB's that omniidl accepts compile, type-check, load and give sound .proto files", async (t) => {
  const paths = await acceptedByOmniidl();
  t.is(paths.length, 61, 'install omniorb-idl and omniidl');
  const out = workspace();
  const ok = await build(paths, { out, include, define: ['__OMNIIDL__'], proto: true, importExtension: 'js' });
  t.true(ok);

  const { errors, load } = strictBuild(out);
  t.deepEqual([...errors], []);
  for (const path of paths) await t.notThrowsAsync(load(parse(path).name));
  const { CosNaming } = await load('CosNaming');
  t.deepEqual(CosNaming.NamingContextExt.ids, [
    'IDL:omg.org/CosNaming/NamingContextExt:1.0',
    'IDL:omg.org/CosNaming/NamingContext:1.0',
  ]);

  const protos = readdirSync(out).filter((name) => name.endsWith('.proto'));
  // One at a time, since Naming.idl and CosNaming.idl define the same interfaces.
  for (const proto of protos) t.notThrows(() => execFileSync('protoc', ['-oset.bin', proto], { cwd: out }));
});
