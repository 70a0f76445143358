import { checkKeys } from '../orb/call-options.js';
import type { Environment } from '../orb/environment.js';
import { BAD_PARAM, INITIALIZE, messageOf, OBJECT_NOT_EXIST, TIMEOUT, TRANSIENT } from '../orb/exceptions.js';
import type { InterfaceDescriptor } from '../orb/operation.js';
import type { Broker } from '../orb/orb.js';
import { targetOf, type Reference } from '../orb/reference.js';
import type { Servant } from '../orb/servant.js';
import { sleep } from '../orb/waiting.js';
import { checkServant, type Membership, type ObjectAdapter } from '../runtime/boa/group-boa.js';
import { checkJoinOptions, JOIN_OPTIONS, type JoinOptions } from '../runtime/boa/join-options.js';
import { POLICY_SETTINGS, type GroupPolicy } from '../runtime/boa/policy.js';
import { AlreadyBound, NotEmpty, NotFound, type NameComponent } from './gen/naming.js';
import { checkName, formatName, parseName, type Name } from './names.js';
import type { NameOperations } from './name-operator.js';
import type { NamingRegistry } from './naming-registry.js';

export interface NameBinding {
  /** Within the context that was listed. */
  readonly name: string;
  readonly type: 'object' | 'context';
}

/** A context of the naming service. Names are relative to it. */
export interface Naming {
  /**
   * Puts the servant in the group of that name, and makes the group and its contexts first if need be. Any number of
   * processes may race to do so. If every member has stopped or died on this host, the group starts anew.
   * With `dataDir` it resumes from the members' folders instead. The policy counts only if this call creates the group.
   */
  serve(name: Name, servant: Servant<unknown>, options?: GroupPolicy & JoinOptions): Promise<Membership>;
  bind(name: Name, group: Reference): Promise<void>;
  rebind(name: Name, group: Reference): Promise<void>;
  resolve(name: Name): Promise<Reference>;
  resolve<R extends Reference>(name: Name, type: InterfaceDescriptor<R>): Promise<R>;
  /** Takes away a group's name, or an empty context. */
  unbind(name: Name): Promise<void>;
  bind_new_context(name: Name): Promise<Naming>;
  /** A context that already exists. Nothing is checked until it is used. */
  context(name: Name): Naming;
  /** The bindings of this context, or of one within it, sorted by name. */
  list(name?: Name): Promise<NameBinding[]>;
}

export interface NamingSetting {
  readonly environment: Environment;
  readonly broker: Broker;
  readonly adapter: ObjectAdapter;
  readonly registry: NamingRegistry | undefined;
}

/** A naming service that is started at the same moment as its first members gets this long to come up. */
const STARTUP_MS = 3000;
const MAX_RACES = 10;

export class NamingContext implements Naming {
  readonly #setting: NamingSetting;
  readonly #path: readonly NameComponent[];

  constructor(setting: NamingSetting, path: readonly NameComponent[] = []) {
    this.#setting = setting;
    this.#path = path;
  }

  async serve(name: Name, servant: Servant<unknown>, options: GroupPolicy & JoinOptions = {}): Promise<Membership> {
    const { environment, adapter } = this.#setting;
    checkServant(servant);
    checkKeys('serve option', options, [...POLICY_SETTINGS, ...JOIN_OPTIONS]);
    const { dataDir, checkpointBytes, ...policy } = options;
    const own = { dataDir, checkpointBytes };
    checkJoinOptions(own);
    const path = this.#resolvePath(name);
    const stored = dataDir === undefined ? undefined : await this.#storedGroup(path, dataDir);
    if (stored) return this.#serveStored(path, stored, servant, own);
    const giveUpAt = environment.clock.now() + STARTUP_MS;
    for (let races = 0; ;) {
      let group: Reference | undefined;
      try {
        group = await this.#bound(path, servant, policy);
        const membership = await adapter.admit(group, servant, 'restart', own, formatName(path));
        void membership.ended.then(this.#keepBound(path, group, false));
        return membership;
      } catch (error) {
        const starting = !group && error instanceof TRANSIENT && environment.clock.now() < giveUpAt;
        if (group && error instanceof OBJECT_NOT_EXIST) await this.#registry.destroy(targetOf(group).groupId);
        const lapsed = error instanceof TRANSIENT || error instanceof OBJECT_NOT_EXIST;
        const outraced = group ? lapsed && (await this.#names(path, group)) === false : error instanceof AlreadyBound;
        if (!starting && !(outraced && ++races < MAX_RACES)) throw error;
        if (group && error instanceof TRANSIENT) environment.logger.warn({}, `${error.message}, so its state is new`);
      }
    }
  }

  async bind(name: Name, group: Reference): Promise<void> {
    await this.#call(this.#resolvePath(name), (service, path) => service.bind(path, targetOf(group).stringify()));
  }

  async rebind(name: Name, group: Reference): Promise<void> {
    await this.#call(this.#resolvePath(name), (service, path) => service.rebind(path, targetOf(group).stringify()));
  }

  resolve(name: Name): Promise<Reference>;
  resolve<R extends Reference>(name: Name, type: InterfaceDescriptor<R>): Promise<R>;
  async resolve(name: Name, type?: InterfaceDescriptor): Promise<Reference> {
    if (type && typeof type.narrow !== 'function') {
      throw new BAD_PARAM('resolve takes a generated interface, such as Directory');
    }
    const path = this.#resolvePath(name);
    const group = await this.#resolve(path);
    try {
      return type ? type.narrow(group) : group;
    } catch (error) {
      throw new BAD_PARAM(`${JSON.stringify(formatName(path))} cannot be used: ${messageOf(error)}`);
    }
  }

  async unbind(name: Name): Promise<void> {
    await this.#call(this.#resolvePath(name), (service, path) => service.unbind(path));
  }

  async bind_new_context(name: Name): Promise<Naming> {
    await this.#call(this.#resolvePath(name), (service, path) => service.bind_new_context(path));
    return this.context(name);
  }

  context(name: Name): Naming {
    return new NamingContext(this.#setting, this.#resolvePath(name));
  }

  async list(name: Name = ''): Promise<NameBinding[]> {
    const bindings = await this.#call(this.#resolvePath(name, true), (service, path) => service.list(path));
    return bindings.map(({ binding_name, binding_type }) => ({
      name: formatName(binding_name),
      type: binding_type === 'nobject' ? 'object' : 'context',
    }));
  }

  get #registry(): NamingRegistry {
    const { registry } = this.#setting;
    if (registry) return registry;
    throw new INITIALIZE('no naming service is set: give its HOST:PORT as `naming` or in OBJECTGROUP_NAMING');
  }

  #resolvePath(name: Name, root = false): NameComponent[] {
    const own = parseName(name);
    const path = [...this.#path, ...own];
    checkName(own, { root });
    checkName(path, { root });
    return path;
  }

  async #resolve(path: NameComponent[]): Promise<Reference> {
    return this.#setting.broker.parse(await this.#call(path, (service) => service.resolve(path)));
  }

  /** The group of a data folder that holds one, under this name. It needs no naming service that is running. */
  async #storedGroup(path: NameComponent[], dataDir: string): Promise<Reference | undefined> {
    const { adapter, broker } = this.#setting;
    const folder = await adapter.openFolder(dataDir);
    const { manifest, damage } = await folder.glance().finally(() => folder.files.close());
    if (manifest.reference === '' && damage === undefined) return undefined;
    let unbound = false;
    try {
      return await this.#resolve(path);
    } catch (error) {
      unbound = error instanceof NotFound && error.why === 'missing_node';
      if (!unbound && !(error instanceof TRANSIENT || error instanceof TIMEOUT)) throw error;
    }
    const name = formatName(path);
    if (damage !== undefined) throw new INITIALIZE(`could not join ${name}: ${damage}, and no group has that name`);
    if (manifest.name !== name) throw new INITIALIZE(`the data folder ${dataDir} holds ${manifest.name}, not ${name}`);
    const group = broker.parse(manifest.reference);
    if (unbound) await this.#bindAgain(path, group);
    return group;
  }

  /** The name is kept bound while the servant waits, so that the others and the operator can find it. */
  async #serveStored(
    path: NameComponent[],
    group: Reference,
    servant: Servant<unknown>,
    options: JoinOptions,
  ): Promise<Membership> {
    const release = this.#keepBound(path, group, true);
    const joining = this.#setting.adapter.admit(group, servant, 'restart', options, formatName(path));
    joining.then(({ ended }) => ended).then(release, release);
    return joining;
  }

  /** Undefined if the naming service cannot say. */
  #names(path: NameComponent[], group: Reference): Promise<boolean | undefined> {
    return this.#resolve(path).then(
      (bound) => targetOf(bound).groupId === targetOf(group).groupId,
      (error: unknown) => (error instanceof NotFound ? false : undefined),
    );
  }

  /** The group of that name; a new one if there is none. Throws AlreadyBound if another process was quicker. */
  async #bound(path: NameComponent[], servant: Servant<unknown>, policy?: GroupPolicy): Promise<Reference> {
    for (let settled = false; ; settled = true) {
      try {
        return await this.#resolve(path);
      } catch (error) {
        if (!(error instanceof NotFound && error.why === 'missing_node')) throw error;
      }
      if (settled) break;
      await sleep(this.#setting.environment.clock, await this.#registry.service.settling_ms());
    }
    const group = await this.#setting.adapter.create(servant.$interface, policy);
    await this.#bindWithContexts(path, group).catch(async (error: unknown) => {
      if (error instanceof AlreadyBound) await this.#registry.destroy(targetOf(group).groupId);
      throw error;
    });
    return group;
  }

  async #bindWithContexts(path: NameComponent[], group: Reference): Promise<void> {
    for (let depth = 1; depth < path.length; depth++) {
      await this.#call(path.slice(0, depth), (service, context) => service.bind_new_context(context)).catch(
        (error: unknown) => {
          if (!(error instanceof AlreadyBound)) throw error;
        },
      );
    }
    await this.#call(path, (service) => service.bind(path, targetOf(group).stringify()));
  }

  /** A naming service that has lost its state gets the name back from the members, until what this returns is called. */
  #keepBound(path: NameComponent[], group: Reference, due: boolean): () => void {
    const registry = this.#registry;
    const key = this.#setting.environment.random.id();
    registry.announce(key, { make: () => this.#bindAgain(path, group), keep: true, due });
    return () => registry.withdraw(key);
  }

  async #bindAgain(path: NameComponent[], group: Reference): Promise<void> {
    try {
      await this.#bindWithContexts(path, group);
    } catch (error) {
      if (!(error instanceof AlreadyBound || error instanceof NotFound)) throw error;
      if (await this.#names(path, group)) return;
      const { logger } = this.#setting.environment;
      logger.warn({ name: formatName(path) }, 'the naming service was restarted, and has given the name away');
    }
  }

  /** CosNaming's exceptions do not say which name they are about. */
  async #call<T>(
    path: NameComponent[],
    call: (service: NameOperations, path: NameComponent[]) => Promise<T>,
  ): Promise<T> {
    try {
      return await call(this.#registry.service, path);
    } catch (error) {
      const name = JSON.stringify(formatName(path));
      if (error instanceof AlreadyBound) error.message = `the name ${name} is already bound`;
      if (error instanceof NotEmpty) error.message = `the context ${name} is not empty`;
      if (error instanceof NotFound) {
        const culprit = JSON.stringify(formatName(path.slice(0, path.length - error.rest_of_name.length + 1)));
        const faults = {
          missing_node: 'is not bound',
          not_context: 'is not a context',
          not_object: 'is a context, not a group',
        };
        error.message = `the name ${culprit} ${faults[error.why]}${culprit === name ? '' : `, so ${name} cannot be found`}`;
      }
      throw error;
    }
  }
}
