import type { Reference } from './reference.js';
import type { TypedValue } from './typed-value.js';

/** What an IDL `any`, or an item of state, can hold. */
export type AnyValue =
  | null
  | boolean
  | number
  | bigint
  | string
  | Uint8Array
  | Date
  | readonly AnyValue[]
  | ReadonlyMap<AnyValue, AnyValue>
  | ReadonlySet<AnyValue>
  | { readonly [key: string]: AnyValue | undefined }
  | Reference
  | TypedValue;
