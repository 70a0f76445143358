import { inspect } from 'node:util';
import { BAD_PARAM, MARSHAL, messageOf } from '../exceptions.js';
import { list, message, text } from '../wire/message.js';

/** Names and values that travel with a call, beside its arguments. */
export type Metadata = Readonly<Record<string, string>>;
/** Entries to add. An entry whose value is `undefined` is removed. */
export type MetadataChanges = Readonly<Record<string, string | undefined>>;

export const NO_METADATA: Metadata = Object.freeze({});
const NO_BYTES = new Uint8Array(0);
const MAX_ENTRIES = 64;
/** The limit for the names and values together, as UTF-8. */
const MAX_BYTES = 8192;
/** The same limit, plus each entry's protobuf tags and lengths. */
const MAX_ENCODED_BYTES = MAX_BYTES + MAX_ENTRIES * 9;

const wire = message({ entries: [1, list(message({ name: [1, text], value: [2, text] }))] });

/** Throws BAD_PARAM if the changes are not text, or the result is too large. */
export function amend(metadata: Metadata, changes: MetadataChanges): Metadata {
  const given: unknown = changes;
  const prototype: unknown = typeof given === 'object' && given !== null && Object.getPrototypeOf(given);
  if (prototype !== Object.prototype && prototype !== null) {
    throw new BAD_PARAM(`metadata must be a plain object of strings, not ${brief(given)}`);
  }
  const entries: [string, string][] = [];
  let bytes = 0;
  for (const [name, value] of Object.entries<unknown>({ ...metadata, ...changes })) {
    if (value === undefined) continue;
    if (typeof value !== 'string' || !value.isWellFormed() || !name.isWellFormed()) {
      throw new BAD_PARAM(`metadata ${brief(name)} must be a well-formed string, not ${brief(value)}`);
    }
    entries.push([name, value]);
    bytes += Buffer.byteLength(name) + Buffer.byteLength(value);
  }
  if (entries.length > MAX_ENTRIES || bytes > MAX_BYTES) {
    const limit = `${MAX_ENTRIES} entries and ${MAX_BYTES} bytes`;
    throw new BAD_PARAM(`metadata is limited to ${limit}; this has ${entries.length} and ${bytes}`);
  }
  return Object.freeze(Object.fromEntries(entries));
}

export function encodeMetadata(metadata: Metadata | undefined): Uint8Array {
  if (!metadata || metadata === NO_METADATA) return NO_BYTES;
  return wire.encode({ entries: Object.entries(metadata).map(([name, value]) => ({ name, value })) });
}

/** Throws MARSHAL. */
export function decodeMetadata(bytes: Uint8Array | undefined): Metadata {
  if (!bytes?.length) return NO_METADATA;
  if (bytes.length > MAX_ENCODED_BYTES) throw new MARSHAL(`a call has ${bytes.length} bytes of metadata`);
  const { entries } = wire.decode(bytes);
  try {
    return amend(NO_METADATA, Object.fromEntries(entries.map(({ name, value }) => [name, value])));
  } catch (error) {
    throw new MARSHAL(messageOf(error));
  }
}

function brief(value: unknown): string {
  return inspect(value, { depth: 0, maxStringLength: 40 });
}
