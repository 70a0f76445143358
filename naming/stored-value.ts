import { MARSHAL } from '../orb/exceptions.js';
import type { Codec } from '../orb/link/message.js';

const PREFIX = '1:';

/** The format's version, a colon, and protobuf in base64. */
export function writeValue<T>(codec: Codec<T>, value: T): string {
  return PREFIX + Buffer.from(codec.encode(value)).toString('base64');
}

export function readValue<T>(codec: Codec<T>, stored: string): T {
  if (!stored.startsWith(PREFIX))
    throw new MARSHAL('the naming service holds a value in a format from a later release');
  return codec.decode(Buffer.from(stored.slice(PREFIX.length), 'base64'));
}
