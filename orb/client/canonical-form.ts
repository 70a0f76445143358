import { IdlType } from '../object/idl-type.js';
import type { Operation } from '../object/operation.js';
import { Reference, targetOf } from '../object/reference.js';
import { TypedValue } from '../object/typed-value.js';
import { membersOf, UserException } from '../object/user-exception.js';
import { isList, isRecord } from '../unknown-values.js';
import type { Result } from './results.js';

/** Returns a text that is equal for two decoded replies if and only if the replies mean the same. */
export function canonicalForm(operation: Operation, result: Result): string {
  if (result.status === 'fulfilled') return `returned ${formOf(result.value)}`;
  const { reason } = result;
  // Only the name is compared, because the message of a system exception may differ between members.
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
