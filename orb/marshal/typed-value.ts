import { BAD_PARAM } from '../exceptions.js';
import { IdlType } from '../object/idl-type.js';
import { typeIncompatibility } from './compatibility.js';
import { attach, detach } from './detached.js';
import { show } from './mismatch.js';

/** A value for an `any`, tagged with its IDL type. The type travels with it, so the receiver need not know it. */
export class TypedValue<T = unknown> {
  readonly type: IdlType<T>;
  readonly value: T;

  constructor(type: IdlType<T>, value: NoInfer<T>) {
    if (!(type instanceof IdlType)) throw new BAD_PARAM(`expected the descriptor of an IDL type, got ${show(type)}`);
    this.type = type;
    this.value = value;
  }

  /** Whether the value is of `type`, or of a compatible version of it. */
  is(type: IdlType): boolean {
    return typeIncompatibility(this.type, type) === undefined;
  }

  /** A copy of the value as `type` has it. Throws BAD_PARAM unless it `is` of that type. */
  as<U>(type: IdlType<U>): U {
    const difference = typeIncompatibility(this.type, type);
    if (difference !== undefined) throw new BAD_PARAM(`not a ${type.toString()}: ${difference}`);
    const detached = detach({ property: 'value', type: this.type }, this.value, 'TypedValue');
    return attach({ property: 'value', type }, detached, 'a TypedValue') as U;
  }
}
