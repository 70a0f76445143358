import { unaliased, type PrimitiveName, type Type } from '../model.js';

export interface Range {
  readonly min: bigint;
  readonly max: bigint;
}

const signed = (bits: bigint): Range => ({ min: -(1n << (bits - 1n)), max: (1n << (bits - 1n)) - 1n });
const unsigned = (bits: bigint): Range => ({ min: 0n, max: (1n << bits) - 1n });

const INTEGER_RANGES: Partial<Record<PrimitiveName, Range>> = {
  octet: unsigned(8n),
  int8: signed(8n),
  uint8: unsigned(8n),
  int16: signed(16n),
  uint16: unsigned(16n),
  int32: signed(32n),
  uint32: unsigned(32n),
  int64: signed(64n),
  uint64: unsigned(64n),
};

const CLASSIC_NAMES: Partial<Record<PrimitiveName, string>> = {
  int16: 'short',
  uint16: 'unsigned short',
  int32: 'long',
  uint32: 'unsigned long',
  int64: 'long long',
  uint64: 'unsigned long long',
};

export function integerRange(type: Type): Range | undefined {
  const actual = unaliased(type);
  return actual.kind === 'primitive' ? INTEGER_RANGES[actual.name] : undefined;
}

/** How many values a union's discriminator can take, or undefined when the type cannot be one. */
export function discriminatorSize(type: Type): number | undefined {
  const actual = unaliased(type);
  if (actual.kind === 'named')
    return actual.definition.kind === 'enum' ? actual.definition.enumerators.length : undefined;
  if (actual.kind !== 'primitive') return undefined;
  if (actual.name === 'boolean') return 2;
  if (actual.name === 'char') return 0x100;
  if (actual.name === 'wchar') return 0x10000;
  const range = integerRange(actual);
  return range && Number(range.max - range.min + 1n);
}

/** The type as IDL writes it. */
export function spellType(type: Type): string {
  const template = (name: string, ...parts: (string | number | undefined)[]): string => {
    const given = parts.filter((part) => part !== undefined);
    return given.length === 0 ? name : `${name}<${given.join(', ')}>`;
  };
  switch (type.kind) {
    case 'primitive':
      return CLASSIC_NAMES[type.name] ?? type.name;
    case 'string':
      return template(type.wide ? 'wstring' : 'string', type.bound);
    case 'fixed':
      return template('fixed', type.digits, type.scale);
    case 'sequence':
      return template('sequence', spellType(type.element), type.bound);
    case 'map':
      return template('map', spellType(type.key), spellType(type.value), type.bound);
    case 'array':
      return `${spellType(type.element)}[${type.length}]`;
    case 'named':
      return type.definition.scopedName.join('::');
  }
}
