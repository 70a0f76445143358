import { problems } from '../diagnostics/catalogue.js';
import { unaliased, type Definition, type TypeDefinition } from '../model.js';
import { spellName, type Identifier, type ScopedName } from '../syntax/tree.js';
import { lookUp, reportWrongKind } from './lookup.js';
import { isInheritedFeature, type Binding } from './scope.js';
import type { Place } from './unit.js';

const MAX_ANCESTORS = 1000;

type Inheritable = Extract<TypeDefinition, { kind: 'interface' | 'valuetype' | 'struct' }>;

export interface Base<Parent extends Inheritable = Inheritable> {
  readonly name: ScopedName;
  readonly definition: Parent;
}

/** The bases that can be inherited from, seen through any typedefs. The rest are reported and left out. */
export function basesNamed<Kind extends Inheritable['kind']>(
  place: Place,
  names: readonly ScopedName[],
  kind: Kind,
): Base<Extract<Inheritable, { kind: Kind }>>[] {
  const { reporter, forwards, unfinished, mayBeLost } = place.unit;
  const isWanted = (definition: Definition | undefined): definition is Extract<Inheritable, { kind: Kind }> =>
    definition?.kind === kind;
  const seen = new Set<Definition>();
  return names.flatMap((name) => {
    const binding = lookUp(place, name);
    if (!binding) return [];
    const definition = behindTypedefs(binding);
    if (!isWanted(definition)) {
      reportWrongKind(place, name, binding, kind);
    } else if (forwards.has(definition) || unfinished.has(definition)) {
      if (!mayBeLost(definition.name)) reporter.report(name.span, problems.undefinedBase(spellName(name)));
    } else if (seen.has(definition)) {
      reporter.report(name.span, problems.repeatedBase(spellName(name)));
    } else {
      seen.add(definition);
      return [{ name, definition }];
    }
    return [];
  });
}

function behindTypedefs({ meaning }: Binding): Definition | undefined {
  if (meaning.kind !== 'definition') return undefined;
  if (meaning.definition.kind !== 'typedef') return meaning.definition;
  const actual = unaliased(meaning.definition.type);
  return actual.kind === 'named' ? actual.definition : undefined;
}

/** Makes the names of the bases visible `inside` their heir. */
export function inherit({ scope, unit }: Place, heir: Identifier, bases: readonly Base[]): void {
  for (const { definition } of bases) {
    const inner = unit.bindings.get(definition)?.inner;
    if (inner) scope.inherit(inner);
    if (scope.ancestors.size > MAX_ANCESTORS)
      unit.reporter.abandon(heir.span, problems.tooManyAncestors(MAX_ANCESTORS));
  }
  if (bases.length < 2) return;
  const owners = new Map<string, string>();
  for (const ancestor of scope.ancestors) {
    const owner = ancestor.path.join('::');
    for (const [name, { meaning }] of ancestor.bindings) {
      if (!isInheritedFeature(meaning.kind)) continue;
      const key = unit.relaxCase ? name : name.toLowerCase();
      const first = owners.get(key) ?? owner;
      owners.set(key, first);
      if (first !== owner) unit.reporter.report(heir.span, problems.inheritedClash(name, first, owner));
    }
  }
}
