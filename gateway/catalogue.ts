import { BAD_PARAM, TRANSIENT } from '../orb/exceptions.js';
import { withBases } from '../orb/marshal/interface-type.js';
import { flatten } from '../orb/marshal/proto/type-mapper.js';
import type { InterfaceType } from '../orb/object/operation.js';
import type { HostedGroup } from '../runtime/member/group-boa.js';
import { GROUP } from './call-metadata.js';

const MAX_GROUPS_NAMED = 5;

/** One gRPC service, and the groups here whose interface is that one or inherits from it. */
export class ServiceEntry {
  readonly name: string;
  /** The interface. If the groups have different versions of it, this is one of them. */
  readonly type: InterfaceType;
  readonly groups: readonly HostedGroup[];
  #bySelector: Map<string, HostedGroup[]> | undefined;

  constructor(name: string, type: InterfaceType, groups: readonly HostedGroup[]) {
    this.name = name;
    this.type = type;
    this.groups = groups;
  }

  /** A process cannot tell a group that does not exist from one that has left it, so both are TRANSIENT. */
  select(selector: string | undefined): HostedGroup {
    const servants = selector === undefined ? this.groups : (this.#index().get(selector) ?? []);
    const [first] = servants;
    if (!first) {
      const which = selector === undefined ? '' : ` ${JSON.stringify(selector)}`;
      throw new TRANSIENT(`this process hosts no group${which} of ${this.name}${this.#choices()}`);
    }
    if (servants.some(({ target }) => target.groupId !== first.target.groupId)) {
      throw new BAD_PARAM(`set the metadata ${GROUP} to say which group of ${this.name} to call${this.#choices()}`);
    }
    return servants.find(({ serving }) => serving) ?? first;
  }

  /** The service's interface, as a servant of this type has it. */
  versionIn(type: InterfaceType): InterfaceType {
    return withBases(type).find(({ name }) => flatten(name) === this.name) ?? this.type;
  }

  #index(): Map<string, HostedGroup[]> {
    if (this.#bySelector) return this.#bySelector;
    const index = new Map<string, HostedGroup[]>();
    for (const group of this.groups) {
      for (const key of [group.target.groupId, group.name]) if (key !== undefined) append(index, key, group);
    }
    return (this.#bySelector = index);
  }

  #choices(): string {
    const named = this.groups.slice(0, MAX_GROUPS_NAMED).map(({ name, target }) => name ?? target.groupId);
    const rest = this.groups.length - named.length;
    return named.length === 0 ? '' : `; it hosts ${named.join(', ')}${rest > 0 ? ` and ${rest} more` : ''}`;
  }
}

/**
 * What a process serves over gRPC. A service stays after its last group has gone, so that its clients are told to go
 * elsewhere, and not that there is no such method.
 */
export class Catalogue {
  groups: readonly HostedGroup[] = [];
  readonly #entries = new Map<string, ServiceEntry>();

  get entries(): ReadonlyMap<string, ServiceEntry> {
    return this.#entries;
  }

  update(groups: readonly HostedGroup[]): void {
    this.groups = groups;
    const byType = new Map<InterfaceType, HostedGroup[]>();
    for (const group of groups) append(byType, group.type, group);
    for (const { name, type } of this.#entries.values()) this.#entries.set(name, new ServiceEntry(name, type, []));
    for (const [derived, ofType] of byType) {
      for (const type of withBases(derived)) {
        const name = flatten(type.name);
        this.#entries.set(name, new ServiceEntry(name, type, ofType.concat(this.#entries.get(name)?.groups ?? [])));
      }
    }
  }
}

function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
