import { MARSHAL, messageOf } from '../exceptions.js';
import {
  PRIMITIVES,
  type Branch,
  type Extent,
  type Field,
  type IdlType,
  type Label,
  type Shape,
} from '../object/idl-type.js';
import type { InterfaceType, Operation } from '../object/operation.js';
import { exceptionClass, type ExceptionClass } from '../object/user-exception.js';
import { idlType } from './descriptors.js';
import { byName, LazyInterface } from './interface-type.js';
import { SchemaNode } from './schema-node.js';
import { SCHEMA_VERSION } from './schema-writer.js';
import { TypedOperation } from './typed-operation.js';
import { MAX_DEPTH } from './wire.js';

const PLAIN_KINDS = [...PRIMITIVES, 'string'] as const;
const ANONYMOUS_KINDS = ['string', 'bytes', 'fixed', 'list', 'map', 'nullable', 'opaque'] as const;
const NAMED_KINDS = ['struct', 'enum', 'union'] as const;
const MAX_BOUND = 2 ** 32 - 1;
const MAX_FIXED_DIGITS = 31;

/** Throws MARSHAL unless the whole schema is sound. */
export function readSchema(text: string): IdlType {
  const schema = new SchemaNode(parseJson(text), 'schema');
  const version = schema.get('version');
  if (version.value !== SCHEMA_VERSION) throw version.invalid(`${SCHEMA_VERSION}, the only one this release knows`);
  return new SchemaReader(schema.get('types').items()).typeAt(schema.get('root'));
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (thrown) {
    throw new MARSHAL(`the schema is not JSON: ${JSON.stringify(messageOf(thrown))}`);
  }
}

class SchemaReader {
  readonly #types: IdlType[] = [];
  /** How many anonymous types lie within each other at each type. */
  readonly #depths = new Map<IdlType, number>();
  readonly #exceptions = new Map<IdlType, ExceptionClass>();
  readonly #plain = new Map<string, IdlType>();

  constructor(entries: readonly SchemaNode[]) {
    for (const entry of entries) this.#types.push(this.#declare(entry));
    // Named types are lazy. Asking for their contents now finds every fault before anything relies on them.
    for (const { $shape: shape } of this.#types) if (shape.kind === 'interface') shape.type.operations.keys();
  }

  /** While the table is being filled, only the types before the current one can be found. */
  typeAt(node: SchemaNode): IdlType {
    if (typeof node.value === 'string') {
      const kind = node.oneOf(PLAIN_KINDS);
      const type = this.#plain.get(kind) ?? idlType(() => ({ kind }));
      this.#plain.set(kind, type);
      return type;
    }
    const type = typeof node.value === 'number' ? this.#types[node.value] : undefined;
    if (!type) throw node.invalid('the name of a primitive or the index of a type');
    return type;
  }

  #declare(entry: SchemaNode): IdlType {
    const kind = entry.get('kind').oneOf([...ANONYMOUS_KINDS, ...NAMED_KINDS, 'interface']);
    if (kind === 'interface') return new LazyInterface(entry.get('name').scopedName(), () => this.#interface(entry));
    if (kind === 'struct' || kind === 'enum' || kind === 'union') return idlType(() => this.#named(kind, entry));
    let depth = 1;
    const shape = anonymousShape(kind, entry, (key) => {
      const part = this.typeAt(entry.get(key));
      depth = Math.max(depth, (this.#depths.get(part) ?? 0) + 1);
      return part;
    });
    if (depth > MAX_DEPTH) throw entry.invalid(`nested at most ${MAX_DEPTH} deep`);
    const type = idlType(() => shape);
    this.#depths.set(type, depth);
    return type;
  }

  #named(kind: (typeof NAMED_KINDS)[number], entry: SchemaNode): Shape {
    const named = { name: entry.get('name').scopedName(), id: entry.get('id').text() };
    if (kind === 'struct') return { kind, ...named, fields: this.#fields(entry.get('fields')) };
    if (kind === 'enum') {
      const enumerators = entry.get('enumerators').items(1);
      return { kind, ...named, enumerators: enumerators.map((enumerator) => enumerator.name()) };
    }
    const discriminator = entry.get('discriminator');
    const branches = entry.get('branches').namedItems();
    return {
      kind,
      ...named,
      discriminator: this.typeAt(discriminator),
      branches: branches.map((branch) => this.#branch(branch, discriminator)),
    };
  }

  #branch(branch: SchemaNode, discriminator: SchemaNode): Branch {
    const wide = discriminator.value === 'int64' || discriminator.value === 'uint64';
    const labels = branch.get('labels').items();
    return {
      name: branch.get('name').name(),
      type: this.typeAt(branch.get('type')),
      labels: labels.map((label) => readLabel(label, wide)),
      isDefault: branch.get('default').flag(),
    };
  }

  #fields(list: SchemaNode): Field[] {
    return list.namedItems().map((field) => this.#field(field));
  }

  #field(field: SchemaNode): Field {
    return {
      property: field.get('name').name(),
      type: this.typeAt(field.get('type')),
      ...(field.get('optional').flag() && { optional: true }),
    };
  }

  #interface(entry: SchemaNode): Omit<InterfaceType, 'name'> {
    const ids = entry.get('ids').items(1);
    const operations = entry.get('operations').namedItems();
    return {
      ids: ids.map((id) => id.text()),
      state: this.#fields(entry.get('state')),
      operations: byName(operations.map((operation) => this.#operation(operation))),
    };
  }

  #operation(entry: SchemaNode): Operation {
    const method = entry.get('name').name();
    // `await` and `String()` would make remote calls on such a reference.
    if (method === 'then' || method in Object.prototype) throw entry.get('name').invalid('followed by $');
    const parameters = entry.get('parameters').namedItems();
    const returns = entry.optional('returns');
    const raises = entry.get('raises').items();
    return new TypedOperation({
      method,
      readonly: entry.get('readonly').flag(),
      oneway: entry.get('oneway').flag(),
      signature: {
        parameters: parameters.map((parameter) => ({
          ...this.#field(parameter),
          direction: parameter.get('direction').oneOf(['in', 'out', 'inout']),
        })),
        returns: returns && this.typeAt(returns),
        raises: raises.map((exception) => this.#exception(exception)),
      },
    });
  }

  #exception(node: SchemaNode): ExceptionClass {
    const type = this.typeAt(node);
    if (type.$shape.kind !== 'struct') throw node.invalid('the index of a struct');
    const Exception = this.#exceptions.get(type) ?? exceptionClass(type);
    this.#exceptions.set(type, Exception);
    return Exception;
  }
}

function anonymousShape(
  kind: (typeof ANONYMOUS_KINDS)[number],
  entry: SchemaNode,
  part: (key: string) => IdlType,
): Shape {
  const bound = entry.optional('bound')?.integer(1, MAX_BOUND);
  const extent: Extent = { bound, exact: (bound !== undefined && entry.get('exact').flag()) || undefined };
  switch (kind) {
    case 'string':
      return { kind, bound };
    case 'bytes':
      return { kind, ...extent };
    case 'list':
      return { kind, element: part('element'), ...extent };
    case 'map':
      return { kind, key: part('key'), value: part('value'), bound };
    case 'nullable':
      return { kind, element: part('element') };
    case 'opaque':
      return { kind, name: entry.get('name').scopedName() };
    case 'fixed': {
      const digits = entry.get('digits').integer(1, MAX_FIXED_DIGITS);
      return { kind, digits, scale: entry.get('scale').integer(0, digits) };
    }
  }
}

function readLabel(label: SchemaNode, wide: boolean): Label {
  const { value } = label;
  if (wide && typeof value === 'string' && /^-?\d{1,20}$/.test(value)) return BigInt(value);
  if (!wide && (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')) return value;
  throw label.invalid('a value of the discriminator');
}
