import type { IdlFile, Location } from './model.js';

export interface CompileOptions {
  readonly includeDirs?: readonly string[];
  /** Each as written after `-D`: `NAME`, `NAME=VALUE` or `NAME(a,b)=VALUE`. */
  readonly defines?: readonly string[];
  /** Lets names differ only in case, from each other and from keywords. */
  readonly relaxCase?: boolean;
  /** Gives a file's bytes, or undefined when there is no such file; throws when it cannot be read. Default: node:fs. */
  readonly readFile?: (absolutePath: string) => Uint8Array | undefined;
}

export interface Diagnostic {
  readonly severity: 'error' | 'warning';
  readonly code: string;
  readonly message: string;
  /** Undefined when no text is at fault, as for a root file that does not exist. */
  readonly location: Location | undefined;
}

/** The result of `compile(paths: readonly string[], options?: CompileOptions)`, which is synchronous. */
export interface Compilation {
  /** Whether no diagnostic is an error. `formatDiagnostic(diagnostic): string` prints one, with no final newline. */
  readonly ok: boolean;
  /** The roots and all that they include, each once. Empty unless `ok`. */
  readonly files: readonly IdlFile[];
  readonly diagnostics: readonly Diagnostic[];
  /** Every absolute path that was read or looked for: a change to any of them can change the result. */
  readonly dependencies: readonly string[];
}
