import type { Principal } from '../orb/environment/principal.js';
import { INV_OBJREF, SystemException } from '../orb/exceptions.js';
import { parseReference } from '../orb/object/reference-string.js';
import {
  anyOf,
  FORBIDDEN,
  NO_RIGHTS,
  type Action,
  type Need,
  type Right,
  type Subject,
} from '../runtime/security/permissions.js';
import { NameService, type Name } from './gen/naming.js';
import { GROUPS, parseRecord } from './group-records.js';
import { bindingIn } from './name-tree.js';
import { formatName } from './names.js';
import type { NameOperations } from './naming-operations.js';
import type { Row } from './store.js';

/** No name has an empty component, so no group can pass for the naming service. */
const ROOT = '/';

type OperationRules = {
  readonly [K in keyof NameOperations]: (peer: Principal | undefined, ...values: Parameters<NameOperations[K]>) => Need;
};

/**
 * The rights that each operation of the naming service needs. A group's record decides where its callers go, so writing
 * the record needs a right under one of the group's names. Giving the group another name does too.
 */
export class NamingRights implements Subject {
  readonly name = ROOT;
  readonly #rows: () => Iterable<Row>;
  /** Caches the group id of each stored binding, because parsing a reference is slow. */
  #groups = new Map<string, string | undefined>();

  constructor(rows: () => Iterable<Row>) {
    this.#rows = rows;
  }

  readonly #rules: OperationRules = {
    resolve: (_, name) => [anyOf(textOf(name), 'resolve', 'join')],
    list: (_, name) => [anyOf(textOf(name), 'resolve')],
    // These need no right, because a peer can learn a group's id only from a reference.
    locate: () => NO_RIGHTS,
    generation: () => NO_RIGHTS,
    settling_ms: () => NO_RIGHTS,

    bind: (_, name, reference) => [anyOf(textOf(name), 'rebind', 'join'), ...this.#toName(reference)],
    rebind: (_, name, reference) => [anyOf(textOf(name), 'rebind'), ...this.#toName(reference)],
    unbind: (_, name) => [anyOf(textOf(name), 'rebind')],
    // `serve` creates contexts and an empty record, and drops a record that lost a race, without giving the name.
    bind_new_context: (peer, name) => (peer?.server ? NO_RIGHTS : [anyOf(textOf(name), 'rebind')]),
    publish: (peer, group, viewId, members) => {
      if (viewId > 0n || members.length > 0 || !this.#blank(group)) return [this.#over(group, 'join')];
      return peer?.server ? NO_RIGHTS : [anyOf(undefined, 'join', 'rebind')];
    },
    retire: (peer, group) => (peer?.server && this.#blank(group) ? NO_RIGHTS : [this.#over(group, 'destroy')]),
    enlist: (_, group) => [this.#over(group, 'join')],
    claim: (_, group) => [this.#over(group, 'join')],
  };

  readonly needOf = (operation: string, body: Uint8Array, peer: Principal | undefined): Need => {
    const declared = NameService.operations.get(operation);
    const rule: unknown = declared && Reflect.get(this.#rules, operation);
    if (!declared || typeof rule !== 'function') return FORBIDDEN;
    try {
      return Reflect.apply(rule, undefined, [peer, ...declared.decodeArguments(body, noReference)]) as Need;
    } catch (error) {
      if (error instanceof SystemException) return FORBIDDEN;
      throw error;
    }
  };

  #toName(reference: string): Need {
    const { groupId } = parseReference(reference);
    return this.#blank(groupId) ? NO_RIGHTS : [this.#over(groupId, 'rebind', 'join')];
  }

  #over(group: string, ...actions: Action[]): Right[] {
    const { names } = this.#lookUp(group);
    return (names.length > 0 ? names : [undefined]).flatMap((name) => anyOf(name, ...actions));
  }

  /** Whether the group has no name and has never had a member. */
  #blank(group: string): boolean {
    const { names, bootstrapped } = this.#lookUp(group);
    return names.length === 0 && !bootstrapped;
  }

  #lookUp(group: string): { names: string[]; bootstrapped: boolean } {
    const found = { names: new Array<string>(), bootstrapped: false };
    const known = this.#groups;
    this.#groups = new Map();
    for (const [table, key, value] of this.#rows()) {
      if (table === GROUPS && key === group) found.bootstrapped = parseRecord(value).viewId > 0;
      const binding = bindingIn(table, key, value);
      if (!binding) continue;
      const groupId = known.has(value) ? known.get(value) : binding.groupId();
      this.#groups.set(value, groupId);
      if (groupId === group) found.names.push(binding.name);
    }
    return found;
  }
}

function textOf(name: Name): string {
  return formatName(name) || ROOT;
}

function noReference(): never {
  throw new INV_OBJREF('the naming service takes references as strings');
}
