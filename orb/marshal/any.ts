import type { AnyValue } from '../object/any-value.js';
import type { ReferenceParser } from '../object/operation.js';
import { readAny, readNestedAny } from './any-reader.js';
import { writeAny, writeNestedAny } from './any-writer.js';
import { atProperty, badParam } from './mismatch.js';
import { Decoder, DELIMITED, Encoder, marshalError, type Codec } from './wire.js';

/** Throws BAD_PARAM, with the path of the part that is no AnyValue. */
export function encodeAny(value: unknown): Uint8Array {
  try {
    const encoder = new Encoder();
    writeAny(encoder, value);
    return encoder.writer.finish();
  } catch (thrown) {
    throw badParam(atProperty(thrown, 'value'));
  }
}

/** Throws MARSHAL. The value shares no memory with the bytes. */
export function decodeAny(bytes: Uint8Array, parse: ReferenceParser): AnyValue {
  try {
    const decoder = new Decoder(bytes, parse);
    const value = readAny(decoder);
    decoder.close(0);
    return value;
  } catch (thrown) {
    throw marshalError(thrown, 'a value');
  }
}

export const anyCodec: Codec = {
  wireType: DELIMITED,
  write: (encoder, value) => writeNestedAny(encoder, value),
  read: (decoder) => readNestedAny(decoder),
  zero: () => null,
};
