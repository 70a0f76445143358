import { commonOperation } from '../../orb/marshal/common-operation.js';
import { interfaceFromSchema } from '../../orb/marshal/schema.js';
import { incompatibility } from '../../orb/object/compatibility.js';
import type { InterfaceType, Operation } from '../../orb/object/operation.js';
import type { GroupMember } from '../gcs/view.js';
import { StateError } from './snapshot.js';

/** The versions of the interface that a view's members were compiled with. */
export class Interfaces {
  readonly #versions: readonly { readonly address: string; readonly type: InterfaceType }[];
  readonly #own: InterfaceType;
  readonly #common = new Map<string, Operation>();
  #compatible = false;

  constructor(
    members: readonly Pick<GroupMember, 'address' | 'schema'>[],
    own: { readonly schema: string; readonly type: InterfaceType },
  ) {
    this.#own = own.type;
    const distinct = new Map(members.map(({ schema, address }) => [schema, address]));
    this.#versions = [...distinct].map(([schema, address]) => ({
      address,
      type: schema === own.schema ? own.type : interfaceFromSchema(schema),
    }));
  }

  /**
   * This member's operation, restricted to the argument fields that every member has, so that all members act alike.
   */
  operation(name: string): Operation | undefined {
    const own = this.#own.operations.get(name);
    if (!own) return undefined;
    const common =
      this.#common.get(name) ??
      commonOperation(
        own,
        this.#versions.flatMap(({ type }) => type.operations.get(name) ?? []),
      );
    this.#common.set(name, common);
    return common;
  }

  /** The address of a member that lacks the operation. */
  lacking(operation: string): string | undefined {
    for (const { address, type } of this.#versions) if (!type.operations.has(operation)) return address;
    return undefined;
  }

  /** Throws if the servant cannot replay these logged calls. Its interface may be much newer than the log. */
  checkRunnable(names: readonly string[]): void {
    for (const name of names.filter((each) => this.lacking(each) === undefined)) {
      if (!this.#own.operations.has(name))
        throw new StateError(`the log holds a call of ${name}, which the servant lacks`);
    }
    if (this.#compatible) return;
    for (const { type } of this.#versions) {
      const difference = incompatibility(this.#own, type);
      if (difference !== undefined)
        throw new StateError(`the servant's interface does not match the log's: ${difference}`);
    }
    this.#compatible = true;
  }

  /** Why a member with this schema is incompatible with the current members. Undefined if it is compatible. */
  difference(schema: string): string | undefined {
    const joiner = interfaceFromSchema(schema);
    for (const { address, type } of this.#versions) {
      const difference = incompatibility(joiner, type);
      if (difference !== undefined) return `its interface does not match that of ${address}: ${difference}`;
    }
    return undefined;
  }
}
