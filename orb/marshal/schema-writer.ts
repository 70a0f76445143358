import { PRIMITIVES, type Field, type IdlType, type Shape } from '../object/idl-type.js';
import type { InterfaceType, Operation } from '../object/operation.js';

export const SCHEMA_VERSION = 1;

/** A primitive's name, or an index into the schema's `types`. */
type TypeKey = string | number;

/**
 * `{ version, root, types }`. An anonymous type comes after the types that it is made of, so that every cycle passes
 * through a named one.
 */
export function writeSchema(root: Shape): string {
  const types: object[] = [];
  const indexes = new Map<object, number>();
  const unwritten: [number, Shape][] = [];

  function keyOf(shape: Shape): TypeKey {
    if (isPlain(shape)) return shape.kind;
    const identity = shape.kind === 'interface' ? shape.type : shape;
    let index = indexes.get(identity);
    if (index === undefined) {
      const named = shape.kind === 'interface' || 'id' in shape;
      index = types.push(named ? {} : entryOf(shape, key)) - 1;
      indexes.set(identity, index);
      if (named) unwritten.push([index, shape]);
    }
    return index;
  }

  const key = (type: IdlType): TypeKey => keyOf(type.$shape);
  const rootKey = keyOf(root);
  for (const [index, shape] of unwritten) types[index] = entryOf(shape, key);
  return JSON.stringify({ version: SCHEMA_VERSION, root: rootKey, types });
}

function isPlain(shape: Shape): boolean {
  return shape.kind === 'string' ? shape.bound === undefined : PRIMITIVES.some((kind) => kind === shape.kind);
}

type KeyOf = (type: IdlType) => TypeKey;

function entryOf(shape: Shape, key: KeyOf): object {
  switch (shape.kind) {
    case 'list':
    case 'nullable':
      return { ...shape, element: key(shape.element) };
    case 'map':
      return { ...shape, key: key(shape.key), value: key(shape.value) };
    case 'struct':
      return { ...shape, fields: fieldEntries(shape.fields, key) };
    case 'union':
      return {
        ...shape,
        discriminator: key(shape.discriminator),
        branches: shape.branches.map(({ name, type, labels, isDefault }) => ({
          name,
          type: key(type),
          labels: labels.map((label) => (typeof label === 'bigint' ? label.toString() : label)),
          default: isDefault,
        })),
      };
    case 'interface':
      return interfaceEntry(shape.type, key);
    default:
      return shape;
  }
}

function fieldEntries(fields: readonly Field[], key: KeyOf): object[] {
  return fields.map(({ property, type, optional }) => ({ name: property, type: key(type), optional }));
}

function interfaceEntry({ name, ids, state, operations }: InterfaceType, key: KeyOf): object {
  return {
    kind: 'interface',
    name,
    ids,
    state: fieldEntries(state, key),
    operations: [...operations.values()].map((operation) => operationEntry(operation, key)),
  };
}

function operationEntry({ method, readonly, oneway, signature }: Operation, key: KeyOf): object {
  return {
    name: method,
    readonly,
    oneway,
    parameters: signature.parameters.map(({ property, direction, type }) => ({
      name: property,
      direction,
      type: key(type),
    })),
    returns: signature.returns && key(signature.returns),
    raises: signature.raises.map(({ $members }) => key($members)),
  };
}
