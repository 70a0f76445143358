import type { Reporter } from '../diagnostics/reporter.js';
import type { Definition } from '../model.js';
import type { InputFile } from '../preprocess/file-set.js';
import type { RepositoryIds } from './repository-ids.js';
import type { Binding, Scope } from './scope.js';

/** The state of checking one root file with all that it includes. */
export interface Unit {
  readonly reporter: Reporter;
  readonly relaxCase: boolean;
  readonly mayBeLost: (name: string) => boolean;
  readonly ids: RepositoryIds;
  /** The innermost last. */
  readonly openFiles: InputFile[];
  readonly bindings: Map<Definition, Binding>;
  /** Forward declarations that still await their definition, and where each stood. */
  readonly forwards: Map<Definition, Place>;
  /** Definitions whose closing brace has not been reached. */
  readonly unfinished: Set<Definition>;
}

/** Where a declaration stands: the scope that gets its name, and the list that gets its definition. */
export interface Place {
  readonly unit: Unit;
  readonly scope: Scope;
  readonly file: InputFile;
  readonly definitions: Definition[];
}
