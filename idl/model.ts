/**
 * The checked model: every name resolved, every constant evaluated.
 *
 * It is a graph with cycles (recursive types, interfaces that mention each other, files that include each other), and
 * a definition may refer to a later one. Each root file is checked by itself, so one definition can appear as several
 * equal objects: its identity is its `file` and `scopedName`, never the object. Whatever a reference points to is
 * listed under that identity in exactly one `IdlFile`.
 */

export interface Location {
  /** The path as it was given, or as the include search built it. */
  readonly path: string;
  /** From 1. */
  readonly line: number;
  /** From 1, in UTF-16 code units. */
  readonly column: number;
}

export interface IdlFile {
  /** Absolute and unique; for a built-in file, its bare name, such as `orb.idl`. */
  readonly path: string;
  /** `root` wins over `included` for a file that is both. */
  readonly origin: 'root' | 'included' | 'built-in';
  /**
   * In source order, with each module once, however often this file reopens it. A file that is included inside a
   * module or an interface is a fragment of the file that includes it: its definitions are listed there, not here.
   */
  readonly definitions: readonly Definition[];
}

export interface Named {
  /** Without the underscore of an escaped identifier. */
  readonly name: string;
  readonly location: Location;
  /** The comment before it or at the end of its line, without comment marks. Arbitrary text, lines joined by `\n`. */
  readonly doc: string | undefined;
}

export interface Declared extends Named {
  /** From the outermost module to `name`. */
  readonly scopedName: readonly string[];
  readonly repositoryId: string;
  /** The `path` of the `IdlFile` that lists it. For a forward-declared name, that is where it is defined. */
  readonly file: string;
}

export type Definition = Module | Constant | Exception | TypeDefinition;
export type TypeDefinition = Typedef | Struct | Union | Enum | Interface | ValueType | ValueBox | Native;

/** A type declared inside another, as in `struct A { struct B { long x; } b; };`, is among its `definitions`. */
export interface Container extends Declared {
  readonly definitions: readonly Definition[];
}

/** The part of a module that one file holds. */
export interface Module extends Container {
  readonly kind: 'module';
}

/** `int8` to `uint64` also stand for `short`, `long` and `long long`. `octet` stays apart from `uint8`. */
export type IntegerName = 'octet' | 'int8' | 'uint8' | 'int16' | 'uint16' | 'int32' | 'uint32' | 'int64' | 'uint64';
export type FloatName = 'float' | 'double' | 'long double';
export type PrimitiveName =
  IntegerName | FloatName | 'boolean' | 'char' | 'wchar' | 'any' | 'Object' | 'TypeCode' | 'ValueBase';

export type Type =
  | { readonly kind: 'primitive'; readonly name: PrimitiveName }
  | { readonly kind: 'string'; readonly wide: boolean; readonly bound: number | undefined }
  | { readonly kind: 'fixed'; readonly digits: number; readonly scale: number }
  | { readonly kind: 'sequence'; readonly element: Type; readonly bound: number | undefined }
  /** `long a[2][3]` is an array of 2 arrays of 3. */
  | { readonly kind: 'array'; readonly element: Type; readonly length: number }
  | { readonly kind: 'map'; readonly key: Type; readonly value: Type; readonly bound: number | undefined }
  | { readonly kind: 'named'; readonly definition: TypeDefinition };

export type Value =
  | { readonly kind: 'integer'; readonly value: bigint }
  /** Always finite. */
  | { readonly kind: 'float'; readonly value: number }
  /** Plain decimal, such as `-12.5`. */
  | { readonly kind: 'fixed'; readonly value: string }
  | { readonly kind: 'boolean'; readonly value: boolean }
  | { readonly kind: 'char'; readonly value: string }
  | { readonly kind: 'string'; readonly value: string }
  | { readonly kind: 'enumerator'; readonly value: string; readonly definition: Enum };

export interface Constant extends Declared {
  readonly kind: 'const';
  readonly type: Type;
  /** Of the kind that `type` calls for: `const double D = 1;` holds a float. */
  readonly value: Value;
}

/** A `bitmask` arrives as a typedef of an unsigned integer, followed by a constant for each flag. */
export interface Typedef extends Declared {
  readonly kind: 'typedef';
  readonly type: Type;
}

export interface Member extends Named {
  readonly type: Type;
  /** Marked `@optional`, which only the members of structs, exceptions and valuetypes can be. */
  readonly optional: boolean;
}

export interface Struct extends Container {
  readonly kind: 'struct';
  /** With those of a base struct first. May be empty. */
  readonly members: readonly Member[];
}

export interface Exception extends Container {
  readonly kind: 'exception';
  readonly members: readonly Member[];
}

export interface UnionCase extends Named {
  readonly type: Type;
  /** Empty for a case that has only `default:`. */
  readonly labels: readonly Value[];
  readonly isDefault: boolean;
}

export interface Union extends Container {
  readonly kind: 'union';
  /** Behind any typedefs: an integer, `char`, `wchar`, `boolean` or an enum. */
  readonly discriminator: Type;
  /** They need not cover every value of the discriminator. */
  readonly cases: readonly UnionCase[];
}

export interface Enum extends Declared {
  readonly kind: 'enum';
  readonly enumerators: readonly Named[];
}

export interface Parameter extends Named {
  readonly direction: 'in' | 'out' | 'inout';
  readonly type: Type;
}

export interface Operation extends Named {
  readonly kind: 'operation';
  readonly parameters: readonly Parameter[];
  /** Undefined for `void`. */
  readonly result: Type | undefined;
  readonly raises: readonly Exception[];
  readonly oneway: boolean;
  readonly readonly: boolean;
}

export interface Attribute extends Named {
  readonly kind: 'attribute';
  readonly type: Type;
  readonly readonly: boolean;
  readonly getRaises: readonly Exception[];
  readonly setRaises: readonly Exception[];
}

export interface Interface extends Container {
  readonly kind: 'interface';
  readonly flavor: 'plain' | 'abstract' | 'local';
  /** False when it was only ever forward-declared. It is then empty, and its references still cross the wire. */
  readonly defined: boolean;
  /** Direct bases. Two of them may share an ancestor. */
  readonly bases: readonly Interface[];
  /** Its own operations and attributes, not inherited ones. */
  readonly members: readonly (Operation | Attribute)[];
  /** Its own `state T name;` declarations. */
  readonly state: readonly Member[];
}

/** Only state is modelled: operations, attributes and factories are checked, warned about and dropped. */
export interface ValueType extends Container {
  readonly kind: 'valuetype';
  readonly flavor: 'plain' | 'abstract' | 'custom';
  /** False when it was only ever forward-declared. */
  readonly defined: boolean;
  readonly bases: readonly ValueType[];
  /** Public and private state, with inherited state first. */
  readonly members: readonly Member[];
}

export interface ValueBox extends Declared {
  readonly kind: 'valuebox';
  readonly type: Type;
}

export interface Native extends Declared {
  readonly kind: 'native';
}

/** Spares a long chain of typedefs from being walked anew at each use. */
const targets = new WeakMap<Typedef, Type>();

/** The type behind any typedefs. */
export function unaliased(type: Type): Type {
  const chain: Typedef[] = [];
  let actual = type;
  while (actual.kind === 'named' && actual.definition.kind === 'typedef') {
    chain.push(actual.definition);
    actual = targets.get(actual.definition) ?? actual.definition.type;
  }
  for (const typedef of chain) targets.set(typedef, actual);
  return actual;
}

/**
 * Names what keeps a value of this very type off the wire, such as `native type Cookie`. It does not look inside
 * typedefs or containers: a marshaller refuses such a value where it meets one, and the checker has already warned.
 *
 * All else crosses. A valuetype or value box crosses as null or as a tree of the declared type's state, without sharing
 * or cycles; an abstract interface as a reference; `long double` as a double; `TypeCode` as a description of a type.
 */
export function wireObstacle(type: Type): string | undefined {
  if (type.kind === 'primitive') return type.name === 'ValueBase' ? 'ValueBase' : undefined;
  if (type.kind !== 'named') return undefined;
  const { definition } = type;
  const describe = (what: string): string => `${what} ${definition.scopedName.join('::')}`;
  if (definition.kind === 'native') return describe('native type');
  if (definition.kind === 'interface' && definition.flavor === 'local') return describe('local interface');
  if (definition.kind !== 'valuetype') return undefined;
  if (definition.flavor !== 'plain') return describe(`${definition.flavor} valuetype`);
  return definition.defined ? undefined : describe('undefined valuetype');
}
