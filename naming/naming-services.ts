import type { Locator, OrbCore } from '../orb/client/orb-core.js';
import type { Environment } from '../orb/environment/environment.js';
import { OBJECT_NOT_EXIST } from '../orb/exceptions.js';
import type { ReferenceProfile } from '../orb/object/reference-string.js';
import type { Registries } from '../runtime/member/registry.js';
import { NameService } from './gen/naming.js';
import { NamingRegistry } from './naming-registry.js';

/** Callers know a naming service by its addresses alone, so every one has this id. */
export const NAMING_GROUP = 'NameService';
/** What messages call it. */
export const NAMING_LABEL = 'the naming service';
export const NAMING_TIMEOUT_MS = 10_000;

export function namingReference(orbCore: OrbCore, addresses: readonly string[], policy = ''): NameService {
  const profile = { groupId: NAMING_GROUP, ids: NameService.ids, addresses, registry: addresses, policy };
  return NameService.narrow(orbCore.reference(profile, NAMING_LABEL)).$with({ timeoutMs: NAMING_TIMEOUT_MS });
}

/** The naming services that one ORB deals with: its own, and those that its references name. */
export class NamingServices implements Registries {
  readonly own: NamingRegistry | undefined;
  readonly #environment: Environment;
  readonly #orbCore: OrbCore;
  readonly #others = new Map<string, NamingRegistry>();

  /** `own` is the addresses of a naming service, or one that lives in the engine. */
  constructor(environment: Environment, orbCore: OrbCore, own: readonly string[] | NamingRegistry) {
    this.#environment = environment;
    this.#orbCore = orbCore;
    if (own instanceof NamingRegistry) this.own = own;
    else if (own.length > 0) this.own = this.#connect(own);
  }

  of({ groupId, registry }: Pick<ReferenceProfile, 'groupId' | 'registry'>): NamingRegistry[] {
    if (groupId === NAMING_GROUP) return [];
    const own = this.own ? [this.own] : [];
    if (registry.length === 0 || registry.some((address) => this.own?.addresses.includes(address))) return own;
    const key = registry.join();
    const named = this.#others.get(key) ?? this.#connect(registry);
    this.#others.set(key, named);
    // It may be the same service under other addresses, and outlive those in the reference.
    return [...own, named];
  }

  readonly locate: Locator = async (groupId, registry) => {
    // A naming service that was restarted is back at the addresses that it was first known by.
    if (groupId === NAMING_GROUP) return registry;
    const problems: unknown[] = [];
    for (const each of this.of({ groupId, registry })) {
      const record = await each.lookup(groupId).catch((error: unknown) => void problems.push(error));
      if (record?.destroyed) throw new OBJECT_NOT_EXIST('the group was destroyed');
      if (record) return record.addresses;
    }
    if (problems.length > 0) throw problems[0];
    return [];
  };

  async close(): Promise<void> {
    await Promise.all([this.own, ...this.#others.values()].map(async (registry) => registry?.close()));
  }

  #connect(addresses: readonly string[]): NamingRegistry {
    return new NamingRegistry(this.#environment, addresses, namingReference(this.#orbCore, addresses));
  }
}
