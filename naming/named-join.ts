import { sleep } from '../orb/async/waiting.js';
import { GroupTarget } from '../orb/client/group-target.js';
import { INITIALIZE, OBJECT_NOT_EXIST, TIMEOUT, TRANSIENT } from '../orb/exceptions.js';
import { checkKeys } from '../orb/object/call-options.js';
import { targetOf, type Reference } from '../orb/object/reference.js';
import type { Servant } from '../orb/object/servant.js';
import { outlastDnsCache } from '../orb/transport/dns.js';
import { asSource } from '../runtime/features/sources/source-group.js';
import { checkServant, type Membership } from '../runtime/member/group-boa.js';
import { checkFit, checkJoinOptions, JOIN_OPTIONS, type JoinOptions } from '../runtime/policy/join-options.js';
import {
  POLICY_SETTINGS,
  policyDifferences,
  resolvePolicy,
  warnPolicyKept,
  type GroupPolicy,
  type ResolvedPolicy,
} from '../runtime/policy/policy.js';
import { AlreadyBound, NotFound, type NameComponent } from './gen/naming.js';
import { NameClient, named, type NamingDeps } from './name-client.js';
import { formatName } from './names.js';

/** A naming service that is started at the same moment as its first members gets this long to come up. */
const STARTUP_MS = 3000;
const MAX_RACES = 10;

/** Puts servants in groups by name, and keeps those names bound while they are there. */
export class NamedJoin {
  readonly #deps: NamingDeps;
  readonly #client: NameClient;

  constructor(deps: NamingDeps) {
    this.#deps = deps;
    this.#client = new NameClient(deps);
  }

  async serve(
    path: NameComponent[],
    servant: Servant<unknown>,
    options: GroupPolicy & JoinOptions,
  ): Promise<Membership> {
    const { environment } = this.#deps;
    checkServant(servant);
    checkKeys('serve option', options, [...POLICY_SETTINGS, ...JOIN_OPTIONS]);
    const [own, stated]: [JoinOptions, GroupPolicy] = [pick(options, JOIN_OPTIONS), pick(options, POLICY_SETTINGS)];
    const { dataDir } = own;
    checkJoinOptions(own);
    const policy = resolvePolicy(stated);
    const stored = dataDir === undefined ? undefined : await this.#storedGroup(path, dataDir);
    const membership = await (stored
      ? this.#serveStored(path, stored, servant, own)
      : this.#serveAny(path, servant, policy, own));
    const differences = policyDifferences(stated, policy.text, GroupTarget.of(membership.group).policy);
    warnPolicyKept(environment.logger, formatName(path), differences);
    return membership;
  }

  async #serveAny(
    path: NameComponent[],
    servant: Servant<unknown>,
    policy: ResolvedPolicy,
    own: JoinOptions,
  ): Promise<Membership> {
    const { environment, adapter, usesDns } = this.#deps;
    const waitForDns = (): boolean => usesDns && !adapter.closed;
    const giveUpAt = environment.clock.now() + STARTUP_MS;
    for (let races = 0; ;) {
      let group: Reference | undefined;
      try {
        group = await outlastDnsCache(environment.clock, waitForDns, () => this.#bound(path, servant, policy, own));
        const membership = await adapter.joinServant(group, servant, 'restart', own, formatName(path));
        void membership.ended.then(this.#keepBound(path, group, false));
        return membership;
      } catch (error) {
        const starting = !group && error instanceof TRANSIENT && environment.clock.now() < giveUpAt;
        if (group && error instanceof OBJECT_NOT_EXIST) await this.#client.registry.destroy(targetOf(group).groupId);
        const lapsed = error instanceof TRANSIENT || error instanceof OBJECT_NOT_EXIST;
        const lostRace = group ? lapsed && (await this.#names(path, group)) === false : error instanceof AlreadyBound;
        if (!starting && !(lostRace && ++races < MAX_RACES)) throw error;
        if (group && error instanceof TRANSIENT)
          environment.logger.warn({ event: 'group.state-reset' }, `${error.message}, so its state is new`);
      }
    }
  }

  /** The group that the data folder holds under this name, if any. This works while the naming service is down. */
  async #storedGroup(path: NameComponent[], dataDir: string): Promise<Reference | undefined> {
    const { features, orbCore } = this.#deps;
    const folder = await features.openFolder(dataDir);
    const { manifest, damage } = await folder.peekManifest().finally(() => folder.files.close());
    if (manifest.reference === '' && damage === undefined) return undefined;
    let unbound: boolean;
    try {
      return await this.#client.resolve(path);
    } catch (error) {
      unbound = error instanceof NotFound && error.why === 'missing_node';
      if (!unbound && !(error instanceof TRANSIENT || error instanceof TIMEOUT)) throw error;
    }
    const name = formatName(path);
    if (damage !== undefined) throw new INITIALIZE(`could not join ${name}: ${damage}, and no group has that name`);
    if (manifest.name !== name) throw new INITIALIZE(`the data folder ${dataDir} holds ${manifest.name}, not ${name}`);
    const group = named(path, orbCore.parse(manifest.reference));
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
    const joining = this.#deps.adapter.joinServant(group, servant, 'restart', options, formatName(path));
    joining.then(({ ended }) => ended).then(release, release);
    return joining;
  }

  /** Whether the name is bound to this group. Undefined if the naming service cannot be asked. */
  #names(path: NameComponent[], group: Reference): Promise<boolean | undefined> {
    return this.#client.resolve(path).then(
      (bound) => targetOf(bound).groupId === targetOf(group).groupId,
      (error: unknown) => (error instanceof NotFound ? false : undefined),
    );
  }

  /**
   * Returns the group with this name, and creates it if there is none. Throws AlreadyBound if another process was
   * first.
   */
  async #bound(
    path: NameComponent[],
    servant: Servant<unknown>,
    policy: ResolvedPolicy,
    own: JoinOptions,
  ): Promise<Reference> {
    for (let settled = false; ; settled = true) {
      try {
        return await this.#client.resolve(path);
      } catch (error) {
        if (!(error instanceof NotFound && error.why === 'missing_node')) throw error;
      }
      if (settled) break;
      await sleep(this.#deps.environment.clock, await this.#client.registry.service.settling_ms());
    }
    // A mistake in the policy would stay bound to the name, and fail every later `serve`.
    checkFit(policy, servant, own);
    if (policy.source !== undefined) await this.#checkSource(path, policy.source);
    const group = named(path, await this.#deps.adapter.create(servant.$interface, policy));
    await this.#bindWithContexts(path, group).catch(async (error: unknown) => {
      if (error instanceof AlreadyBound) await this.#client.registry.destroy(targetOf(group).groupId);
      throw error;
    });
    return group;
  }

  async #checkSource(path: NameComponent[], source: string): Promise<void> {
    const group = await this.#deps.features.resolveSource(source);
    if (!group)
      throw new INITIALIZE(`could not join ${formatName(path)}: its source ${source} is not the name of a group`);
    asSource(source, group);
  }

  async #bindWithContexts(path: NameComponent[], group: Reference): Promise<void> {
    for (let depth = 1; depth < path.length; depth++) {
      await this.#client
        .call(path.slice(0, depth), (service, context) => service.bind_new_context(context))
        .catch((error: unknown) => {
          if (!(error instanceof AlreadyBound)) throw error;
        });
    }
    await this.#client.call(path, (service) => service.bind(path, targetOf(group).stringify()));
  }

  /** Binds the name again whenever the naming service loses its state, until the returned function is called. */
  #keepBound(path: NameComponent[], group: Reference, due: boolean): () => void {
    const registry = this.#client.registry;
    const key = this.#deps.environment.random.id();
    registry.announce(key, { make: () => this.#bindAgain(path, group), keep: true, due });
    return () => registry.withdraw(key);
  }

  async #bindAgain(path: NameComponent[], group: Reference): Promise<void> {
    try {
      await this.#bindWithContexts(path, group);
    } catch (error) {
      if (!(error instanceof AlreadyBound || error instanceof NotFound)) throw error;
      if (await this.#names(path, group)) return;
      const { logger } = this.#deps.environment;
      logger.warn(
        { event: 'naming.name-lost', name: formatName(path) },
        `the naming service was restarted, and the name ${JSON.stringify(formatName(path))} could not be bound to ` +
          'this group again. Give this group another name, or stop it',
      );
    }
  }
}

function pick<T extends object>(options: T, keys: readonly string[]): Partial<T> {
  const picked: Partial<T> = {};
  for (const key in options) if (keys.includes(key)) picked[key] = options[key];
  return picked;
}
