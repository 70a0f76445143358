import protobuf from 'protobufjs';
import { asBuffer } from '../bytes.js';
import { MARSHAL, messageOf } from '../exceptions.js';
import { isAddress } from './address.js';

/**
 * Protobuf messages declared in TypeScript, so that their types cannot drift from their bytes. Fields and frame kinds
 * are numbered by position: add new ones only at the end. All but a list are required, so a field that is added after
 * a release must be a list, which older bytes leave empty.
 */
export interface Field<T> {
  readonly type: string | protobuf.Type;
  readonly repeated?: true;
  /** Checks what protobuf cannot. */
  readonly valid?: (value: T) => boolean;
}

type Shape = Record<string, Omit<Field<never>, 'valid'> & { readonly valid?: (value: never) => boolean }>;
type ValueOf<S> = { readonly [K in keyof S]: S[K] extends Field<infer T> ? T : never };
type FrameOf<C> = { [K in keyof C]: { readonly kind: K } & ValueOf<C[K]> }[keyof C];

export interface Codec<T> {
  encode(value: T): Uint8Array;
  /** Throws MARSHAL. Bytes in the result share memory with the input. */
  decode(bytes: Uint8Array): T;
}
export type Decoded<C> = C extends Codec<infer T> ? T : never;
export type OfKind<F, K> = Extract<F, { readonly kind: K }>;

export const text: Field<string> = { type: 'string' };
export const address: Field<string> = { type: 'string', valid: isAddress };
export const bytes: Field<Uint8Array> = { type: 'bytes' };
export const flag: Field<boolean> = { type: 'bool' };
export const small: Field<number> = { type: 'uint32' };
export const real: Field<number> = { type: 'double', valid: Number.isFinite };
/** A whole number up to 2^53. A double, because protobufjs makes an object of each 64-bit integer. */
export const count: Field<number> = { type: 'double', valid: (value) => Number.isSafeInteger(value) && value >= 0 };

export function oneOf<const T extends string>(...values: T[]): Field<T> {
  return { type: 'string', valid: (value) => values.includes(value) };
}

export function list<T>({ type, valid }: Field<T>): Field<readonly T[]> {
  return { type, repeated: true, valid: valid && ((values) => values.every(valid)) };
}

const NO_BYTES = Buffer.alloc(0);

/** protobufjs allocates a buffer for each empty field, and most replies are empty. */
class FrameReader extends protobuf.BufferReader {
  constructor(input: Uint8Array) {
    super(asBuffer(input));
  }

  override bytes(): protobuf.Buffer {
    if (this.pos >= this.len || this.buf[this.pos] !== 0) return super.bytes();
    this.pos++;
    return NO_BYTES;
  }
}

const root = new protobuf.Root();

export function message<S extends Shape>(shape: S): Field<ValueOf<S>> & Codec<ValueOf<S>> {
  const { type, valid } = declare(shape);
  return {
    type,
    valid,
    encode: (value) => type.encode(value).finish(),
    decode: (input) => checked(valid, () => type.decode(input)) as ValueOf<S>,
  };
}

/** A message that is exactly one of several kinds, like a protobuf `oneof`. */
export function frames<C extends Record<string, Shape>>(catalogue: C): Codec<FrameOf<C>> {
  const kinds = Object.entries(catalogue).map(([kind, shape], index) => ({
    kind,
    number: index + 1,
    ...declare(shape),
  }));
  const byKind = new Map<PropertyKey, (typeof kinds)[number]>(kinds.map((entry) => [entry.kind, entry]));
  for (const { kind, type } of kinds) Object.assign(type.ctor.prototype, { kind });
  return {
    encode(frame) {
      const entry = byKind.get(frame.kind);
      if (!entry) throw new TypeError(`no frame is of kind ${String(frame.kind)}`);
      const writer = protobuf.Writer.create().uint32((entry.number << 3) | 2);
      return entry.type.encode(frame, writer.fork()).ldelim().finish();
    },
    decode(input) {
      const reader = new FrameReader(input);
      const entry = kinds[(checked(Number.isInteger, () => reader.uint32()) >>> 3) - 1];
      if (!entry) throw new MARSHAL('a frame is of an unknown kind');
      const frame: unknown = checked(entry.valid, () => entry.type.decodeDelimited(reader));
      return frame as FrameOf<C>;
    },
  };
}

/** What follows a frame in the same bytes. A layer puts its header in front of a payload, and copies neither. */
export function payloadOf(input: Uint8Array): Uint8Array {
  const reader = protobuf.Reader.create(input);
  reader.uint32();
  const length = reader.uint32();
  return input.subarray(reader.pos + length);
}

function declare(shape: Shape): { type: protobuf.Type; valid: (value: object) => boolean } {
  const type = new protobuf.Type(`Message${root.nestedArray.length}`);
  const fields = Object.entries(shape);
  fields.forEach(([name, field], index) => {
    const typeName = typeof field.type === 'string' ? field.type : field.type.fullName;
    const packed = field.repeated && typeName in protobuf.types.packed;
    const rule = field.repeated ? 'repeated' : 'required';
    type.add(new protobuf.Field(name, index + 1, typeName, rule, undefined, packed ? { packed } : undefined));
  });
  root.add(type);
  const checks = fields.flatMap(([name, { valid }]) =>
    valid ? [(value: object) => valid(Reflect.get(value, name) as never)] : [],
  );
  return { type, valid: (value) => checks.every((check) => check(value)) };
}

function checked<T>(valid: (value: T) => boolean, read: () => T): T {
  let value: T;
  try {
    value = read();
  } catch (error) {
    throw new MARSHAL(`a frame is damaged: ${messageOf(error)}`);
  }
  if (!valid(value)) throw new MARSHAL('a frame holds a value that is out of range');
  return value;
}
