import type { Long } from 'protobufjs';
import type { EnumShape, Extent } from '../object/idl-type.js';
import type { InterfaceType } from '../object/operation.js';
import { narrow, Reference, targetOf } from '../object/reference.js';
import { checkExtent, expected, Mismatch } from './mismatch.js';
import { DELIMITED, FIXED32, FIXED64, OBJECT_UNITS, VARINT, type Codec } from './wire.js';

export const booleanCodec: Codec = {
  wireType: VARINT,
  write({ writer }, value) {
    if (typeof value !== 'boolean') throw expected('a boolean', value);
    writer.bool(value);
  },
  read: ({ reader }) => reader.bool(),
  zero: () => false,
};

export function integerCodec(bits: number, signed: boolean): Codec {
  const least = signed ? -(2 ** (bits - 1)) : 0;
  const most = 2 ** (signed ? bits - 1 : bits) - 1;
  const check = (value: unknown): number => {
    if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most) return value;
    throw expected(`a whole number from ${least} to ${most}`, value);
  };
  return {
    wireType: VARINT,
    write: ({ writer }, value) => (signed ? writer.int32(check(value)) : writer.uint32(check(value))),
    read: ({ reader }) => check(signed ? reader.int32() : reader.uint32()),
    zero: () => 0,
  };
}

export function bigintCodec(signed: boolean): Codec {
  const wrap = (value: bigint): bigint => (signed ? BigInt.asIntN(64, value) : BigInt.asUintN(64, value));
  const range = signed ? '-(2n ** 63n) to 2n ** 63n - 1n' : '0n to 2n ** 64n - 1n';
  return {
    wireType: VARINT,
    write({ writer }, value) {
      if (typeof value !== 'bigint' || wrap(value) !== value) throw expected(`a bigint from ${range}`, value);
      const low = Number(BigInt.asUintN(32, value));
      const halves: Long = { low, high: Number(BigInt.asUintN(32, value >> 32n)), unsigned: true };
      writer.uint64(halves);
    },
    read({ reader }) {
      const { low, high } = reader.uint64();
      return wrap((BigInt(high >>> 0) << 32n) | BigInt(low >>> 0));
    },
    zero: () => 0n,
  };
}

export const floatCodec: Codec = {
  wireType: FIXED32,
  write({ writer }, value) {
    if (typeof value !== 'number' || Number.isFinite(value) !== Number.isFinite(Math.fround(value))) {
      throw expected('a number in the range of a 32-bit float', value);
    }
    writer.float(value);
  },
  read: ({ reader }) => reader.float(),
  zero: () => 0,
};

export const doubleCodec: Codec = {
  wireType: FIXED64,
  write({ writer }, value) {
    if (typeof value !== 'number') throw expected('a number', value);
    writer.double(value);
  },
  read: ({ reader }) => reader.double(),
  zero: () => 0,
};

export function stringCodec(extent: Extent): Codec {
  const { bound = Infinity } = extent;
  const check = (value: unknown): string => {
    if (typeof value !== 'string') throw expected('a string', value);
    if (value.length > bound) checkExtent(extent, countCodePoints(value), 'characters');
    return value;
  };
  return {
    wireType: DELIMITED,
    write: (encoder, value) => encoder.string(check(value)),
    read: (decoder) => check(decoder.string()),
    zero: () => '',
  };
}

function countCodePoints(text: string): number {
  let count = 0;
  for (let index = 0; index < text.length; count++) index += (text.codePointAt(index) ?? 0) > 0xffff ? 2 : 1;
  return count;
}

/** A string of a set form. Protobuf cannot tell the empty string from an absent one, so both read as `zero`. */
export function patternCodec(pattern: RegExp, description: string, zero: string): Codec {
  const check = (value: unknown): string => {
    if (typeof value !== 'string' || !pattern.test(value)) throw expected(description, value);
    return value;
  };
  return {
    wireType: DELIMITED,
    write: (encoder, value) => encoder.string(check(value)),
    read: (decoder) => check(decoder.string() || zero),
    zero: () => zero,
  };
}

export function fixedCodec(digits: number, scale: number): Codec {
  const whole = digits > scale ? `\\d{1,${digits - scale}}` : '0';
  const fraction = scale > 0 ? `(\\.\\d{1,${scale}})?` : '';
  const description = `a decimal string with at most ${digits - scale} digits before the point and ${scale} after`;
  return patternCodec(new RegExp(`^-?${whole}${fraction}$`), description, '0');
}

export function bytesCodec(extent: Extent): Codec {
  const length = extent.exact ? (extent.bound ?? 0) : 0;
  const check = (value: unknown): Uint8Array => {
    if (!(value instanceof Uint8Array)) throw expected('a Uint8Array', value);
    checkExtent(extent, value.length, 'bytes');
    return value;
  };
  return {
    wireType: DELIMITED,
    write: (encoder, value) => encoder.bytes(check(value)),
    read: (decoder) => check(decoder.bytes()),
    zero(budget) {
      budget.spend(OBJECT_UNITS + length / 8);
      return new Uint8Array(length);
    },
  };
}

export function enumCodec({ name, enumerators }: EnumShape): Codec {
  const numbers = new Map<unknown, number>(enumerators.map((enumerator, index) => [enumerator, index]));
  return {
    wireType: VARINT,
    write({ writer }, value) {
      const number = numbers.get(value);
      if (number === undefined) throw expected(`one of '${enumerators.join("', '")}'`, value);
      writer.uint32(number);
    },
    read({ reader }) {
      const number = reader.int32();
      const enumerator = enumerators[number];
      if (enumerator === undefined) throw new Mismatch(`is ${number}, which is no enumerator of ${name}`);
      return enumerator;
    },
    zero: () => enumerators[0],
  };
}

/** With no `type`, a reference to any group. */
export function referenceCodec(type?: InterfaceType): Codec {
  const fits = (reference: Reference): boolean => !type || targetOf(reference).ids.includes(type.ids[0] ?? '');
  return {
    wireType: DELIMITED,
    write(encoder, value) {
      if (value === null) encoder.string('');
      else if (value instanceof Reference && fits(value)) encoder.reference(value);
      else throw expected(`null or a reference${type ? ` to a ${type.name}` : ''}`, value);
    },
    read(decoder) {
      const text = decoder.string();
      if (text === '') return null;
      const reference = decoder.parse(text);
      return type ? narrow(reference, type) : reference;
    },
    zero: () => null,
  };
}

export function opaqueCodec(name: string): Codec {
  return {
    wireType: DELIMITED,
    write(encoder, value) {
      if (value !== null) throw expected(`null, as ${name} cannot cross the wire`, value);
      encoder.string('');
    },
    read(decoder) {
      if (decoder.string() !== '') throw new Mismatch(`must be empty, as ${name} cannot cross the wire`);
      return null;
    },
    zero: () => null,
  };
}
