import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import type { Declared } from '../model.js';
import type { Identifier, IdSetting } from '../syntax/tree.js';
import { fullName, type Binding, type Draft, type Scope } from './scope.js';

interface Assignment {
  readonly binding: Binding;
  readonly definition: Draft<Declared>;
  /** The id without `IDL:` and the version, as `#pragma prefix` and the scopes made it. */
  readonly path: string;
  id?: string;
  version?: string;
}

/** Works out `IDL:prefix/Module/Name:1.0` from the pragmas, `typeid` and `typeprefix`. */
export class RepositoryIds {
  readonly #reporter: Reporter;
  /** One for each open scope and file. A prefix replaces the innermost, so it lapses with its scope or file. */
  readonly #prefixes: string[] = [];
  readonly #assignments: Assignment[] = [];
  /** A module has an assignment in each file that opens it. As in omniidl, a pragma changes only the latest. */
  readonly #latest = new Map<Binding, Assignment>();
  readonly #typePrefixes = new Map<Scope | undefined, string>();

  constructor(reporter: Reporter) {
    this.#reporter = reporter;
  }

  enterFile(): void {
    this.#prefixes.push('');
  }

  leaveFile(): void {
    this.#prefixes.pop();
  }

  within(scopeName: string, run: () => void): void {
    this.#prefixes.push(this.#pathOf(scopeName));
    run();
    this.#prefixes.pop();
  }

  setPrefix(prefix: string): void {
    this.#prefixes.splice(-1, 1, prefix);
  }

  assign(binding: Binding, definition: Draft<Declared>): void {
    const assignment = { binding, definition, path: this.#pathOf(definition.name) };
    this.#latest.set(binding, assignment);
    this.#assignments.push(assignment);
  }

  /** A forward declaration and its definition must stand under the same prefix. */
  confirm(binding: Binding, id: Identifier): void {
    const first = this.#latest.get(binding);
    const path = this.#pathOf(id.name);
    if (!first || first.path === path || first.id !== undefined) return;
    this.#reporter.report(id.span, problems.conflictingId(id.name, `IDL:${first.path}:1.0`, `IDL:${path}:1.0`));
  }

  set(binding: Binding, { kind, target, value }: IdSetting): void {
    const assignment = this.#latest.get(binding);
    // Operations and attributes may be given ids too, but nothing here has a use for them.
    if (!assignment) return;
    const earlier = kind === 'typeprefix' ? this.#typePrefixes.get(binding.inner) : assignment[kind];
    if (kind === 'typeprefix') this.#typePrefixes.set(binding.inner, value);
    else assignment[kind] = value;
    const { id, version } = assignment;
    if (earlier !== undefined && earlier !== value) {
      this.#reporter.report(target.span, problems.conflictingId(fullName(binding), earlier, value));
    } else if (id !== undefined && version !== undefined && !id.endsWith(`:${version}`)) {
      this.#reporter.report(target.span, problems.conflictingId(fullName(binding), id, version));
    }
  }

  finish(): void {
    const owners = new Map<string, Binding>();
    for (const assignment of this.#assignments) {
      const { binding, definition } = assignment;
      const id = assignment.id ?? `IDL:${this.#finalPath(assignment)}:${assignment.version ?? '1.0'}`;
      definition.repositoryId = id;
      if (binding.meaning.kind === 'module') continue;
      const other = owners.get(id) ?? binding;
      owners.set(id, other);
      if (fullName(other) !== fullName(binding)) {
        this.#reporter.report(binding.id.span, problems.sharedId(fullName(binding), fullName(other), id));
      }
    }
  }

  #finalPath({ binding, definition, path }: Assignment): string {
    const prefixed = [binding.inner, ...binding.owner.outwards].find((scope) => this.#typePrefixes.has(scope));
    return prefixed ? [this.#typePrefixes.get(prefixed), ...definition.scopedName].filter(Boolean).join('/') : path;
  }

  #pathOf(name: string): string {
    const prefix = this.#prefixes.at(-1);
    return prefix ? `${prefix}/${name}` : name;
  }
}
