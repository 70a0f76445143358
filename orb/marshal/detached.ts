import { MARSHAL } from '../exceptions.js';
import type { Field, IdlType } from '../object/idl-type.js';
import type { Reference } from '../object/reference.js';
import { messageFor } from './codecs.js';
import { Encoder } from './wire.js';

/** A value as bytes, beside the live references in it, so that it can be decoded with no ORB at hand. */
export type Detached = [bytes: Uint8Array, references: ReadonlyMap<unknown, Reference>];

export function detach(field: Field, value: unknown, context: string): Detached {
  const encoder = new Encoder();
  const references = (encoder.references = new Map<string, Reference>());
  return [messageFor([field]).encode([value], context, encoder), references];
}

export function attach(field: Field, [bytes, references]: Detached, what: string): unknown {
  const parse = (text: string): Reference => {
    const reference = references.get(text);
    if (!reference) throw new MARSHAL('a reference is missing');
    return reference;
  };
  return messageFor([field]).decode(bytes, parse, what)[0];
}

/** Copies a value of type `from` as a value of the compatible type `to`. */
export function convertValue(value: unknown, from: IdlType, to: IdlType): unknown {
  const detached = detach({ property: 'value', type: from }, value, 'TypedValue');
  return attach({ property: 'value', type: to }, detached, 'a TypedValue');
}
