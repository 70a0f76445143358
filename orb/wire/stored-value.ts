import { MARSHAL } from '../exceptions.js';
import type { MessageCodec } from './message.js';

const PREFIX = '1:';

/** The format's version, a colon, and protobuf in base64. */
export function writeValue<T>(codec: MessageCodec<T>, value: T): string {
  return PREFIX + Buffer.from(codec.encode(value)).toString('base64');
}

export function readValue<T>(codec: MessageCodec<T>, stored: string): T {
  if (!stored.startsWith(PREFIX)) throw new MARSHAL('a stored value is in a format from a later release');
  return codec.decode(Buffer.from(stored.slice(PREFIX.length), 'base64'));
}
