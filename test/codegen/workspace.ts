import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { compile, formatDiagnostic, type CompileOptions, type IdlFile } from '../../idl/compiler/index.js';

export const FIXTURES = ['directory', 'bank', 'names'].map((stem) => `test/codegen/idl/${stem}.idl`);

export function compiled(paths: readonly string[], options?: CompileOptions): readonly IdlFile[] {
  const { ok, files, diagnostics } = compile(paths, options);
  if (!ok) throw new Error(diagnostics.map((diagnostic) => formatDiagnostic(diagnostic)).join('\n'));
  return files;
}

/** A folder inside the package, so that its files can import the package by name. It goes when the process ends. */
export function workspace(files: readonly { name: string; text: string }[] = []): string {
  mkdirSync('tmp', { recursive: true });
  const directory = resolve(mkdtempSync('tmp/codegen-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  for (const { name, text } of files) writeFileSync(join(directory, name), text);
  return directory;
}
