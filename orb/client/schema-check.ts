import { interfaceFromSchema } from '../marshal/schema.js';
import { operationIncompatibility } from '../object/compatibility.js';
import type { InterfaceType, Operation } from '../object/operation.js';

/** Compares the operations that a caller was compiled with against those that its contact serves. */
export class SchemaCheck {
  readonly text: string;
  readonly type: InterfaceType;
  readonly #differences = new WeakMap<Operation, string>();

  constructor(schema: string) {
    this.text = schema;
    this.type = interfaceFromSchema(schema);
  }

  /** The difference, or '' if there is none. If the contact lacks the operation, the group itself refuses the call. */
  difference(operation: Operation): string {
    let difference = this.#differences.get(operation);
    if (difference === undefined) {
      const served = this.type.operations.get(operation.name);
      difference = (served && operationIncompatibility(operation, served)) ?? '';
      this.#differences.set(operation, difference);
    }
    return difference;
  }
}
