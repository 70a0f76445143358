import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generateTypeScript } from '../codegen/index.js';
import { compile, formatDiagnostic } from '../idl/compiler/index.js';
import { withPolicyTables } from './policy-tables.js';

const POLICIES_PAGE = 'docs/reference/policies.md';

/** The project's own generated files, by path from its root, as they would be written now. */
export function generatedFiles(): Map<string, string> {
  const generated = new Map<string, string>();
  for (const folder of ['naming', 'samples', 'bench', 'test/fixtures'].filter((each) => existsSync(each))) {
    const sources = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.idl'));
    for (const source of sources.map((name) => join(folder, name))) {
      const { files, diagnostics } = compile([source]);
      if (diagnostics.length > 0) throw new Error(diagnostics.map((each) => formatDiagnostic(each)).join('\n'));
      const runtime = folder === 'naming' ? '../../generated.js' : undefined;
      for (const { name, text } of generateTypeScript(files, { runtime }))
        generated.set(join(dirname(source), 'gen', name), text);
    }
  }
  generated.set(POLICIES_PAGE, withPolicyTables(readFileSync(POLICIES_PAGE, 'utf8')));
  return generated;
}

if (import.meta.filename === process.argv[1]) {
  for (const [path, text] of generatedFiles()) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }
}
