import type { AnyValue } from '../object/any-value.js';
import type { IdlType } from '../object/idl-type.js';
import { TypedValue } from '../object/typed-value.js';
import { ANY, MAX_BIGINT_DIGITS } from './any-format.js';
import { codecOf } from './codecs.js';
import { expected, Mismatch } from './mismatch.js';
import { readTypeSchema } from './schema.js';
import { checkWireType, DELIMITED, FIXED64, VARINT, type Decoder } from './wire.js';

type Properties = Record<string, AnyValue | undefined>;

const BIGINT = new RegExp(`^-?\\d{1,${MAX_BIGINT_DIGITS}}$`);
const FIRST = (1 << 3) | DELIMITED;
const SECOND = (2 << 3) | DELIMITED;

export function readNestedAny(decoder: Decoder): AnyValue {
  const outerEnd = decoder.open();
  const value = readAny(decoder);
  decoder.close(outerEnd);
  return value;
}

export function readAny(decoder: Decoder): AnyValue {
  decoder.spend(1);
  let value: AnyValue = null;
  while (decoder.more) value = readKind(decoder, decoder.tag());
  return value;
}

function readKind(decoder: Decoder, tag: number): AnyValue {
  const field = tag >>> 3;
  const isDouble = field === ANY.number || field === ANY.date;
  checkWireType(tag, isDouble ? FIXED64 : field === ANY.boolean ? VARINT : DELIMITED);
  switch (field) {
    case ANY.boolean:
      return decoder.reader.bool();
    case ANY.number:
      return decoder.reader.double();
    case ANY.string:
      return decoder.string();
    case ANY.bigint: {
      const digits = decoder.string();
      if (!BIGINT.test(digits)) throw expected(`a whole number of at most ${MAX_BIGINT_DIGITS} digits`, digits);
      return BigInt(digits);
    }
    case ANY.bytes:
      return decoder.bytes();
    case ANY.date:
      return new Date(decoder.reader.double());
    case ANY.reference:
      return decoder.parse(decoder.string());
    case ANY.utf16:
      return Buffer.from(decoder.reader.bytes()).toString('utf16le');
    default: {
      decoder.descend();
      const outerEnd = decoder.open();
      const container = readContainer(decoder, field);
      decoder.close(outerEnd);
      decoder.ascend();
      return container;
    }
  }
}

function readContainer(decoder: Decoder, field: number): AnyValue {
  switch (field) {
    case ANY.array:
      return readItems(decoder);
    case ANY.set:
      return new Set(readItems(decoder));
    case ANY.map:
      return readEntries(decoder);
    case ANY.object:
      return readProperties(decoder, {});
    case ANY.dictionary:
      return readProperties(decoder, Object.create(null) as Properties);
    case ANY.typed:
      return readTyped(decoder);
    default:
      // Passing over it would turn the value into null on this replica alone.
      throw new Mismatch(`holds a kind of value (${field}) that this release does not know`);
  }
}

/** Moves to the next occurrence of field 1, if there is one. */
function nextItem(decoder: Decoder): boolean {
  if (!decoder.more) return false;
  const tag = decoder.tag();
  if (tag !== FIRST) throw unexpectedField(tag);
  return true;
}

function unexpectedField(tag: number): Mismatch {
  return new Mismatch(`has an unexpected field (${tag >>> 3}, of wire type ${tag & 7})`);
}

function readItems(decoder: Decoder): AnyValue[] {
  const items: AnyValue[] = [];
  while (nextItem(decoder)) items.push(readNestedAny(decoder));
  return items;
}

function readPair<K>(decoder: Decoder, readKey: (from: Decoder) => K): [K | undefined, AnyValue | undefined] {
  const outerEnd = decoder.open();
  let key: K | undefined;
  let value: AnyValue | undefined;
  while (decoder.more) {
    const tag = decoder.tag();
    if (tag === FIRST) key = readKey(decoder);
    else if (tag === SECOND) value = readNestedAny(decoder);
    else throw unexpectedField(tag);
  }
  decoder.close(outerEnd);
  return [key, value];
}

function readEntries(decoder: Decoder): Map<AnyValue, AnyValue> {
  const map = new Map<AnyValue, AnyValue>();
  while (nextItem(decoder)) {
    const [key = null, value = null] = readPair(decoder, readNestedAny);
    map.set(key, value);
  }
  return map;
}

const readString = (decoder: Decoder): string => decoder.string();

function readProperties(decoder: Decoder, object: Properties): Properties {
  while (nextItem(decoder)) {
    decoder.spend(1);
    const [key = '', value] = readPair(decoder, readString);
    // Assigning to `__proto__` would replace the prototype.
    if (key !== '__proto__') object[key] = value;
    else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
  }
  return object;
}

function readTyped(decoder: Decoder): TypedValue {
  const type: IdlType | undefined = nextItem(decoder) ? readTypeSchema(decoder) : undefined;
  if (!type) throw new Mismatch('is a typed value with no type');
  const codec = codecOf(type);
  if (!decoder.more) return new TypedValue(type, codec.zero(decoder));
  const tag = decoder.tag();
  if (tag !== SECOND) throw unexpectedField(tag);
  const outerEnd = decoder.open();
  const inner = decoder.tag();
  if (inner !== ((1 << 3) | codec.wireType)) throw unexpectedField(inner);
  const value = codec.read(decoder);
  decoder.close(outerEnd);
  return new TypedValue(type, value);
}
