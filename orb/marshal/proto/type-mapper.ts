import {
  idlName,
  isRepeated,
  type EnumShape,
  type Field,
  type ListShape,
  type MapShape,
  type Shape,
  type StructShape,
  type UnionShape,
} from '../../object/idl-type.js';
import { RETURN } from '../../object/signature.js';
import { anyMessage } from './any-message.js';
import {
  messageType,
  scalar,
  spellType,
  type EnumDescriptor,
  type FieldType,
  type MessageDescriptor,
  type Scalar,
} from './descriptor.js';
import { buildMessage, looseNames, Names, pascalCase, type FieldPlan } from './message-builder.js';

/** Nested maps would double the length of a wrapper's name at every level. */
const MAX_WRAPPER_NAME = 60;

const SCALARS = {
  boolean: 'bool',
  int8: 'int32',
  int16: 'int32',
  int32: 'int32',
  octet: 'uint32',
  uint8: 'uint32',
  uint16: 'uint32',
  uint32: 'uint32',
  int64: 'int64',
  uint64: 'uint64',
  float: 'float',
  double: 'double',
  char: 'string',
  wchar: 'string',
  string: 'string',
  fixed: 'string',
  Object: 'string',
  interface: 'string',
  TypeCode: 'string',
  opaque: 'string',
  bytes: 'bytes',
} satisfies Record<string, Scalar>;

/** Declares the protobuf types for IDL types, all nested in one message, so that two services never clash. */
export class TypeMapper {
  readonly #scope: string;
  readonly #names = new Names();
  readonly #messages: MessageDescriptor[] = [];
  readonly #enums: EnumDescriptor[] = [];
  readonly #byShape = new Map<Shape, FieldType>();
  /** Equal wrappers come from many shapes, and share one message. */
  readonly #byKey = new Map<string, FieldType>();

  constructor(scope: string) {
    this.#scope = scope;
  }

  get container(): MessageDescriptor {
    return { name: this.#scope, field: [], nestedType: this.#messages, enumType: this.#enums, oneofDecl: [] };
  }

  plan({ property, type: { $shape: shape }, optional }: Field): FieldPlan {
    const name = property === RETURN ? { name: 'result', invented: true } : { name: idlName(property) };
    if (optional) return { ...name, type: this.typeOf(shape), presence: 'optional' };
    return isRepeated(shape) ? { ...this.#repeated(shape), ...name } : { ...name, type: this.typeOf(shape) };
  }

  /** Declares a message, and gives its full name. */
  declare(name: string, plans: readonly FieldPlan[]): string {
    const fullName = this.#claim(name);
    this.#messages.push(buildMessage(fullName, plans));
    return fullName;
  }

  typeOf(shape: Shape): FieldType {
    const type = this.#byShape.get(shape) ?? this.#map(shape);
    this.#byShape.set(shape, type);
    return type;
  }

  #map(shape: Shape): FieldType {
    switch (shape.kind) {
      case 'any':
        return this.#once('(any)', 'AnyValue', anyMessage);
      case 'enum':
        return this.#enum(shape);
      case 'struct':
      case 'union':
        return this.#once(shape.name, flatten(shape.name), (fullName) => buildMessage(fullName, this.#members(shape)));
      case 'list':
      case 'map':
        return this.#wrapper(shape.kind === 'list' ? 'List' : 'Map', this.#repeated(shape));
      case 'nullable':
        return this.#wrapper('Box', { name: 'value', type: this.typeOf(shape.element.$shape), presence: 'optional' });
      default:
        return scalar(SCALARS[shape.kind]);
    }
  }

  #members(shape: StructShape | UnionShape): FieldPlan[] {
    if (shape.kind === 'struct') return shape.fields.map((field) => this.plan(field));
    return [
      { name: 'discriminator', invented: true, type: this.typeOf(shape.discriminator.$shape), presence: 'optional' },
      ...shape.branches.map(({ name, type }): FieldPlan => ({
        name: idlName(name),
        type: this.typeOf(type.$shape),
        presence: 'oneof',
      })),
    ];
  }

  #repeated(shape: ListShape | MapShape): FieldPlan {
    return shape.kind === 'list'
      ? { name: 'items', type: this.typeOf(shape.element.$shape), presence: 'repeated' }
      : { name: 'entries', key: this.typeOf(shape.key.$shape), type: this.typeOf(shape.value.$shape) };
  }

  #wrapper(suffix: string, plan: FieldPlan): FieldType {
    const parts = (plan.key ? [plan.key, plan.type] : [plan.type]).map(spellType);
    const name = parts.map((part) => pascalCase(part.slice(part.lastIndexOf('.') + 1))).join('To');
    const short = `${name.slice(0, MAX_WRAPPER_NAME).replace(/^(?![A-Z])/, 'X')}${suffix}`;
    return this.#once(`${suffix} ${parts.join(' ')}`, short, (fullName) => buildMessage(fullName, [plan]));
  }

  /** The name is known before `build` runs, since the type may contain itself. */
  #once(key: string, name: string, build: (fullName: string) => MessageDescriptor): FieldType {
    const known = this.#byKey.get(key);
    if (known) return known;
    const fullName = this.#claim(name);
    const type = messageType(fullName);
    this.#byKey.set(key, type);
    this.#messages.push(build(fullName));
    return type;
  }

  /** Enumerators share the scope around their enum, so each carries the enum's name. */
  #enum(shape: EnumShape): FieldType {
    const name = this.#names.claim(flatten(shape.name));
    const distinct = looseNames();
    const value = shape.enumerators.map((enumerator, number) => ({
      name: this.#names.claim(`${name}_${distinct.claim(enumerator)}`),
      number,
    }));
    this.#enums.push({ name, value });
    return { type: 'TYPE_ENUM', typeName: `.${this.#scope}.${name}` };
  }

  #claim(name: string): string {
    return `.${this.#scope}.${this.#names.claim(name)}`;
  }
}

export function flatten(scopedName: string): string {
  return scopedName.replaceAll('::', '_');
}
