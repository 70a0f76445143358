import protobuf from 'protobufjs';
import { asBuffer } from '../bytes.js';
import { MARSHAL, messageOf } from '../exceptions.js';
import { isAddress } from './address.js';

/**
 * Protobuf messages declared in TypeScript, so that their types cannot drift from their bytes. Every field and every
 * kind of frame states its number. Only the numbers reach the bytes, so keys may be renamed and reordered, but a
 * number that has been released must never change or be used again. A field that is added after a release must be
 * `optional` or a `list`, because older bytes lack it.
 */
export interface WireField<T, R extends FieldRule = 'required'> {
  readonly type: string | protobuf.Type;
  readonly rule: R;
  /** Checks what protobuf cannot. */
  readonly valid?: (value: T) => boolean;
}

type FieldRule = 'required' | 'optional' | 'repeated';
type AnyField = WireField<never, FieldRule>;
type MessageShape = Record<string, readonly [number: number, field: AnyField]>;

/** One kind of frame in a catalogue. */
interface Kind<S extends MessageShape> {
  readonly number: number;
  readonly shape: S;
}

type TypeOf<F> = F extends WireField<infer T, FieldRule> ? T : never;
type OptionalKeys<S extends MessageShape> = { [K in keyof S]: S[K][1]['rule'] extends 'optional' ? K : never }[keyof S];
type ValueOf<S extends MessageShape> = { readonly [K in Exclude<keyof S, OptionalKeys<S>>]: TypeOf<S[K][1]> } & {
  readonly [K in OptionalKeys<S>]?: TypeOf<S[K][1]>;
};
type FrameCatalogue = Record<string, Kind<MessageShape>>;
type FrameOf<C extends FrameCatalogue> = { [K in keyof C]: { readonly kind: K } & ValueOf<C[K]['shape']> }[keyof C];

export interface MessageCodec<T> {
  encode(value: T): Uint8Array;
  /** Throws MARSHAL. Bytes in the result share memory with the input. */
  decode(bytes: Uint8Array): T;
}
export type Decoded<C> = C extends MessageCodec<infer T> ? T : never;
export type OfKind<F, K> = Extract<F, { readonly kind: K }>;

export const text: WireField<string> = { type: 'string', rule: 'required' };
export const address: WireField<string> = { type: 'string', rule: 'required', valid: isAddress };
export const bytes: WireField<Uint8Array> = { type: 'bytes', rule: 'required' };
export const bool: WireField<boolean> = { type: 'bool', rule: 'required' };
export const uint32: WireField<number> = { type: 'uint32', rule: 'required' };
export const double: WireField<number> = { type: 'double', rule: 'required', valid: Number.isFinite };
/** A whole number up to 2^53. A double, because protobufjs makes an object of each 64-bit integer. */
export const safeInt: WireField<number> = {
  type: 'double',
  rule: 'required',
  valid: (value) => Number.isSafeInteger(value) && value >= 0,
};

export function oneOf<const T extends string>(...values: T[]): WireField<T> {
  return { type: 'string', rule: 'required', valid: (value) => values.includes(value) };
}

export function list<T>({ type, valid }: WireField<T>): WireField<readonly T[], 'repeated'> {
  return { type, rule: 'repeated', valid: valid && ((values) => values.every(valid)) };
}

/** A field that the bytes may lack. It is then decoded as `undefined`, which is distinct from 0, '' and false. */
export function optional<T>({ type, valid }: WireField<T>): WireField<T | undefined, 'optional'> {
  return { type, rule: 'optional', valid: valid && ((value) => value === undefined || valid(value)) };
}

export function kind<S extends MessageShape>(number: number, shape: S): Kind<S> {
  return { number, shape };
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

export function message<S extends MessageShape>(shape: S): WireField<ValueOf<S>> & MessageCodec<ValueOf<S>> {
  const { type, valid } = declare(shape);
  return {
    type,
    rule: 'required',
    valid,
    encode: (value) => type.encode(value).finish(),
    decode(input) {
      const value: unknown = checked(valid, () => type.decode(input));
      return value as ValueOf<S>;
    },
  };
}

/** A message that is exactly one of several kinds, like a protobuf `oneof`. */
export function frames<C extends FrameCatalogue>(catalogue: C): MessageCodec<FrameOf<C>> {
  const kinds = Object.entries(catalogue).map(([name, { number, shape }]) => {
    if ('kind' in shape) throw new TypeError(`the frame ${name} has a field named kind, which would hide its kind`);
    return { name, number, ...declare(shape) };
  });
  checkNumbers('kind', kinds);
  const byKind = new Map<PropertyKey, (typeof kinds)[number]>(kinds.map((entry) => [entry.name, entry]));
  const byNumber = new Map(kinds.map((entry) => [entry.number, entry]));
  for (const { name, type } of kinds) Object.assign(type.ctor.prototype, { kind: name });
  return {
    encode(frame) {
      const entry = byKind.get(frame.kind);
      if (!entry) throw new TypeError(`no frame is of kind ${String(frame.kind)}`);
      const writer = protobuf.Writer.create().uint32((entry.number << 3) | 2);
      return entry.type.encode(frame, writer.fork()).ldelim().finish();
    },
    decode(input) {
      const reader = new FrameReader(input);
      const entry = byNumber.get(checked(Number.isInteger, () => reader.uint32()) >>> 3);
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

function declare(shape: MessageShape): { type: protobuf.Type; valid: (value: object | null) => boolean } {
  const type = new protobuf.Type(`Message${root.nestedArray.length}`);
  const fields = Object.entries(shape)
    .map(([name, [number, field]]) => ({ name, number, field }))
    .sort((a, b) => a.number - b.number);
  checkNumbers('field', fields);
  for (const { name, number, field } of fields) {
    const typeName = typeof field.type === 'string' ? field.type : field.type.fullName;
    const packed = field.rule === 'repeated' && typeName in protobuf.types.packed;
    type.add(new protobuf.Field(name, number, typeName, field.rule, undefined, packed ? { packed } : undefined));
  }
  root.add(type);
  for (const { name, field } of fields) {
    // protobufjs reads a missing field from the prototype, where it has put 0, '', false or null.
    if (field.rule === 'optional') Object.assign(type.ctor.prototype, { [name]: undefined });
  }
  const checks = fields.flatMap(({ name, field: { valid } }) =>
    valid ? [(value: object) => valid(Reflect.get(value, name) as never)] : [],
  );
  // protobufjs does not enforce `required`: a missing scalar is decoded as its zero, and a missing message as null.
  return { type, valid: (value) => value !== null && checks.every((check) => check(value)) };
}

/** Protobuf reserves the numbers from 19,000 to 19,999, and no message needs any above them. */
const MAX_NUMBER = 18_999;

function checkNumbers(what: 'field' | 'kind', entries: readonly { name: string; number: number }[]): void {
  const names = new Map<number, string>();
  for (const { name, number } of entries) {
    if (!Number.isInteger(number) || number < 1 || number > MAX_NUMBER) {
      throw new RangeError(`the ${what} ${name} needs a whole number from 1 to ${MAX_NUMBER}, not ${number}`);
    }
    const other = names.get(number);
    if (other !== undefined) throw new RangeError(`the ${what}s ${other} and ${name} both have the number ${number}`);
    names.set(number, name);
  }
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
