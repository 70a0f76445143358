import { MARSHAL } from '../exceptions.js';
import type { IdlType, Shape } from '../object/idl-type.js';
import type { InterfaceDescriptor, InterfaceType } from '../object/operation.js';
import type { Reference } from '../object/reference.js';
import { LazyInterface } from './interface-type.js';
import { readSchema } from './schema-reader.js';
import { writeSchema } from './schema-writer.js';
import type { Decoder, Encoder } from './wire.js';

const CACHED_SCHEMAS = 256;
const MAX_CACHED_LENGTH = 64 * 1024;
/** A schema costs far more to hold than its text. */
const CHARACTERS_PER_UNIT = 4;

const texts = new WeakMap<Shape, string>();
const types = new Map<string, IdlType>();

/** Versioned JSON that describes the interface and every type that it reaches. */
export function schemaOf(type: InterfaceType): string {
  return writeSchema({ kind: 'interface', type });
}

/** Rebuilds an interface with no generated code. Throws MARSHAL if the text is not the schema of one. */
export function interfaceFromSchema(text: string): InterfaceDescriptor {
  const type = readSchema(text);
  if (!isInterface(type)) throw new MARSHAL(`the schema describes ${type.toString()}, which is not an interface`);
  return type;
}

function isInterface(type: IdlType): type is LazyInterface<Reference> {
  return type instanceof LazyInterface;
}

export function writeTypeSchema(encoder: Encoder, { $shape: shape }: IdlType): void {
  let text = texts.get(shape);
  if (text === undefined) texts.set(shape, (text = writeSchema(shape)));
  encoder.spend(text.length / CHARACTERS_PER_UNIT);
  encoder.string(text);
}

/** Undefined for the empty string. */
export function readTypeSchema(decoder: Decoder): IdlType | undefined {
  const text = decoder.string();
  if (text === '') return undefined;
  decoder.spend(text.length / CHARACTERS_PER_UNIT);
  let type = types.get(text);
  if (type) return type;
  type = readSchema(text);
  if (types.size === CACHED_SCHEMAS) types.clear();
  if (text.length <= MAX_CACHED_LENGTH) types.set(text, type);
  return type;
}
