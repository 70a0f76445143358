import type { Declared, Type } from '../idl/model.js';
import { mapType, type MappedPrimitive, type MappedType } from './mapped-type.js';
import { claim, flatName } from './names.js';
import { call, quote } from './syntax.js';

const TYPESCRIPT_TYPES: Partial<Record<MappedPrimitive, string>> = {
  boolean: 'boolean',
  int64: 'bigint',
  uint64: 'bigint',
  char: 'string',
  wchar: 'string',
  any: '$.AnyValue',
  Object: '$.Reference | null',
  TypeCode: '$.IdlType | null',
};

const DESCRIPTORS: Partial<Record<MappedPrimitive, string>> = { Object: 'object', TypeCode: 'typeCode' };

/** Prints types and their descriptors for one file, and notes which other files they need. */
export class TypePrinter {
  /** The name under which each other file is imported, by its path. */
  readonly imports = new Map<string, string>();
  readonly #aliases = new Set(['$', '$item']);
  readonly #path: string;
  readonly #stemOf: (path: string) => string;

  constructor(path: string, stemOf: (path: string) => string) {
    this.#path = path;
    this.#stemOf = stemOf;
  }

  /** Names both the definition's type and its descriptor. */
  name({ file, scopedName }: Declared): string {
    if (file === this.#path) return flatName(scopedName);
    const alias = this.imports.get(file) ?? claim(this.#aliases, `$${this.#stemOf(file).replace(/\W/g, '_')}`);
    this.imports.set(file, alias);
    return `${alias}.${flatName(scopedName)}`;
  }

  type(type: Type): string {
    return this.mappedType(mapType(type));
  }

  descriptor(type: Type): string {
    return this.mappedDescriptor(mapType(type));
  }

  mappedType(type: MappedType): string {
    switch (type.kind) {
      case 'primitive':
        return TYPESCRIPT_TYPES[type.name] ?? 'number';
      case 'string':
      case 'fixed':
        return 'string';
      case 'bytes':
        return 'Uint8Array';
      case 'list': {
        const element = this.mappedType(type.element);
        return element.endsWith(' | null') ? `(${element})[]` : `${element}[]`;
      }
      case 'map':
        return `Map<${this.mappedType(type.key)}, ${this.mappedType(type.value)}>`;
      case 'nullable':
        return `${this.mappedType(type.element)} | null`;
      case 'opaque':
        return 'unknown';
      case 'named':
        return this.name(type.definition) + (type.definition.kind === 'interface' ? ' | null' : '');
    }
  }

  mappedDescriptor(type: MappedType): string {
    switch (type.kind) {
      case 'primitive':
        return `$.${DESCRIPTORS[type.name] ?? type.name}`;
      case 'string':
        return type.bound === undefined ? '$.string' : call('boundedString', type.bound);
      case 'fixed':
        return call('fixed', type.digits, type.scale);
      case 'bytes':
        return call(type.exact ? 'octetArray' : 'octetSequence', type.bound);
      case 'list':
        return call(type.exact ? 'array' : 'sequence', this.mappedDescriptor(type.element), type.bound);
      case 'map':
        return call('map', this.mappedDescriptor(type.key), this.mappedDescriptor(type.value), type.bound);
      case 'nullable':
        return call('nullable', this.mappedDescriptor(type.element));
      case 'opaque':
        return call('opaque', quote(type.name));
      case 'named':
        return this.name(type.definition);
    }
  }
}
