import type { IdlType, MapShape, Shape, UnionShape } from '../object/idl-type.js';
import type { Operation, ReferenceParser } from '../object/operation.js';
import { inputsOf } from '../object/signature.js';
import { isList, isRecord, show } from '../unknown-values.js';
import { toRecord } from './codecs.js';
import { atKey, atProperty, badParam, expected, Mismatch } from './mismatch.js';
import { wrongArgumentCount } from './typed-operation.js';

const NUMBER = /^[-+]?(\d+\.?\d*(e[-+]?\d+)?|\.\d+(e[-+]?\d+)?|Infinity)$|^0x[\da-f]+$|^NaN$/i;
const BASE64 = /^[\w+/-]*={0,2}$/;

/** The arguments that words of a command line stand for. Throws BAD_PARAM unless they fit the operation. */
export function argumentsFromText(operation: Operation, words: readonly string[], parse: ReferenceParser): unknown[] {
  const inputs = inputsOf(operation.signature);
  if (words.length !== inputs.length) throw wrongArgumentCount(operation, words.length);
  const values = inputs.map(({ property, type }, index) => {
    try {
      return fromJson(type, wordToJson(type, words[index] ?? ''), parse);
    } catch (thrown) {
      throw badParam(atProperty(thrown, property), operation.name);
    }
  });
  operation.encodeArguments(values);
  return values;
}

function wordToJson(type: IdlType, word: string): unknown {
  const shape = type.$shape;
  const isJson = ['list', 'map', 'struct', 'union'].includes(shape.kind) || (shape.kind === 'bytes' && word[0] === '[');
  if (word === 'null' && ['nullable', 'Object', 'interface', 'opaque', 'TypeCode'].includes(shape.kind)) return null;
  if (shape.kind === 'nullable') return wordToJson(shape.element, word);
  if (!isJson && shape.kind !== 'any') return word;
  try {
    return JSON.parse(word);
  } catch {
    if (isJson) throw expected(`JSON for a ${type.toString()}`, word);
    return word;
  }
}

/** What cannot be converted is left as it is, for the encoder to refuse in its usual words. */
function fromJson(type: IdlType, json: unknown, parse: ReferenceParser): unknown {
  if (json === undefined) return undefined;
  const shape = type.$shape;
  const convert: Convert = (inner, value, key) => {
    try {
      return fromJson(inner, value, parse);
    } catch (thrown) {
      throw typeof key === 'string' ? atProperty(thrown, key) : atKey(thrown, key);
    }
  };
  switch (shape.kind) {
    case 'nullable':
      return json === null ? null : fromJson(shape.element, json, parse);
    case 'Object':
    case 'interface':
      return typeof json === 'string' ? parse(json) : json;
    case 'list':
      return isList(json) ? json.map((item, index) => convert(shape.element, item, index)) : json;
    case 'map':
      return mapFromJson(shape, json, convert);
    case 'union':
      return unionFromJson(shape, json, convert);
    case 'struct': {
      if (!isRecord(json)) return json;
      const stray = Object.keys(json).find((key) => !shape.fields.some(({ property }) => property === key));
      if (stray !== undefined) throw new Mismatch(`has ${show(stray)}, which is no field of ${shape.name}`);
      const values = shape.fields.map(({ property, type: inner }) => convert(inner, json[property], property));
      return toRecord(shape.fields, values);
    }
    default:
      return scalarFromJson(shape, json);
  }
}

type Convert = (type: IdlType, json: unknown, key: unknown) => unknown;

function mapFromJson(shape: MapShape, json: unknown, convert: Convert): Map<unknown, unknown> {
  const pairs = isRecord(json) ? Object.entries(json) : json;
  if (!isList(pairs) || !pairs.every(isPair)) throw expected('an object, or an array of [key, value] pairs', json);
  return new Map(pairs.map(([key, value]) => [convert(shape.key, key, key), convert(shape.value, value, key)]));
}

function isPair(json: unknown): json is readonly [unknown, unknown] {
  return isList(json) && json.length === 2;
}

function unionFromJson(shape: UnionShape, json: unknown, convert: Convert): unknown {
  if (!isRecord(json)) return json;
  const branch = shape.branches.find(({ name }) => name === json.kind);
  return {
    kind: json.kind,
    ...('discriminator' in json && {
      discriminator: convert(shape.discriminator, json.discriminator, 'discriminator'),
    }),
    ...(branch && { value: convert(branch.type, json.value, 'value') }),
  };
}

function scalarFromJson({ kind }: Shape, json: unknown): unknown {
  if (kind === 'boolean') return typeof json === 'string' && /^(true|false)$/i.test(json) ? /^t/i.test(json) : json;
  if (kind === 'bytes') return bytesFromJson(json);
  if (kind === 'fixed') return typeof json === 'number' ? String(json) : json;
  if (kind === 'int64' || kind === 'uint64') {
    if (typeof json === 'string' ? /^([-+]?\d+|0x[\da-f]+)$/i.test(json) : Number.isSafeInteger(json)) {
      return BigInt(String(json));
    }
    throw expected('a whole number (in JSON, quote one beyond 2 ** 53)', json);
  }
  const isNumeric = /^(u?int\d+|octet|float|double)$/.test(kind);
  if (!isNumeric || typeof json !== 'string' || !NUMBER.test(json)) return json;
  return json === 'NaN' || !Number.isNaN(Number(json)) ? Number(json) : json;
}

function bytesFromJson(json: unknown): Uint8Array {
  if (typeof json === 'string' && BASE64.test(json) && json.replace(/=+$/, '').length % 4 !== 1) {
    return new Uint8Array(Buffer.from(json, 'base64'));
  }
  const isOctet = (item: unknown): item is number => typeof item === 'number' && (item & 0xff) === item;
  if (isList(json) && json.every(isOctet)) return Uint8Array.from(json);
  throw expected('base64, or an array of numbers from 0 to 255', json);
}
