import { Reference } from '../object/reference.js';
import { TypedValue } from '../object/typed-value.js';
import { isList, isRecord } from '../unknown-values.js';
import { ANY, MAX_BIGINT_DIGITS } from './any-format.js';
import { codecOf } from './codecs.js';
import { atKey, atProperty, expected, Mismatch } from './mismatch.js';
import { writeTypeSchema } from './schema.js';
import { DELIMITED, FIXED64, VARINT, type Encoder } from './wire.js';

const BIGINT_LIMIT = 10n ** BigInt(MAX_BIGINT_DIGITS);
const KINDS =
  'null, a boolean, number, bigint, string, Uint8Array, Date, array, Map, Set, plain object, reference or TypedValue';

export function writeNestedAny(encoder: Encoder, value: unknown): void {
  encoder.writer.fork();
  writeAny(encoder, value);
  encoder.writer.ldelim();
}

export function writeAny(encoder: Encoder, value: unknown): void {
  encoder.spend(1);
  if (typeof value === 'string') {
    if (value.isWellFormed()) encoder.tag(ANY.string, DELIMITED).string(value);
    else encoder.tag(ANY.utf16, DELIMITED).bytes(Buffer.from(value, 'utf16le'));
  } else if (typeof value === 'number') {
    encoder.tag(ANY.number, FIXED64).double(value);
  } else if (typeof value === 'boolean') {
    encoder.tag(ANY.boolean, VARINT).bool(value);
  } else if (typeof value === 'bigint') {
    if (value >= BIGINT_LIMIT || -value >= BIGINT_LIMIT) throw new Mismatch(`has over ${MAX_BIGINT_DIGITS} digits`);
    encoder.tag(ANY.bigint, DELIMITED).string(value.toString());
  } else if (isList(value)) {
    writeContainer(encoder, ANY.array, value, writeItems);
  } else if (value !== null) {
    writeObject(encoder, value);
  }
}

function writeObject(encoder: Encoder, value: unknown): void {
  if (!isRecord(value)) throw expected(KINDS, value);
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) writeContainer(encoder, ANY.object, value, writeProperties);
  else if (prototype === null) writeContainer(encoder, ANY.dictionary, value, writeProperties);
  else if (value instanceof Map) writeContainer(encoder, ANY.map, value, writeEntries);
  else if (value instanceof Set) writeContainer(encoder, ANY.set, value, writeItems);
  else if (value instanceof TypedValue) writeContainer(encoder, ANY.typed, value, writeTyped);
  else if (value instanceof Date) encoder.tag(ANY.date, FIXED64).double(value.getTime());
  else if (value instanceof Uint8Array) {
    encoder.tag(ANY.bytes, DELIMITED);
    encoder.bytes(value);
  } else if (value instanceof Reference) {
    encoder.tag(ANY.reference, DELIMITED);
    encoder.reference(value);
  } else throw expected(KINDS, value);
}

function writeContainer<T>(encoder: Encoder, field: number, value: T, write: (to: Encoder, value: T) => void): void {
  encoder.descend();
  encoder.tag(field, DELIMITED).fork();
  write(encoder, value);
  encoder.writer.ldelim();
  encoder.ascend();
}

function writeField(encoder: Encoder, field: number, value: unknown): void {
  encoder.tag(field, DELIMITED);
  writeNestedAny(encoder, value);
}

function writeItems(encoder: Encoder, items: Iterable<unknown>): void {
  let index = 0;
  try {
    for (const item of items) {
      writeField(encoder, 1, item);
      index++;
    }
  } catch (thrown) {
    throw atKey(thrown, index);
  }
}

function writeEntries(encoder: Encoder, map: ReadonlyMap<unknown, unknown>): void {
  for (const [key, value] of map) {
    try {
      encoder.tag(1, DELIMITED).fork();
      writeField(encoder, 1, key);
      writeField(encoder, 2, value);
      encoder.writer.ldelim();
    } catch (thrown) {
      throw atKey(thrown, key);
    }
  }
}

function writeProperties(encoder: Encoder, object: Readonly<Record<string, unknown>>): void {
  for (const key of Object.keys(object)) {
    try {
      const value = object[key];
      encoder.spend(1);
      encoder.tag(1, DELIMITED).fork();
      encoder.tag(1, DELIMITED);
      encoder.string(key);
      if (value !== undefined) writeField(encoder, 2, value);
      encoder.writer.ldelim();
    } catch (thrown) {
      throw atProperty(thrown, key);
    }
  }
}

function writeTyped(encoder: Encoder, { type, value }: TypedValue): void {
  const codec = codecOf(type);
  encoder.tag(1, DELIMITED);
  writeTypeSchema(encoder, type);
  encoder.tag(2, DELIMITED).fork();
  encoder.tag(1, codec.wireType);
  try {
    codec.write(encoder, value);
  } catch (thrown) {
    throw atProperty(thrown, 'value');
  }
  encoder.writer.ldelim();
}
