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
}

/** Works out `IDL:prefix/Module/Name:1.0` from the pragmas, `typeid` and `typeprefix`. */
export class RepositoryIds {
  readonly #reporter: Reporter;
  /** One for each open scope and file. A prefix replaces the innermost, so it lapses with its scope or file. */
  readonly #prefixes: string[] = [];
  readonly #assignments: Assignment[] = [];
  readonly #paths = new Map<Binding, string>();
  readonly #settings = {
    id: new Map<Binding, string>(),
    version: new Map<Binding, string>(),
    typeprefix: new Map<Binding, string>(),
  };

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
    const path = this.#pathOf(definition.name);
    this.#paths.set(binding, path);
    this.#assignments.push({ binding, definition, path });
  }

  /** A forward declaration and its definition must stand under the same prefix. */
  confirm(binding: Binding, id: Identifier): void {
    const first = this.#paths.get(binding);
    const second = this.#pathOf(id.name);
    if (first === undefined || first === second || this.#settings.id.has(binding)) return;
    this.#reporter.report(id.span, problems.conflictingId(id.name, `IDL:${first}:1.0`, `IDL:${second}:1.0`));
  }

  set(binding: Binding, { kind, target, value }: IdSetting): void {
    const earlier = this.#settings[kind].get(binding) ?? value;
    this.#settings[kind].set(binding, value);
    const id = this.#settings.id.get(binding);
    const version = this.#settings.version.get(binding);
    if (earlier !== value) {
      this.#reporter.report(target.span, problems.conflictingId(fullName(binding), earlier, value));
    } else if (id !== undefined && version !== undefined && !id.endsWith(`:${version}`)) {
      this.#reporter.report(target.span, problems.conflictingId(fullName(binding), id, version));
    }
  }

  finish(): void {
    const typePrefixes = new Map<Scope | undefined, string>();
    for (const [{ inner }, prefix] of this.#settings.typeprefix) if (inner) typePrefixes.set(inner, prefix);
    const owners = new Map<string, Binding>();
    for (const { binding, definition, path } of this.#assignments) {
      const prefixed = [binding.inner, ...binding.owner.outwards].find((scope) => typePrefixes.has(scope));
      const body = prefixed ? [typePrefixes.get(prefixed), ...definition.scopedName].filter(Boolean).join('/') : path;
      const id = this.#settings.id.get(binding) ?? `IDL:${body}:${this.#settings.version.get(binding) ?? '1.0'}`;
      definition.repositoryId = id;
      if (binding.meaning.kind === 'module') continue;
      const other = owners.get(id) ?? binding;
      owners.set(id, other);
      if (fullName(other) !== fullName(binding)) {
        this.#reporter.report(binding.id.span, problems.sharedId(fullName(binding), fullName(other), id));
      }
    }
  }

  #pathOf(name: string): string {
    const prefix = this.#prefixes.at(-1);
    return prefix ? `${prefix}/${name}` : name;
  }
}
