import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';

const FOLDERS = ['orb', 'runtime', 'naming', 'gateway', 'init', 'cli', 'idl', 'codegen', 'testing', 'test', 'models'];

const filesIn = (folder, ending) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith(ending))
    .map((file) => join(folder, file));
const quotedIn = (pages) =>
  pages.flatMap((page) => [...readFileSync(page, 'utf8').matchAll(/`([^`\n]+)`/g)].map(([, text]) => text));

test('every source path in the manual exists', (t) => {
  const isPath = (text) => /^[\w-]+\/[\w./-]*$/.test(text) && FOLDERS.includes(text.split('/')[0]);
  const paths = quotedIn(filesIn('docs', '.md')).filter(isPath);
  t.true(paths.includes('runtime/features.ts'));
  t.deepEqual(
    paths.filter((path) => !existsSync(path)),
    [],
  );
});

test('every type and method that the maps of the code name exists', (t) => {
  const sources = ['orb', 'runtime']
    .flatMap((folder) => filesIn(folder, '.ts'))
    .map((file) => readFileSync(file, 'utf8'));
  const names = quotedIn(['docs/internals/architecture.md', 'docs/internals/extending.md']).filter((text) =>
    /^[A-Z][a-z]\w+(\.#?\w+)?$/.test(text),
  );
  const exists = (name) => {
    const [type, member] = name.split('.');
    const declaration = new RegExp(`^export (class|interface) ${type}\\b.*?^}`, 'ms');
    const body = sources.map((source) => declaration.exec(source)?.[0]).find(Boolean);
    return body !== undefined && (!member || new RegExp(`^  (\\w+ )*${member}\\b`, 'm').test(body));
  };
  t.true(names.includes('Replica.deliver'));
  t.deepEqual(
    names.filter((name) => !exists(name)),
    [],
  );
});
