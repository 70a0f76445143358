import { check } from '../check/checker.js';
import type { Diagnostic } from '../diagnostics/diagnostic.js';
import { Reporter } from '../diagnostics/reporter.js';
import type { IdlFile } from '../model.js';
import { FileSet, readFromDisk, type ReadFile } from '../preprocess/file-set.js';
import { commandLineFile, Preprocessor } from '../preprocess/preprocessor.js';
import { parse } from '../syntax/parser.js';
import { merge, type CheckedRoot } from './merge.js';

export interface CompileOptions {
  readonly includeDirs?: readonly string[];
  /** Each as written after `-D`: `NAME`, `NAME=VALUE` or `NAME(a,b)=VALUE`. */
  readonly defines?: readonly string[];
  /** Lets names differ only in case, from each other and from keywords. */
  readonly relaxCase?: boolean;
  /** Asked once for each place where a file is looked for. The default reads from disk. */
  readonly readFile?: ReadFile;
}

export interface Compilation {
  /** Whether no diagnostic is an error. */
  readonly ok: boolean;
  /** The roots and all that they include, each once. Empty unless `ok`. */
  readonly files: readonly IdlFile[];
  readonly diagnostics: readonly Diagnostic[];
}

/** Checks each root file by itself, as if it were the only one. A mistake in the input is a diagnostic, never a throw. */
export function compile(paths: readonly string[], options: CompileOptions = {}): Compilation {
  const { includeDirs = [], defines = [], relaxCase = false, readFile = readFromDisk } = options;
  const reporter = new Reporter();
  const fileSet = new FileSet(readFile, includeDirs);
  const commandLine = commandLineFile(defines);
  const units: CheckedRoot[] = [];

  for (const path of paths) {
    if (reporter.full) break;
    reporter.collect(() => {
      const root = fileSet.root(path);
      if ('severity' in root) return reporter.abandon(undefined, root);
      const preprocessed = new Preprocessor(fileSet, reporter).run(commandLine, root);
      const checked = check(parse(preprocessed, reporter), { root, relaxCase, reporter });
      units.push({ ...checked, root, files: preprocessed.files });
    });
  }
  const files = reporter.failed ? undefined : reporter.collect(() => merge(units, reporter));
  const ok = !reporter.failed;
  return { ok, files: ok && files ? files : [], diagnostics: reporter.diagnostics };
}
