import { BAD_PARAM } from '../exceptions.js';
import { show } from '../unknown-values.js';
import { typeIncompatibility } from './compatibility.js';
import { IdlType } from './idl-type.js';

/** Copies a value of type `from` as a value of the compatible type `to`. */
type Converter = (value: unknown, from: IdlType, to: IdlType) => unknown;

/** Conversion needs the codecs, and they import this file. So marshal/ supplies it with each descriptor that it makes. */
export const converters = new WeakMap<IdlType, Converter>();

/** A value for an `any`, tagged with its IDL type. The type travels with it, so the receiver need not know it. */
export class TypedValue<T = unknown> {
  readonly type: IdlType<T>;
  readonly value: T;

  constructor(type: IdlType<T>, value: NoInfer<T>) {
    if (!(type instanceof IdlType)) throw notADescriptor(type);
    this.type = type;
    this.value = value;
  }

  /** Whether the value is of `type`, or of a compatible version of it. */
  is(type: IdlType): boolean {
    return typeIncompatibility(this.type, type) === undefined;
  }

  /** A copy of the value as `type` has it. Throws BAD_PARAM unless it `is` of that type. */
  as<U>(type: IdlType<U>): U {
    const convert = converters.get(type);
    if (!convert) throw notADescriptor(type);
    const difference = typeIncompatibility(this.type, type);
    if (difference !== undefined) throw new BAD_PARAM(`not a ${type.toString()}: ${difference}`);
    return convert(this.value, this.type, type) as U;
  }
}

function notADescriptor(value: unknown): BAD_PARAM {
  return new BAD_PARAM(`expected the descriptor of an IDL type, got ${show(value)}`);
}
