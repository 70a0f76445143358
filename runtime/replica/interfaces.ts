import type { InterfaceType } from '../../orb/operation.js';
import { incompatibility } from '../../orb/types/compatibility.js';
import { interfaceFromSchema } from '../../orb/types/schema.js';
import type { GroupView } from '../toolkit/adaptor.js';

/** The versions of the interface that a view's members were compiled with. A member's attributes are its schema. */
export class Interfaces {
  readonly #versions: readonly { readonly address: string; readonly type: InterfaceType }[];

  constructor(view: GroupView, own: { readonly schema: string; readonly type: InterfaceType }) {
    const distinct = new Map(view.members.map(({ attributes, address }) => [attributes, address]));
    this.#versions = [...distinct].map(([schema, address]) => ({
      address,
      type: schema === own.schema ? own.type : interfaceFromSchema(schema),
    }));
  }

  /** The address of a member that lacks the operation. */
  lacking(operation: string): string | undefined {
    for (const { address, type } of this.#versions) if (!type.operations.has(operation)) return address;
    return undefined;
  }

  /** Why a member with this schema cannot work beside the others. */
  difference(schema: string): string | undefined {
    const joiner = interfaceFromSchema(schema);
    for (const { address, type } of this.#versions) {
      const difference = incompatibility(joiner, type);
      if (difference !== undefined) return `its interface does not match that of ${address}: ${difference}`;
    }
    return undefined;
  }
}
