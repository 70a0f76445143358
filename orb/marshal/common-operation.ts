import { hasLaterFields } from '../object/compatibility.js';
import type { Operation, ReferenceParser } from '../object/operation.js';
import { TypedOperation } from './typed-operation.js';

/**
 * Adapts `own` for a group whose other members have these `versions` of the operation. If any version lacks a field of
 * an argument, that field is decoded as its default, so that all replicas run the same call.
 */
export function commonOperation(own: Operation, versions: readonly Operation[]): Operation {
  const earlier = versions.filter((version) => hasLaterFields(own, version));
  // A version in between would read, and might refuse, a field that the earliest passes over.
  const earliest = earlier.filter((one) =>
    earlier.every((other) => !hasLaterFields(one, other) || hasLaterFields(other, one)),
  );
  return earliest.length === 0 ? own : new FilteredOperation(own, earliest);
}

class FilteredOperation extends TypedOperation {
  readonly #filters: readonly Operation[];

  constructor(own: Operation, filters: readonly Operation[]) {
    super(own);
    this.#filters = filters;
  }

  override decodeArguments(bytes: Uint8Array, parse: ReferenceParser): unknown[] {
    const filtered = this.#filters.reduce(
      (body, each) => each.encodeArguments(each.decodeArguments(body, parse)),
      bytes,
    );
    return super.decodeArguments(filtered, parse);
  }
}
