import { inspect } from 'node:util';
import type { InterfaceType } from './operation.js';

export const PRIMITIVES = [
  'boolean',
  'octet',
  'int8',
  'uint8',
  'int16',
  'uint16',
  'int32',
  'uint32',
  'int64',
  'uint64',
  'float',
  'double',
  'char',
  'wchar',
  'any',
  'Object',
  'TypeCode',
] as const;

export type Primitive = (typeof PRIMITIVES)[number];

/** A member of a struct or exception, a parameter, or a `state` member. */
export interface Field {
  /** Its name in TypeScript: the IDL name, with a `$` after it where JavaScript has taken that. */
  readonly property: string;
  readonly type: IdlType;
  /** Marked `@optional`: it may be undefined. */
  readonly optional?: boolean;
}

export type Label = boolean | number | bigint | string;

export interface Branch {
  readonly name: string;
  readonly type: IdlType;
  readonly labels: readonly Label[];
  readonly isDefault: boolean;
}

interface Named {
  /** The scoped IDL name. */
  readonly name: string;
  /** The repository id. */
  readonly id: string;
}

export type StructShape = Named & { readonly kind: 'struct'; readonly fields: readonly Field[] };
export type EnumShape = Named & { readonly kind: 'enum'; readonly enumerators: readonly string[] };
export type UnionShape = Named & {
  readonly kind: 'union';
  readonly discriminator: IdlType;
  readonly branches: readonly Branch[];
};

/** How many elements a string or collection has: at most `bound`, or with `exact` just that many. */
export interface Extent {
  readonly bound?: number | undefined;
  readonly exact?: boolean | undefined;
}

export type ListShape = Extent & { readonly kind: 'list'; readonly element: IdlType };
export type MapShape = Extent & { readonly kind: 'map'; readonly key: IdlType; readonly value: IdlType };

/** What a type is made of. Typedefs leave no trace here. */
export type Shape =
  | { readonly kind: Primitive }
  | (Extent & { readonly kind: 'string' | 'bytes' })
  | { readonly kind: 'fixed'; readonly digits: number; readonly scale: number }
  | ListShape
  | MapShape
  | { readonly kind: 'nullable'; readonly element: IdlType }
  | StructShape
  | EnumShape
  | UnionShape
  | { readonly kind: 'interface'; readonly type: InterfaceType }
  | { readonly kind: 'opaque'; readonly name: string };

/** Describes an IDL type whose values are `T`. */
export class IdlType<T = unknown> {
  /** Never set: it carries `T` for the type checker. */
  declare readonly $value?: T;
  readonly #define: () => Shape;
  #shape: Shape | undefined;

  /** `define` runs at first use, so that types can be recursive and generated files can import each other. */
  constructor(define: () => Shape) {
    this.#define = define;
  }

  /** Internal to objectgroup: it may change in any release. */
  get $shape(): Shape {
    return (this.#shape ??= this.#define());
  }

  /** The type as IDL writes it, such as `sequence<Bank::Entry>`. */
  toString(): string {
    return spell(this.$shape, 4);
  }

  [inspect.custom](): string {
    return `[IdlType ${this.toString()}]`;
  }
}

export function idlName(property: string): string {
  return property.endsWith('$') ? property.slice(0, -1) : property;
}

/** Whether protobuf holds the type as a repeated field, which needs a message around it to nest. */
export function isRepeated(shape: Shape): shape is ListShape | MapShape {
  return shape.kind === 'list' || shape.kind === 'map';
}

function spell(shape: Shape, levels: number): string {
  const inner = (type: IdlType): string => (levels > 0 ? spell(type.$shape, levels - 1) : '...');
  const bound = 'bound' in shape && shape.bound !== undefined ? `, ${shape.bound}` : '';
  switch (shape.kind) {
    case 'string':
      return shape.bound === undefined ? 'string' : `string<${shape.bound}>`;
    case 'bytes':
    case 'list': {
      const element = shape.kind === 'list' ? inner(shape.element) : 'octet';
      return shape.exact ? `${element}[${shape.bound ?? 0}]` : `sequence<${element}${bound}>`;
    }
    case 'map':
      return `map<${inner(shape.key)}, ${inner(shape.value)}${bound}>`;
    case 'fixed':
      return `fixed<${shape.digits}, ${shape.scale}>`;
    case 'nullable':
      return `valuetype ${inner(shape.element)}`;
    case 'interface':
      return shape.type.name;
    default:
      return 'name' in shape ? shape.name : shape.kind;
  }
}
