import { unaliased, wireObstacle, type PrimitiveName, type Type, type TypeDefinition } from '../idl/model.js';
import { scopedName } from './names.js';

export type MappedPrimitive = Exclude<PrimitiveName, 'long double' | 'ValueBase'>;

/** A type where it is used, in the runtime's terms. */
export type MappedType =
  | { readonly kind: 'primitive'; readonly name: MappedPrimitive }
  | { readonly kind: 'string'; readonly bound: number | undefined }
  | { readonly kind: 'fixed'; readonly digits: number; readonly scale: number }
  | { readonly kind: 'bytes'; readonly bound: number | undefined; readonly exact: boolean }
  | { readonly kind: 'list'; readonly element: MappedType; readonly bound: number | undefined; readonly exact: boolean }
  | { readonly kind: 'map'; readonly key: MappedType; readonly value: MappedType; readonly bound: number | undefined }
  | { readonly kind: 'nullable'; readonly element: MappedType }
  | { readonly kind: 'opaque'; readonly name: string }
  | { readonly kind: 'named'; readonly definition: TypeDefinition };

export function mapType(type: Type): MappedType {
  switch (type.kind) {
    case 'primitive':
      if (type.name === 'ValueBase') return { kind: 'opaque', name: type.name };
      return { kind: 'primitive', name: type.name === 'long double' ? 'double' : type.name };
    case 'string':
      return { kind: 'string', bound: type.bound };
    case 'fixed':
      return type;
    case 'sequence':
    case 'array': {
      const extent = type.kind === 'array' ? { bound: type.length, exact: true } : { bound: type.bound, exact: false };
      if (isPrimitive(type.element, 'octet')) return { kind: 'bytes', ...extent };
      return { kind: 'list', element: mapType(type.element), ...extent };
    }
    case 'map':
      return { kind: 'map', key: mapType(type.key), value: mapType(type.value), bound: type.bound };
    case 'named': {
      const { definition } = type;
      if (definition.kind !== 'native' && wireObstacle(type)) return { kind: 'opaque', name: scopedName(definition) };
      return definition.kind === 'valuetype' ? { kind: 'nullable', element: type } : type;
    }
  }
}

/** What a typedef, value box or native type is another name for. */
export function aliasedType(
  definition: Extract<TypeDefinition, { kind: 'typedef' | 'valuebox' | 'native' }>,
): MappedType {
  if (definition.kind === 'native') return { kind: 'opaque', name: scopedName(definition) };
  const type = mapType(definition.type);
  return definition.kind === 'valuebox' ? { kind: 'nullable', element: type } : type;
}

/** Whether values of the type are bigints. */
export function isWide(type: Type): boolean {
  return isPrimitive(type, 'int64') || isPrimitive(type, 'uint64');
}

function isPrimitive(type: Type, name: PrimitiveName): boolean {
  const actual = unaliased(type);
  return actual.kind === 'primitive' && actual.name === name;
}
