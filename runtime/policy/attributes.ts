import { inspect } from 'node:util';
import { BAD_PARAM } from '../../orb/exceptions.js';
import type { GroupAttributes } from '../../orb/object/group-services.js';

/** The limit is small because every view carries each member's stated attributes. */
const MAX_ATTRIBUTES_BYTES = 1024;

/** Validates attributes, and returns their JSON. */
export function formatAttributes(attributes: GroupAttributes): string {
  const given: unknown = attributes;
  if (Object.prototype.toString.call(given) !== '[object Object]')
    throw new BAD_PARAM(`attributes must be a plain object, not ${inspect(given)}`);
  for (const [name, value] of Object.entries(attributes)) {
    if (value === undefined) continue;
    if (name === 'version' && !Number.isSafeInteger(value))
      throw new BAD_PARAM(`the attribute "version" must be a whole number, not ${inspect(value)}`);
    if (typeof value !== 'string' && typeof value !== 'boolean' && !Number.isFinite(value)) {
      const kinds = 'a string, a finite number or a boolean';
      throw new BAD_PARAM(`the attribute ${JSON.stringify(name)} must be ${kinds}, not ${inspect(value)}`);
    }
  }
  const text = JSON.stringify({ ...attributes });
  const size = Buffer.byteLength(text);
  if (size > MAX_ATTRIBUTES_BYTES)
    throw new BAD_PARAM(`the attributes take ${size} bytes as JSON; the limit is ${MAX_ATTRIBUTES_BYTES}`);
  return text;
}

export function parseAttributes(text: string): GroupAttributes {
  return JSON.parse(text) as GroupAttributes;
}

/**
 * Why a joiner that states `stated` does not fit a group that has `actual`. Attributes that it does not state may have
 * any value.
 */
export function attributeMismatch(stated: string, actual: string): string | undefined {
  const group = new Map(Object.entries(parseAttributes(actual)));
  const differences = Object.entries(parseAttributes(stated))
    .filter(([name, value]) => group.get(name) !== value)
    .map(([name, value]) => {
      const theirs = group.has(name) ? JSON.stringify(group.get(name)) : 'not set';
      return `${JSON.stringify(name)} is ${theirs} in the group, and ${JSON.stringify(value)} here`;
    });
  return differences.length > 0 ? `its attributes do not match: ${differences.join('; ')}` : undefined;
}

/**
 * The attributes named in `stated`, with the group's values. A member states these when it joins again, since the group
 * may have changed them.
 */
export function currentValuesOf(stated: string, actual: string): string {
  const own = parseAttributes(stated);
  const shared = Object.entries(parseAttributes(actual)).filter(([name]) => Object.hasOwn(own, name));
  return JSON.stringify(Object.fromEntries(shared));
}
