import { show } from '../unknown-values.js';
import { idlName, type Branch, type Field, type IdlType, type Shape, type UnionShape } from './idl-type.js';
import type { InterfaceType, Operation } from './operation.js';
import { inputsOf } from './signature.js';
import { membersOf } from './user-exception.js';

type Difference = string | undefined;

/**
 * The first difference that keeps two versions of an interface from working together, if there is one. It reads
 * "<what> is <as in a> in one and <as in b> in the other".
 */
export function incompatibility(a: InterfaceType, b: InterfaceType): Difference {
  const comparison = new Comparison();
  return (
    differ('the interface', a.ids[0] ?? '', b.ids[0] ?? '') ??
    comparison.state(a.state, b.state) ??
    firstOf([...a.operations.values()], (operation) => {
      const other = b.operations.get(operation.name);
      return other && comparison.operations(operation, other);
    })
  );
}

/** Like `incompatibility`, for two versions of one operation. */
export function operationIncompatibility(a: Operation, b: Operation): Difference {
  return new Comparison().operations(a, b);
}

/** Whether the arguments of `a` have a struct field that those of `b`, a compatible version of it, lack. */
export function hasLaterFields(a: Operation, b: Operation): boolean {
  const comparison = new Comparison();
  pairwise(inputsOf(a.signature), inputsOf(b.signature), (one, other) => comparison.types('', one.type, other.type));
  return comparison.firstHasMoreFields;
}

export function typeIncompatibility(a: IdlType, b: IdlType): Difference {
  return new Comparison().types('the type', a, b);
}

function differ(what: string, a: string | number, b: string | number): Difference {
  return a === b ? undefined : `${what} is ${a} in one and ${b} in the other`;
}

function firstOf<T>(items: readonly T[], compare: (item: T, index: number) => Difference): Difference {
  for (const [index, item] of items.entries()) {
    const difference = compare(item, index);
    if (difference !== undefined) return difference;
  }
  return undefined;
}

/** Compares the positions that both lists have. */
function pairwise<T>(a: readonly T[], b: readonly T[], compare: (a: T, b: T, place: number) => Difference): Difference {
  return firstOf(a, (item, index) => {
    const other = b[index];
    return other === undefined ? undefined : compare(item, other, index + 1);
  });
}

function modeOf({ readonly, oneway }: Operation): string {
  return [readonly && 'readonly', oneway && 'oneway'].filter(Boolean).join(' ') || 'an ordinary operation';
}

function presenceOf({ optional }: Field): string {
  return optional ? 'optional' : 'required';
}

function labelsOf({ labels, isDefault }: Branch): string {
  return [...labels.map(show).sort(), ...(isDefault ? ['default'] : [])].join(', ');
}

class Comparison {
  firstHasMoreFields = false;
  /** Pairs that are equal or being compared, so that recursive types end. */
  readonly #seen = new Map<Shape, Set<Shape>>();

  state(a: readonly Field[], b: readonly Field[]): Difference {
    const source = (state: readonly Field[]): string => (state.length > 0 ? 'declared in IDL' : 'left to the servant');
    return (
      differ('the state', source(a), source(b)) ??
      firstOf(a, ({ property, type }) => {
        const other = b.find((field) => field.property === property);
        return other && this.types(`state member ${idlName(property)}`, type, other.type);
      })
    );
  }

  operations(a: Operation, b: Operation): Difference {
    const { name, signature: ours } = a;
    const theirs = b.signature;
    const result = `the result of ${name}`;
    return (
      differ('the operation', name, b.name) ??
      differ(name, modeOf(a), modeOf(b)) ??
      differ(`the number of parameters of ${name}`, ours.parameters.length, theirs.parameters.length) ??
      pairwise(ours.parameters, theirs.parameters, (one, other, place) => {
        const what = `parameter ${idlName(one.property)} of ${name}`;
        // A new name changes nothing, but a name in a new place means that the order has changed.
        const newPlace = theirs.parameters.findIndex(({ property }) => property === one.property) + 1 || place;
        return (
          differ(what, `number ${place}`, `number ${newPlace}`) ??
          differ(what, `"${one.direction}"`, `"${other.direction}"`) ??
          this.types(what, one.type, other.type)
        );
      }) ??
      (ours.returns && theirs.returns
        ? this.types(result, ours.returns, theirs.returns)
        : differ(result, ours.returns?.toString() ?? 'void', theirs.returns?.toString() ?? 'void')) ??
      firstOf(ours.raises, ({ $members }) => {
        const other = theirs.raises.find((each) => membersOf(each.$members).id === membersOf($members).id);
        return other && this.types(`an exception of ${name}`, $members, other.$members);
      })
    );
  }

  types(what: string, one: IdlType, other: IdlType): Difference {
    const [a, b] = [one.$shape, other.$shape];
    const seen = this.#seen.get(a) ?? new Set();
    if (a === b || seen.has(b)) return undefined;
    this.#seen.set(a, seen.add(b));
    return (
      differ(what, one.toString(), other.toString()) ??
      differ(what, `${a.kind} ${one.toString()}`, `${b.kind} ${other.toString()}`) ??
      differ(`the repository id of ${one.toString()}`, idOf(a), idOf(b)) ??
      this.#parts(what, a, b)
    );
  }

  #parts(what: string, a: Shape, b: Shape): Difference {
    if ('element' in a && 'element' in b) return this.types(`an element of ${what}`, a.element, b.element);
    if (a.kind === 'map' && b.kind === 'map') {
      return this.types(`a key of ${what}`, a.key, b.key) ?? this.types(`a value of ${what}`, a.value, b.value);
    }
    if (a.kind === 'enum' && b.kind === 'enum') {
      return differ(`enum ${a.name}`, `{ ${a.enumerators.join(', ')} }`, `{ ${b.enumerators.join(', ')} }`);
    }
    if (a.kind === 'union' && b.kind === 'union') return this.#unions(a, b);
    if (a.kind !== 'struct' || b.kind !== 'struct') return undefined;
    this.firstHasMoreFields ||= a.fields.length > b.fields.length;
    return pairwise(
      a.fields,
      b.fields,
      (one, other, place) =>
        differ(`field ${place} of ${a.name}`, idlName(one.property), idlName(other.property)) ??
        differ(`field ${idlName(one.property)} of ${a.name}`, presenceOf(one), presenceOf(other)) ??
        this.types(`field ${idlName(one.property)} of ${a.name}`, one.type, other.type),
    );
  }

  #unions(a: UnionShape, b: UnionShape): Difference {
    return (
      this.types(`the discriminator of ${a.name}`, a.discriminator, b.discriminator) ??
      differ(`the number of branches of ${a.name}`, a.branches.length, b.branches.length) ??
      pairwise(
        a.branches,
        b.branches,
        (one, other, place) =>
          differ(`branch ${place} of ${a.name}`, one.name, other.name) ??
          differ(`the case of branch ${one.name} of ${a.name}`, labelsOf(one), labelsOf(other)) ??
          this.types(`branch ${one.name} of ${a.name}`, one.type, other.type),
      )
    );
  }
}

/** A reference is only a string on the wire, so its interface's identity is all that must agree. */
function idOf(shape: Shape): string {
  if (shape.kind === 'interface') return shape.type.ids[0] ?? '';
  return 'id' in shape ? shape.id : '';
}
