import { IdlType, isRepeated, type Field, type Shape, type StructShape } from '../object/idl-type.js';
import { isRecord } from '../unknown-values.js';
import { anyCodec } from './any.js';
import { listField, mapField, optionalField, singularField, type FieldCodec } from './field-codecs.js';
import { Message, messageCodec, type MessageField } from './message-mapping.js';
import { expected } from './mismatch.js';
import { readTypeSchema, writeTypeSchema } from './schema.js';
import { unionCodec } from './union-codec.js';
import { Budget, DELIMITED, type Codec } from './wire.js';
import * as scalars from './scalar-codecs.js';

const codecs = new WeakMap<Shape, Codec>();

export function codecOf({ $shape: shape }: IdlType): Codec {
  let codec = codecs.get(shape);
  if (!codec) codecs.set(shape, (codec = createCodec(shape)));
  return codec;
}

/** The message with these fields: an operation's arguments or results, or an exception's members. */
export function messageFor(fields: readonly Field[]): Message {
  return new Message(messageFields(fields));
}

/** Zero, false, empty, null or the first enumerator: what an absent field decodes to. */
export function defaultValue<T>(type: IdlType<T>): T {
  return codecOf(type).zero(new Budget()) as T;
}

export function toRecord(fields: readonly Field[], values: readonly unknown[]): Record<string, unknown> {
  const record: Record<string, unknown> = {};
  let index = 0;
  for (const { property } of fields) {
    const value = values[index++];
    if (value !== undefined) record[property] = value;
  }
  return record;
}

function messageFields(fields: readonly Field[]): MessageField[] {
  return fields.map((field) => ({ property: field.property, codec: fieldOf(field) }));
}

function fieldOf({ type, optional }: Field): FieldCodec {
  if (optional) return optionalField(codecOf(type), undefined);
  const shape = type.$shape;
  return isRepeated(shape) ? repeatedField(shape) : singularField(codecOf(type));
}

function repeatedField(shape: Extract<Shape, { kind: 'list' | 'map' }>): FieldCodec {
  return shape.kind === 'list'
    ? listField(codecOf(shape.element), shape)
    : mapField(codecOf(shape.key), codecOf(shape.value), shape);
}

function createCodec(shape: Shape): Codec {
  switch (shape.kind) {
    case 'boolean':
      return scalars.booleanCodec;
    case 'int8':
      return scalars.integerCodec(8, true);
    case 'octet':
    case 'uint8':
      return scalars.integerCodec(8, false);
    case 'int16':
    case 'uint16':
      return scalars.integerCodec(16, shape.kind === 'int16');
    case 'int32':
    case 'uint32':
      return scalars.integerCodec(32, shape.kind === 'int32');
    case 'int64':
    case 'uint64':
      return scalars.bigintCodec(shape.kind === 'int64');
    case 'float':
      return scalars.floatCodec;
    case 'double':
      return scalars.doubleCodec;
    case 'char':
      return scalars.patternCodec(/^[\0-\xff]$/, 'one Latin-1 character', '\0');
    case 'wchar':
      return scalars.patternCodec(/^.$/su, 'one character', '\0');
    case 'string':
      return scalars.stringCodec(shape);
    case 'fixed':
      return scalars.fixedCodec(shape.digits, shape.scale);
    case 'bytes':
      return scalars.bytesCodec(shape);
    case 'enum':
      return scalars.enumCodec(shape);
    case 'Object':
      return scalars.referenceCodec();
    case 'interface':
      return scalars.referenceCodec(shape.type);
    case 'opaque':
      return scalars.opaqueCodec(shape.name);
    case 'any':
      return anyCodec;
    case 'TypeCode':
      return typeCodeCodec;
    case 'list':
    case 'map':
      return wrapperCodec(() => repeatedField(shape));
    case 'nullable':
      return wrapperCodec(() => optionalField(codecOf(shape.element), null));
    case 'struct':
      return structCodec(shape);
    case 'union':
      return unionCodec(shape, codecOf);
  }
}

function wrapperCodec(field: () => FieldCodec): Codec {
  return messageCodec({ fields: () => [{ codec: field() }], split: (value) => [value], join: ([value]) => value });
}

function structCodec({ name, fields }: StructShape): Codec {
  return messageCodec({
    fields: () => messageFields(fields),
    split(value) {
      if (!isRecord(value)) throw expected(`an object (struct ${name})`, value);
      return fields.map(({ property }) => value[property]);
    },
    join: (values) => toRecord(fields, values),
  });
}

const typeCodeCodec: Codec = {
  wireType: DELIMITED,
  write(encoder, value) {
    if (value !== null && !(value instanceof IdlType)) throw expected('null or the descriptor of an IDL type', value);
    if (value === null) encoder.string('');
    else writeTypeSchema(encoder, value);
  },
  read: (decoder) => readTypeSchema(decoder) ?? null,
  zero: () => null,
};
