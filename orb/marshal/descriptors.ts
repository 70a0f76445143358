import type { AnyValue } from '../object/any-value.js';
import { IdlType, type Field, type Label, type Primitive, type Shape } from '../object/idl-type.js';
import type { Reference } from '../object/reference.js';
import { converters } from '../object/typed-value.js';
import { convertValue } from './detached.js';

/** Types by member name, in the order of the IDL. */
export type Members = Readonly<Record<string, IdlType | Omit<Field, 'property'>>>;

export interface BranchDefinition {
  readonly type: IdlType;
  readonly labels?: readonly Label[];
  readonly default?: boolean;
}

/** Makes the descriptor of a type. `define` runs at first use. */
export function idlType<T>(define: () => Shape): IdlType<T> {
  const type = new IdlType<T>(define);
  converters.set(type, convertValue);
  return type;
}

const primitive = <T>(kind: Primitive): IdlType<T> => idlType(() => ({ kind }));

export const boolean = primitive<boolean>('boolean');
export const octet = primitive<number>('octet');
export const int8 = primitive<number>('int8');
export const uint8 = primitive<number>('uint8');
export const int16 = primitive<number>('int16');
export const uint16 = primitive<number>('uint16');
export const int32 = primitive<number>('int32');
export const uint32 = primitive<number>('uint32');
export const int64 = primitive<bigint>('int64');
export const uint64 = primitive<bigint>('uint64');
export const float = primitive<number>('float');
export const double = primitive<number>('double');
export const char = primitive<string>('char');
export const wchar = primitive<string>('wchar');
export const any = primitive<AnyValue>('any');
/** IDL's `Object`: a reference to a group of any interface. */
export const object = primitive<Reference | null>('Object');
export const typeCode = primitive<IdlType | null>('TypeCode');
export const string = idlType<string>(() => ({ kind: 'string' }));

export function boundedString(bound: number): IdlType<string> {
  return idlType(() => ({ kind: 'string', bound }));
}

export function fixed(digits: number, scale: number): IdlType<string> {
  return idlType(() => ({ kind: 'fixed', digits, scale }));
}

export function octetSequence(bound?: number): IdlType<Uint8Array> {
  return idlType(() => ({ kind: 'bytes', bound }));
}

export function octetArray(length: number): IdlType<Uint8Array> {
  return idlType(() => ({ kind: 'bytes', bound: length, exact: true }));
}

export function sequence<T>(element: IdlType<T>, bound?: number): IdlType<T[]> {
  return idlType(() => ({ kind: 'list', element, bound }));
}

export function array<T>(element: IdlType<T>, length: number): IdlType<T[]> {
  return idlType(() => ({ kind: 'list', element, bound: length, exact: true }));
}

export function map<K, V>(key: IdlType<K>, value: IdlType<V>, bound?: number): IdlType<Map<K, V>> {
  return idlType(() => ({ kind: 'map', key, value, bound }));
}

/** A valuetype or value box where it is used. */
export function nullable<T>(element: IdlType<T>): IdlType<T | null> {
  return idlType(() => ({ kind: 'nullable', element }));
}

/** A type that cannot cross the wire, such as a `native`. Only null can be sent for it. */
export function opaque(name: string): IdlType {
  return idlType(() => ({ kind: 'opaque', name }));
}

export function optional(type: IdlType): Omit<Field, 'property'> {
  return { type, optional: true };
}

export function typedef<T>(target: () => IdlType<T>): IdlType<T> {
  return idlType(() => target().$shape);
}

export function struct<T>(name: string, id: string, members: () => Members): IdlType<T> {
  return idlType(() => ({ kind: 'struct', name, id, fields: fieldsOf(members()) }));
}

export function enumeration<T extends string>(name: string, id: string, enumerators: readonly T[]): IdlType<T> {
  return idlType(() => ({ kind: 'enum', name, id, enumerators }));
}

export function union<T>(
  name: string,
  id: string,
  define: () => { readonly discriminator: IdlType; readonly branches: Readonly<Record<string, BranchDefinition>> },
): IdlType<T> {
  return idlType(() => {
    const definition = define();
    const branches = Object.entries(definition.branches).map(([name, branch]) => ({
      name,
      type: branch.type,
      labels: branch.labels ?? [],
      isDefault: branch.default ?? false,
    }));
    return { kind: 'union', name, id, discriminator: definition.discriminator, branches };
  });
}

/** Makes what IDL declares inside a type reachable through it, as in `NamingContext.NotFound`. */
export function nest<Outer extends object, const Inner extends object>(outer: Outer, inner: Inner): Outer & Inner {
  return Object.assign(outer, inner);
}

export function fieldsOf(members: Members): Field[] {
  return Object.entries(members).map(([property, member]) =>
    member instanceof IdlType ? { property, type: member } : { property, ...member },
  );
}
