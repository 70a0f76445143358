import { IdlType } from '../object/idl-type.js';
import type { Operation } from '../object/operation.js';
import { Reference, targetOf } from '../object/reference.js';
import { TypedValue } from '../object/typed-value.js';
import { membersOf, UserException } from '../object/user-exception.js';
import { isList, isRecord } from '../unknown-values.js';
import type { Result } from './results.js';

/** A text that two decoded replies share if and only if they say the same thing. */
export function canonicalForm(operation: Operation, result: Result): string {
  if (result.status === 'fulfilled') return `returned ${formOf(result.value)}`;
  const { reason } = result;
  // The message of a system exception is for people, and may well name the member.
  if (!(reason instanceof UserException)) return `failed ${reason.name}`;
  const declared = operation.signature.raises.map(({ $members }) => membersOf($members));
  const fields = declared.find(({ id }) => id === reason.$id)?.fields ?? [];
  return `raised ${formOf([reason.$id, ...fields.map(({ property }): unknown => Reflect.get(reason, property))])}`;
}

function formOf(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value.toString()}n`;
  if (isList(value)) return `[${value.map(formOf).join()}]`;
  if (value instanceof Uint8Array) return `bytes(${Buffer.from(value).toString('base64')})`;
  if (value instanceof Date) return `date(${value.getTime()})`;
  if (value instanceof Reference) return `group(${formOf(targetOf(value).groupId)})`;
  if (value instanceof IdlType) return `type(${formOf(value.toString())})`;
  if (value instanceof TypedValue) return `typed${formOf([value.type, value.value])}`;
  if (value instanceof Map) return `map${inAnyOrder(value)}`;
  if (value instanceof Set) return `set${inAnyOrder(value)}`;
  return isRecord(value) ? inAnyOrder(Object.entries(value).filter(([, item]) => item !== undefined)) : String(value);
}

function inAnyOrder(items: Iterable<unknown>): string {
  return `{${Array.from(items, formOf).sort().join()}}`;
}
