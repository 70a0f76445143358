import type { Definition, Module, Value } from '../model.js';
import type { Identifier } from '../syntax/tree.js';

/** A part of the model that the checker is still filling in. */
export type Draft<Part> = { -readonly [Key in keyof Part]: Part[Key] };

export type FeatureKind = 'operation' | 'attribute' | 'member' | 'parameter' | 'factory';

export type Meaning =
  /** `parts` holds the module's list of definitions in each file. */
  | { readonly kind: 'module'; readonly parts: Map<string, Definition[]> }
  | { readonly kind: 'definition'; readonly definition: Exclude<Definition, Module> }
  | { readonly kind: 'enumerator'; readonly value: Value }
  | { readonly kind: FeatureKind }
  /** Its declaration had a mistake, so its uses are passed over in silence. */
  | { readonly kind: 'broken' };

export interface Binding {
  id: Identifier;
  readonly meaning: Meaning;
  readonly owner: Scope;
  inner: Scope | undefined;
}

export class Scope {
  readonly bindings = new Map<string, Binding>();
  /** The same bindings by lower-case name. */
  readonly folded = new Map<string, Binding>();
  /** Names that were used here and found further out, by lower-case name. */
  readonly borrowed = new Map<string, Identifier>();
  readonly ancestors = new Set<Scope>();
  readonly path: readonly string[];

  constructor(readonly within?: { readonly parent: Scope; readonly name: string }) {
    this.path = within ? [...within.parent.path, within.name] : [];
  }

  get global(): Scope {
    return this.within?.parent.global ?? this;
  }

  /** This scope, then each one around it. */
  get outwards(): Scope[] {
    const scopes: Scope[] = [this];
    for (let outer = this.within?.parent; outer; outer = outer.within?.parent) scopes.push(outer);
    return scopes;
  }

  inherit(base: Scope): void {
    if (this.ancestors.has(base)) return;
    this.ancestors.add(base);
    for (const ancestor of base.ancestors) this.ancestors.add(ancestor);
  }

  /** What `name` means here, by declaration or else by inheritance. More than one result is an ambiguity. */
  find(name: string, wanted: (binding: Binding) => boolean): Binding[] {
    const own = this.bindings.get(name);
    if (own && wanted(own)) return [own];
    let nearest: Binding[] = [];
    for (const ancestor of this.ancestors) {
      const binding = ancestor.bindings.get(name);
      if (!binding || !wanted(binding) || nearest.some(({ owner }) => owner.ancestors.has(ancestor))) continue;
      nearest = [...nearest.filter(({ owner }) => !ancestor.ancestors.has(owner)), binding];
    }
    return nearest;
  }
}

/** Whether it names a part of something, and so can never be meant where a type or a value is wanted. */
export function isFeature({ kind }: Meaning): boolean {
  return kind === 'parameter' || kind === 'factory' || isInheritedFeature(kind);
}

/** Whether heirs have it too, and so may not use its name again. */
export function isInheritedFeature(kind: Meaning['kind']): boolean {
  return kind === 'operation' || kind === 'attribute' || kind === 'member';
}

export function fullName({ owner, id }: Binding): string {
  return [...owner.path, id.name].join('::');
}

export function nounFor(meaning: Meaning): string {
  if (meaning.kind !== 'definition') return meaning.kind;
  const { definition } = meaning;
  if (definition.kind === 'const') return 'constant';
  if (definition.kind === 'native') return 'native type';
  if (definition.kind === 'valuebox') return 'value box';
  return 'flavor' in definition && definition.flavor !== 'plain'
    ? `${definition.flavor} ${definition.kind}`
    : definition.kind;
}
