import { BAD_PARAM, messageOf } from '../orb/exceptions.js';
import { checkKeys } from '../orb/object/call-options.js';
import type { InterfaceDescriptor } from '../orb/object/operation.js';
import { targetOf, type Reference } from '../orb/object/reference.js';
import type { Servant } from '../orb/object/servant.js';
import type { Membership } from '../runtime/member/group-boa.js';
import type { JoinOptions } from '../runtime/policy/join-options.js';
import type { GroupPolicy } from '../runtime/policy/policy.js';
import type { NameComponent } from './gen/naming.js';
import { NameClient, type NamingDeps } from './name-client.js';
import { NamedJoin } from './named-join.js';
import { checkName, formatName, parseName, type Name } from './names.js';
import { PresenceServant } from './presence-servant.js';

export interface NameBinding {
  /** Within the context that was listed. */
  readonly name: string;
  readonly type: 'object' | 'context';
}

/** A context of the naming service. Names are relative to it. */
export interface Naming {
  /**
   * Puts the servant in the group with this name, and first creates the group and its contexts if they do not exist.
   * Any number of processes may race to do so. If every member has stopped, or has died on this host, the group starts
   * again from this servant's state. With `dataDir` it resumes from the members' folders instead. The policy counts
   * only if this call creates the group.
   */
  serve(name: Name, servant: Servant<unknown>, options?: GroupPolicy & JoinOptions): Promise<Membership>;
  /** Puts this process in a group that has no operations, so that `$watch` on it shows which processes are alive. */
  attend(name: Name, options?: Pick<JoinOptions, 'memberName'>): Promise<Membership>;
  bind(name: Name, group: Reference): Promise<void>;
  rebind(name: Name, group: Reference): Promise<void>;
  resolve(name: Name): Promise<Reference>;
  resolve<R extends Reference>(name: Name, type: InterfaceDescriptor<R>): Promise<R>;
  /** Removes a group's name, or an empty context. */
  unbind(name: Name): Promise<void>;
  bind_new_context(name: Name): Promise<Naming>;
  /** A context that already exists. Nothing is checked until it is used. */
  context(name: Name): Naming;
  /** The bindings of this context, or of one within it, sorted by name. */
  list(name?: Name): Promise<NameBinding[]>;
}

export class NamingContext implements Naming {
  readonly #deps: NamingDeps;
  readonly #client: NameClient;
  readonly #path: readonly NameComponent[];

  constructor(deps: NamingDeps, path: readonly NameComponent[] = []) {
    this.#deps = deps;
    this.#client = new NameClient(deps);
    this.#path = path;
  }

  async serve(name: Name, servant: Servant<unknown>, options: GroupPolicy & JoinOptions = {}): Promise<Membership> {
    return new NamedJoin(this.#deps).serve(this.#resolvePath(name), servant, options);
  }

  async attend(name: Name, options: Pick<JoinOptions, 'memberName'> = {}): Promise<Membership> {
    checkKeys('attend option', options, ['memberName']);
    return this.serve(name, new PresenceServant(), options);
  }

  async bind(name: Name, group: Reference): Promise<void> {
    await this.#client.call(this.#resolvePath(name), (service, path) =>
      service.bind(path, targetOf(group).stringify()),
    );
  }

  async rebind(name: Name, group: Reference): Promise<void> {
    await this.#client.call(this.#resolvePath(name), (service, path) =>
      service.rebind(path, targetOf(group).stringify()),
    );
  }

  resolve(name: Name): Promise<Reference>;
  resolve<R extends Reference>(name: Name, type: InterfaceDescriptor<R>): Promise<R>;
  async resolve(name: Name, type?: InterfaceDescriptor): Promise<Reference> {
    if (type && typeof type.narrow !== 'function') {
      throw new BAD_PARAM('resolve takes a generated interface, such as Directory');
    }
    const path = this.#resolvePath(name);
    const group = await this.#client.resolve(path);
    try {
      return type ? type.narrow(group) : group;
    } catch (error) {
      throw new BAD_PARAM(`${JSON.stringify(formatName(path))} cannot be used: ${messageOf(error)}`);
    }
  }

  async unbind(name: Name): Promise<void> {
    await this.#client.call(this.#resolvePath(name), (service, path) => service.unbind(path));
  }

  async bind_new_context(name: Name): Promise<Naming> {
    await this.#client.call(this.#resolvePath(name), (service, path) => service.bind_new_context(path));
    return this.context(name);
  }

  context(name: Name): Naming {
    return new NamingContext(this.#deps, this.#resolvePath(name));
  }

  async list(name: Name = ''): Promise<NameBinding[]> {
    const bindings = await this.#client.call(this.#resolvePath(name, true), (service, path) => service.list(path));
    return bindings.map(({ binding_name, binding_type }) => ({
      name: formatName(binding_name),
      type: binding_type === 'nobject' ? 'object' : 'context',
    }));
  }

  #resolvePath(name: Name, root = false): NameComponent[] {
    const own = parseName(name);
    const path = [...this.#path, ...own];
    checkName(own, { root });
    checkName(path, { root });
    return path;
  }
}
