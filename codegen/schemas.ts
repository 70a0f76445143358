import type {
  Definition,
  Exception,
  IdlFile,
  Interface,
  Operation,
  Type,
  TypeDefinition,
  Union,
} from '../idl/model.js';
import { aliasedType, isWide, mapType, type MappedType } from './mapped-type.js';
import { isServable, lineageOf, methodsOf } from './methods.js';
import { memberName, methodName, propertyName, scopedName } from './names.js';

/** A primitive's name, or an index into the schema's `types`. */
type TypeKey = string | number;

/**
 * The runtime's schema of each interface in the file that a group can implement. A schema gives the same descriptors
 * as the generated code does, with no code to load.
 */
export function generateSchemas({ definitions }: IdlFile): string[] {
  return servables(definitions).map((definition) => {
    const table = new TypeTable();
    return JSON.stringify({ version: 1, root: table.named(definition), types: table.types });
  });
}

function servables(definitions: readonly Definition[]): Interface[] {
  return definitions.flatMap((each) =>
    each.kind === 'module' ? servables(each.definitions) : isServable(each) ? [each] : [],
  );
}

class TypeTable {
  readonly types: object[] = [];
  readonly #keys = new Map<string, TypeKey>();

  named(definition: TypeDefinition | Exception): TypeKey {
    const name = scopedName(definition);
    const known = this.#keys.get(name);
    if (known !== undefined) return known;
    if (definition.kind === 'typedef' || definition.kind === 'valuebox' || definition.kind === 'native') {
      const key = this.#mapped(aliasedType(definition));
      this.#keys.set(name, key);
      return key;
    }
    // The place is taken first, since the type may contain itself.
    const index = this.types.push({}) - 1;
    this.#keys.set(name, index);
    const named = { name, id: definition.repositoryId };
    if (definition.kind === 'interface') this.types[index] = { name, ...this.#interface(definition) };
    else if (definition.kind === 'union') this.types[index] = { ...named, ...this.#union(definition) };
    else if (definition.kind === 'enum') {
      this.types[index] = { kind: 'enum', ...named, enumerators: definition.enumerators.map((each) => each.name) };
    } else {
      const fields = definition.members.map((member) => ({
        name: memberName(member, definition),
        type: this.#key(member.type),
        optional: member.optional,
      }));
      this.types[index] = { kind: 'struct', ...named, fields };
    }
    return index;
  }

  #key(type: Type): TypeKey {
    return this.#mapped(mapType(type));
  }

  #mapped(type: MappedType): TypeKey {
    const add = (entry: object): number => this.types.push(entry) - 1;
    switch (type.kind) {
      case 'primitive':
        return type.name;
      case 'named':
        return this.named(type.definition);
      case 'list':
      case 'nullable':
        return add({ ...type, element: this.#mapped(type.element) });
      case 'map':
        return add({ ...type, key: this.#mapped(type.key), value: this.#mapped(type.value) });
      default:
        return type.kind === 'string' && type.bound === undefined ? 'string' : add(type);
    }
  }

  #union({ discriminator, cases }: Union): object {
    const fromInteger = isWide(discriminator) ? String : Number;
    const branches = cases.map(({ name, type, labels, isDefault }) => ({
      name: propertyName(name),
      type: this.#key(type),
      labels: labels.map(({ value }) => (typeof value === 'bigint' ? fromInteger(value) : value)),
      default: isDefault,
    }));
    return { kind: 'union', discriminator: this.#key(discriminator), branches };
  }

  #interface(definition: Interface): object {
    const lineage = lineageOf(definition, true);
    return {
      kind: 'interface',
      ids: lineageOf(definition, false).map(({ repositoryId }) => repositoryId),
      state: lineage
        .flatMap(({ state }) => state)
        .map(({ name, type }) => ({ name: methodName(name), type: this.#key(type) })),
      operations: lineage.flatMap(methodsOf).map((method) => this.#operation(method)),
    };
  }

  #operation({ name, readonly, oneway, parameters, result, raises }: Operation): object {
    return {
      name,
      readonly,
      oneway,
      parameters: parameters.map((each) => ({
        name: propertyName(each.name),
        direction: each.direction,
        type: this.#key(each.type),
      })),
      returns: result && this.#key(result),
      raises: raises.map((exception) => this.named(exception)),
    };
  }
}
