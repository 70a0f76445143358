import { IdlType } from '../object/idl-type.js';
import { Reference, targetOf } from '../object/reference.js';
import { TypedValue } from '../object/typed-value.js';
import { isList, isRecord } from '../unknown-values.js';

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** A decoded value as data for `JSON.stringify`, in the forms that `argumentsFromText` reads. */
export function toJson(value: unknown): Json {
  if (typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
  if (typeof value === 'bigint' || value instanceof IdlType) return value.toString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? null : value.toISOString();
  if (value instanceof Reference) return targetOf(value).stringify();
  if (value instanceof TypedValue) return { type: value.type.toString(), value: toJson(value.value) };
  if (value instanceof Map) return mapToJson(value);
  if (value instanceof Set || isList(value)) return Array.from<unknown, Json>(value, toJson);
  return isRecord(value) ? entriesToJson(Object.entries(value)) : null;
}

function mapToJson(map: ReadonlyMap<unknown, unknown>): Json {
  const entries = [...map];
  const isNamed = (entry: [unknown, unknown]): entry is [string, unknown] => typeof entry[0] === 'string';
  return entries.every(isNamed) ? entriesToJson(entries) : toJson(entries);
}

function entriesToJson(entries: [string, unknown][]): Json {
  return Object.fromEntries(entries.filter(([, item]) => item !== undefined).map(([key, item]) => [key, toJson(item)]));
}
