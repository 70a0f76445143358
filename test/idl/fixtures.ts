import { relative } from 'node:path';
import {
  compile,
  formatDiagnostic,
  type Compilation,
  type CompileOptions,
  type Definition,
  type IdlFile,
} from '../../idl/compiler/index.js';

/** The text of `main.idl`, or several files by path. */
export type Input = string | Record<string, string | Uint8Array>;
export type Options = CompileOptions & { readonly roots?: readonly string[] };

export function compileInMemory(input: Input, { roots = ['main.idl'], ...options }: Options = {}): Compilation {
  const files = new Map(Object.entries(typeof input === 'string' ? { 'main.idl': input } : input));
  const readFile = (path: string): Uint8Array | undefined => {
    const content = files.get(relative('.', path));
    return typeof content === 'string' ? Buffer.from(content) : content;
  };
  return compile(roots, { readFile, ...options });
}

/** Each diagnostic as `line:column message`. */
export function messages(input: Input, options?: Options): string[] {
  return compileInMemory(input, options).diagnostics.map(({ location, message }) =>
    location ? `${location.line}:${location.column} ${message}` : message,
  );
}

/** Each diagnostic as its code and the text that it marks. */
export function complaints(input: Input, options?: Options): string[] {
  return compileInMemory(input, options).diagnostics.map(({ severity, code, excerpt }) =>
    `${severity === 'warning' ? 'warning ' : ''}${code}: ${excerpt?.marked ?? ''}`.trim(),
  );
}

export function filesOf(input: Input, options?: Options): readonly IdlFile[] {
  const { ok, files, diagnostics } = compileInMemory(input, options);
  if (!ok) throw new Error(diagnostics.map(formatDiagnostic).join('\n'));
  return files;
}

export function allIn(holder: { readonly definitions: readonly Definition[] }): Definition[] {
  return holder.definitions.flatMap((each) => [each, ...('definitions' in each ? allIn(each) : [])]);
}

export class Model {
  readonly all: readonly Definition[];

  constructor(input: Input, options?: Options) {
    this.all = filesOf(input, options).flatMap(allIn);
  }

  get names(): string[] {
    return this.all.map((definition) => definition.scopedName.join('::'));
  }

  get<Kind extends Definition['kind']>(kind: Kind, name: string): Extract<Definition, { kind: Kind }> {
    const found = this.all.find(
      (each): each is Extract<Definition, { kind: Kind }> => each.kind === kind && each.scopedName.join('::') === name,
    );
    if (!found) throw new Error(`no ${kind} ${name} among ${this.names.join(', ')}`);
    return found;
  }
}

export function namesOf(parts: readonly { readonly name: string }[]): string[] {
  return parts.map((part) => part.name);
}
