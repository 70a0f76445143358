import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import ts from 'typescript';

export interface StrictBuild {
  /** The type errors of each file that has any, by file name. */
  readonly errors: ReadonlyMap<string, string[]>;
  load(stem: string): Promise<Record<string, unknown>>;
}

/** Checks and emits all the TypeScript in a folder as one program, under the strictest settings that users have. */
export function strictBuild(directory: string): StrictBuild {
  const sources = readdirSync(directory).filter((name) => name.endsWith('.ts'));
  const program = ts.createProgram(
    sources.map((name) => join(directory, name)),
    {
      target: ts.ScriptTarget.ES2022,
      module: ts.ModuleKind.NodeNext,
      lib: ['lib.es2022.d.ts'],
      types: ['node'],
      skipLibCheck: true,
      declaration: true,
      strict: true,
      erasableSyntaxOnly: true,
      exactOptionalPropertyTypes: true,
      noImplicitOverride: true,
      noUncheckedIndexedAccess: true,
      noUnusedLocals: true,
      noUnusedParameters: true,
      verbatimModuleSyntax: true,
    },
  );
  const errors = new Map<string, string[]>();
  for (const { file, start = 0, messageText } of ts.getPreEmitDiagnostics(program)) {
    const name = basename(file?.fileName ?? '');
    const line = file?.text.split('\n')[file.getLineAndCharacterOfPosition(start).line] ?? '';
    errors.set(name, [...(errors.get(name) ?? []), `${ts.flattenDiagnosticMessageText(messageText, ' ')} at: ${line}`]);
  }
  program.emit();
  return { errors, load: (stem) => import(pathToFileURL(join(directory, `${stem}.js`)).href) };
}
