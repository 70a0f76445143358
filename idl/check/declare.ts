import { problems, type Problem } from '../diagnostics/catalogue.js';
import type { Declared, Definition, Module, Named } from '../model.js';
import { keywordResembling } from '../syntax/keywords.js';
import type { Identifier } from '../syntax/tree.js';
import { locate } from '../text/source.js';
import { fullName, isFeature, isInheritedFeature, nounFor, Scope, type Binding, type Meaning } from './scope.js';
import type { Place } from './unit.js';

type Bindable = Exclude<Definition, Module>;

export function named(id: Identifier, doc: string | undefined): Named {
  return { name: id.name, location: locate(id.span), doc };
}

/** The repository id is left for the end of the unit, because a pragma anywhere after this may change it. */
export function declared({ scope, file }: Place, id: Identifier, doc: string | undefined): Declared {
  const { name, span } = id;
  return { name, location: locate(span), doc, scopedName: [...scope.path, name], repositoryId: '', file: file.path };
}

/** Gives `id` its meaning. A name that is taken keeps its first meaning, and the result is then in no scope. */
export function bind(place: Place, id: Identifier, meaning: Meaning): Binding {
  const { scope, unit } = place;
  const binding: Binding = { id, meaning, owner: scope, inner: undefined };
  const problem = conflictOf(place, id, meaning) ?? (unit.relaxCase ? undefined : caseProblemOf(scope, id, meaning));
  if (problem) unit.reporter.report(id.span, problem);
  if (!scope.bindings.has(id.name)) {
    scope.bindings.set(id.name, binding);
    scope.folded.set(id.name.toLowerCase(), binding);
  }
  return binding;
}

function conflictOf({ scope, unit }: Place, id: Identifier, meaning: Meaning): Problem | undefined {
  const first = scope.bindings.get(id.name)?.id.span;
  if (first)
    return first === id.span ? problems.definedByRepeat(id.name) : problems.redefinition(id.name, locate(first));
  const folded = id.name.toLowerCase();
  for (const ancestor of scope.ancestors) {
    const inherited = unit.relaxCase ? ancestor.bindings.get(id.name) : ancestor.folded.get(folded);
    if (inherited && isInheritedFeature(inherited.meaning.kind)) {
      return problems.redefinesInherited(id.name, fullName(inherited));
    }
  }
  if (isFeature(meaning)) return undefined;
  const use = scope.borrowed.get(folded);
  if (use?.name === id.name) return problems.redefinedAfterUse(id.name, locate(use.span));
  return scope.within?.name === id.name && !unit.relaxCase ? problems.namedAfterScope(id.name) : undefined;
}

/** `in Entry entry` and `struct Name { string name; }` break the standard's rule, but can confuse nothing here. */
function caseProblemOf(scope: Scope, id: Identifier, meaning: Meaning): Problem | undefined {
  const folded = id.name.toLowerCase();
  const twin = scope.folded.get(folded)?.id;
  if (twin) return problems.caseClash(id.name, twin.name, locate(twin.span));
  const keyword = id.escaped ? undefined : keywordResembling(id.name);
  if (keyword !== undefined && keyword !== id.name) return problems.keywordClash(id.name, keyword);
  const enclosing = meaning.kind === 'parameter' ? undefined : scope.within?.name;
  const other = enclosing?.toLowerCase() === folded ? enclosing : scope.borrowed.get(folded)?.name;
  return other === undefined ? undefined : problems.unportableName(id.name, other);
}

function register(place: Place, id: Identifier, definition: Bindable): Binding {
  const { unit } = place;
  const binding = bind(place, id, { kind: 'definition', definition });
  unit.bindings.set(definition, binding);
  unit.ids.assign(binding, definition);
  return binding;
}

export function define(place: Place, id: Identifier, definition: Bindable): void {
  register(place, id, definition);
  place.definitions.push(definition);
}

export function declareForward(place: Place, id: Identifier, blank: Bindable): void {
  if (earlierDeclaration(place, id, blank)) return;
  register(place, id, blank);
  place.unit.forwards.set(blank, place);
}

/**
 * Defines something that has a body. After a forward declaration the object is the one that earlier references
 * already point to, so `fill` must use the one that it is given, and not `blank`.
 */
export function defineContainer<Container extends Bindable>(
  place: Place,
  { id, blank }: { readonly id: Identifier; readonly blank: Container },
  fill: (container: Container, inside: Place) => void,
): Container {
  const { unit } = place;
  const waiting = place.scope.bindings.get(id.name)?.meaning;
  const isAwaited = waiting?.kind === 'definition' && unit.forwards.has(waiting.definition);
  const forward = isAwaited ? earlierDeclaration(place, id, blank) : undefined;
  const container = forward ? Object.assign(forward, blank, { doc: blank.doc ?? forward.doc }) : blank;
  const binding = unit.bindings.get(container) ?? register(place, id, container);
  binding.id = id;
  binding.inner = new Scope({ parent: place.scope, name: id.name });
  unit.forwards.delete(container);
  place.definitions.push(container);

  const inside: Place = { ...place, scope: binding.inner, definitions: [] };
  Object.assign(container, { definitions: inside.definitions });
  unit.unfinished.add(container);
  unit.ids.within(id.name, () => fill(container, inside));
  unit.unfinished.delete(container);
  return container;
}

/** The same kind of thing under the same name, which must agree with this declaration in all else too. */
function earlierDeclaration({ scope, unit }: Place, id: Identifier, blank: Bindable): Bindable | undefined {
  const binding = scope.bindings.get(id.name);
  if (binding?.meaning.kind !== 'definition' || binding.meaning.definition.kind !== blank.kind) return undefined;
  // `custom` may not be written in a forward declaration.
  const noun = (meaning: Meaning): string => nounFor(meaning).replace('custom ', '');
  if (noun(binding.meaning) !== noun({ kind: 'definition', definition: blank })) {
    unit.reporter.report(id.span, problems.forwardMismatch(id.name, nounFor(binding.meaning), locate(binding.id.span)));
  }
  unit.ids.confirm(binding, id);
  return binding.meaning.definition;
}
