import { execFile } from 'node:child_process';
import { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { compile, formatDiagnostic } from '../../idl/compiler/index.js';
import { allIn } from '../idl/fixtures.js';

const CORPUS = '/usr/share/idl/omniORB';
const OPTIONS = { includeDirs: [CORPUS, join(CORPUS, 'COS')], defines: ['__OMNIIDL__'] };
const INSTALL = "this test needs Debian's packages: apt-get install omniidl omniorb-idl";

/** An omniidl back end that prints the name and repository id of every definition, included ones too. */
const BACK_END = `
from omniidl import idlast

def show(node):
    if isinstance(node, idlast.Typedef):
        if node.constrType(): show(node.aliasType().decl())
        for declarator in node.declarators(): show(declarator)
    elif isinstance(node, idlast.Member):
        if node.constrType(): show(node.memberType().decl())
    elif isinstance(node, idlast.UnionCase):
        if node.constrType(): show(node.caseType().decl())
    elif isinstance(node, idlast.DeclRepoId):
        print('::'.join(node.scopedName()), node.repoId())
        for children in ('definitions', 'declarations', 'members', 'cases'):
            for child in getattr(node, children, list)(): show(child)

def run(tree, args):
    for node in tree.declarations(): show(node)
`;

/** For each file that omniidl accepts, the ids that it gives. */
const accepted = new Map<string, string[]>();

test.before('ask omniidl about every file of the corpus', async (t) => {
  const run = promisify(execFile);
  const [names] = await Promise.all([readdir(CORPUS, { recursive: true }), run('omniidl', ['-V'])]).catch((cause) => {
    throw new Error(INSTALL, { cause });
  });
  const folder = await mkdtemp(join(tmpdir(), 'objectgroup-omniidl-'));
  const flags = [`-p${folder}`, '-bshow_ids', ...OPTIONS.includeDirs.map((dir) => `-I${dir}`)];
  try {
    await writeFile(join(folder, 'show_ids.py'), BACK_END);
    for (const name of names.filter((each) => each.endsWith('.idl'))) {
      const path = join(CORPUS, name);
      const result = await run('omniidl', [...flags, path], { cwd: folder }).catch(() => undefined);
      if (result) accepted.set(path, [...new Set(result.stdout.split('\n').filter(Boolean))].sort());
    }
  } finally {
    await rm(folder, { recursive: true });
  }
  t.is(accepted.size, 61);
});

test('all 61 files that omniidl accepts compile in one run', (t) => {
  const { diagnostics, files } = compile([...accepted.keys()], OPTIONS);
  t.deepEqual(diagnostics.filter(({ severity }) => severity === 'error').map(formatDiagnostic), []);
  t.is(files.filter(({ origin }) => origin === 'root').length, 61);
});

test('every definition has the repository id that omniidl gives it', (t) => {
  for (const [path, expected] of accepted) {
    const ids = compile([path], OPTIONS)
      .files.flatMap(allIn)
      .map(({ scopedName, repositoryId }) => `${scopedName.join('::')} ${repositoryId}`);
    t.deepEqual([...new Set(ids)].sort(), expected, path);
  }
});
