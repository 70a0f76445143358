import { createHash } from 'node:crypto';
import { IdlType } from '../object/idl-type.js';
import { Reference, targetOf } from '../object/reference.js';
import { TypedValue } from '../object/typed-value.js';
import { isList, isRecord } from '../unknown-values.js';

const LONGEST_SPELLING = 1024;

/**
 * The SHA-256 of a value's meaning, which can be equal when the encoded bytes differ. A reference counts as its group,
 * whatever addresses it holds, and the entries of a Map, a Set or an object count in any order. The value must have
 * been marshalled, which ensures that it has no cycle.
 */
export function fingerprint(value: unknown): Buffer {
  return createHash('sha256').update(spell(value)).digest();
}

function spell(value: unknown): string {
  if (typeof value === 'string')
    return value.length > LONGEST_SPELLING ? `text(${hash(Buffer.from(value, 'utf16le'))})` : JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (isList(value)) return enclose('list', value.map(spell));
  if (!isRecord(value)) return String(value);
  if (value instanceof Uint8Array) return `bytes(${hash(value)})`;
  if (value instanceof Date) return `date(${value.getTime()})`;
  if (value instanceof Reference) return `group(${spell(targetOf(value).groupId)})`;
  if (value instanceof IdlType) return `type(${spell(value.toString())})`;
  // The copy is what a joiner would get: a float is rounded, and properties that the type lacks are gone.
  if (value instanceof TypedValue) return enclose('typed', [spell(value.type), spell(value.as(value.type))]);
  if (value instanceof Map) return enclose('map', Array.from(value, spell).sort());
  if (value instanceof Set) return enclose('set', Array.from(value, spell).sort());
  const properties = Object.entries(value).filter(([, property]) => property !== undefined);
  return enclose('object', properties.map(spell).sort());
}

function enclose(kind: string, parts: readonly string[]): string {
  const inner = parts.join();
  return `${kind}(${inner.length > LONGEST_SPELLING ? `#${hash(inner)}` : inner})`;
}

function hash(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('base64');
}
