import { basename, dirname, parse } from 'node:path';
import type { IdlFile } from '../idl/model.js';
import { claim } from './names.js';

/**
 * Names each file's output, without its extension. Where files share a stem, one that was asked for by name keeps it,
 * and the others get their folder's name before theirs.
 */
export function assignStems(files: readonly IdlFile[]): (path: string) => string {
  const ordered = [
    ...files.filter(({ origin }) => origin === 'root'),
    ...files.filter(({ origin }) => origin !== 'root'),
  ];
  const taken = new Set<string>();
  const stems = new Map<string, string>();
  for (const { path } of ordered) {
    const stem = importable(parse(path).name);
    if (!taken.has(stem.toLowerCase())) stems.set(path, claim(taken, stem));
  }
  for (const { path, origin } of ordered.filter((file) => !stems.has(file.path))) {
    const folder = origin === 'built-in' ? 'built-in' : basename(dirname(path));
    stems.set(path, claim(taken, importable(`${folder}_${parse(path).name}`)));
  }
  return (path) => {
    const stem = stems.get(path);
    if (stem === undefined) throw new Error(`${path} is not among the compiled files`);
    return stem;
  };
}

/** An import specifier is a URL, and TypeScript takes `x.d.ts` for a declaration file. */
function importable(stem: string): string {
  return stem.replace(/[#?%\\\p{C}\p{Zl}\p{Zp}]|\.(?=d(\.|$))/gu, '_');
}
