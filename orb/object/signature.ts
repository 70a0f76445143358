import type { Field, IdlType } from './idl-type.js';
import type { ExceptionClass } from './user-exception.js';

export type Direction = 'in' | 'out' | 'inout';

export interface Parameter extends Field {
  readonly direction: Direction;
}

/** The types of an operation. */
export interface Signature {
  readonly parameters: readonly Parameter[];
  /** Undefined for `void`. */
  readonly returns: IdlType | undefined;
  readonly raises: readonly ExceptionClass[];
}

export const RETURN = '$return';

/** The fields of the request. */
export function inputsOf({ parameters }: Signature): Field[] {
  return parameters.filter(({ direction }) => direction !== 'out');
}

/** The fields of the response. */
export function outputsOf({ parameters, returns }: Signature): Field[] {
  const outputs = parameters.filter(({ direction }) => direction !== 'in');
  return returns ? [{ property: RETURN, type: returns }, ...outputs] : outputs;
}
