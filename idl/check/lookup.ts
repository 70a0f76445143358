import { problems, type Problem } from '../diagnostics/catalogue.js';
import { nearest } from '../diagnostics/suggestion.js';
import { spellName, type Identifier, type ScopedName } from '../syntax/tree.js';
import { fullName, isFeature, nounFor, type Binding, type Scope } from './scope.js';
import type { Place } from './unit.js';

const referable = (binding: Binding): boolean => !isFeature(binding.meaning);
const anything = (): boolean => true;

type Search =
  | { readonly found: readonly Binding[] }
  /** `searched` are the scopes in which `missing` was looked for. */
  | { readonly missing: Identifier; readonly searched: readonly Scope[] };

function search(from: Scope, name: ScopedName, wanted: (binding: Binding) => boolean): Search {
  let searched = name.absolute ? [from.global] : from.outwards;
  let found: Binding[] = [];
  for (const part of name.parts) {
    found = [];
    for (const scope of searched) if (found.length === 0) found = scope.find(part.name, wanted);
    const [binding, rival] = found;
    if (!binding) return { missing: part, searched };
    if (rival || binding.meaning.kind === 'broken') break;
    searched = binding.inner ? [binding.inner] : [];
  }
  return { found };
}

export function isDefined({ scope }: Place, name: ScopedName): boolean {
  return 'found' in search(scope, name, referable);
}

/**
 * What a use of `name` refers to, or undefined once the mistake is known to the user.
 * `alternatives` are the words of the language that would have fitted in its place.
 */
export function lookUp(place: Place, name: ScopedName, alternatives: Alternatives = NONE): Binding | undefined {
  const { scope } = place;
  const [first] = name.parts;
  const result = search(scope, name, referable);
  if ('found' in result && !name.absolute && !scope.bindings.has(first.name)) {
    scope.borrowed.set(first.name.toLowerCase(), first);
  }
  // A member or an operation of that name is still worth finding, so that the caller can say what it is.
  const feature = 'missing' in result ? search(scope, name, anything) : undefined;
  return conclude(place, name, feature && 'found' in feature ? feature : result, alternatives);
}

/** A pragma can name anything, and does not count as a use. */
export function lookUpTarget(place: Place, name: ScopedName): Binding | undefined {
  return conclude(place, name, search(place.scope, name, anything), NONE);
}

export function reportWrongKind({ unit }: Place, name: ScopedName, binding: Binding, wanted: string): void {
  unit.reporter.report(name.span, problems.wrongKind(spellName(name), nounFor(binding.meaning), wanted));
}

/** From what someone might write to what they should. */
export type Alternatives = ReadonlyMap<string, string>;
const NONE: Alternatives = new Map();

function conclude({ unit }: Place, name: ScopedName, result: Search, alternatives: Alternatives): Binding | undefined {
  if ('missing' in result) {
    const lost = unit.mayBeLost(result.missing.name);
    if (!lost) unit.reporter.report(result.missing.span, undefinedName(name, result, alternatives));
    return undefined;
  }
  const [binding, rival] = result.found;
  if (binding && rival) {
    unit.reporter.report(name.span, problems.ambiguousName(spellName(name), fullName(binding), fullName(rival)));
  }
  return rival || binding?.meaning.kind === 'broken' ? undefined : binding;
}

function undefinedName(
  name: ScopedName,
  { missing, searched }: Extract<Search, { missing: Identifier }>,
  alternatives: Alternatives,
): Problem {
  const isFirst = missing === name.parts[0];
  if (isFirst && missing.name === 'CORBA') return problems.undefinedCorbaName(spellName(name));
  const visible = searched
    .flatMap((scope) => [scope, ...scope.ancestors])
    .flatMap((scope) => [...scope.bindings.values()].filter(referable))
    .map((binding) => binding.id.name);
  const near = nearest(missing.name, isFirst ? [...visible, ...alternatives.keys()] : visible);
  if (!isFirst) {
    const qualifier = name.parts.slice(0, name.parts.indexOf(missing)).map((part) => `${part.name}::`);
    return problems.undefinedName(qualifier.join('') + missing.name, near && qualifier.join('') + near);
  }
  const exact = alternatives.get(missing.name) ?? elsewhere(searched.at(-1), missing.name);
  return problems.undefinedName(missing.name, exact ?? (near && (alternatives.get(near) ?? near)));
}

/** The full name of something so called in a scope that is not visible from the use. */
function elsewhere(global: Scope | undefined, name: string): string | undefined {
  const queue = global ? [global] : [];
  for (const scope of queue) {
    const binding = scope.bindings.get(name);
    if (binding && referable(binding)) return fullName(binding);
    for (const { inner } of scope.bindings.values()) if (inner) queue.push(inner);
  }
  return undefined;
}
