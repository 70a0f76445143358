import 'reflect-metadata';
import { container, instancePerContainerCachingFactory, type DependencyContainer, type InjectionToken } from 'tsyringe';
import { EngineNaming } from '../naming/engine-naming.js';
import { NotFound } from '../naming/gen/naming.js';
import { NameServer } from '../naming/name-server.js';
import { NamingContext, type Naming } from '../naming/naming.js';
import type { NamingRegistry } from '../naming/naming-registry.js';
import { NamingRights } from '../naming/naming-rights.js';
import { namingReference, NamingServices } from '../naming/naming-services.js';
import { runAll } from '../orb/async/waiting.js';
import { OrbCore, type ORB } from '../orb/client/orb-core.js';
import type { Environment } from '../orb/environment/environment.js';
import { targetOf, type Reference } from '../orb/object/reference.js';
import { isDnsName } from '../orb/transport/dns.js';
import { parseAddress } from '../orb/wire/address.js';
import { Inspector } from '../runtime/admin/inspector.js';
import { Operator } from '../runtime/admin/operator.js';
import type { CoordinationStore } from '../runtime/engines/coordination-store.js';
import { parseEngineUrl } from '../runtime/engines/engine-url.js';
import { StoreEngine } from '../runtime/engines/store-engine.js';
import { Features, overlayFor } from '../runtime/features.js';
import type { Disk } from '../runtime/features/durability/storage/disk.js';
import type { Engine } from '../runtime/gcs/consensus/engine.js';
import { embeddedEngine } from '../runtime/gcs/consensus/paxos.js';
import { timingFor } from '../runtime/gcs/timing.js';
import { ObjectAdapter, type GroupBOA, type Membership } from '../runtime/member/group-boa.js';
import { Host } from '../runtime/member/host.js';
import type { LocalMember } from '../runtime/member/request-router.js';
import type { JoinOptions } from '../runtime/policy/join-options.js';
import { formatPolicy, type GroupPolicy } from '../runtime/policy/policy.js';
import { Authorizer } from '../runtime/security/authorizer.js';
import type { ResolvedOptions } from './options.js';

/** What `init` returns. */
export interface ObjectGroups {
  readonly orb: ORB;
  readonly boa: GroupBOA;
  readonly naming: Naming;
}

export interface Composition extends ObjectGroups {
  readonly adapter: ObjectAdapter;
  readonly features: Features;
  readonly operator: Operator;
  readonly inspector: Inspector;
  readonly localMembers: () => LocalMember[];
  /** A reference to the naming service that this ORB was configured with. */
  namingService(): Reference;
  readonly authorizer: Authorizer | undefined;
  /** Makes this process a member of the naming service at `join`, or the first of a new one. */
  hostNaming(join: readonly string[], options?: JoinOptions & Pick<GroupPolicy, 'majorityOf'>): Promise<Membership>;
}

const ENVIRONMENT: InjectionToken<Environment> = Symbol('environment');
const ENGINE: InjectionToken<Engine> = Symbol('engine');
const OWN_NAMING: InjectionToken<readonly string[] | NamingRegistry> = Symbol('naming');

/**
 * Wires one ORB, in a container of its own. Real processes and simulated ones differ only in `environment`, and in
 * `coordinationStore` if the engine is etcd or ZooKeeper.
 */
export function compose(
  { disk, ...environment }: Environment & { readonly disk: Disk },
  settings: ResolvedOptions,
  coordinationStore?: CoordinationStore,
): Composition {
  const parts = container.createChildContainer();
  const provide = <T>(token: InjectionToken<T>, make: (from: DependencyContainer) => T): void => {
    parts.register(token, { useFactory: instancePerContainerCachingFactory(make) });
  };
  const timing = timingFor(settings.failureTimeoutMs);
  const overlay = overlayFor(settings.qos);
  const journals = coordinationStore?.journals;
  const servers = settings.engine
    ? parseEngineUrl(settings.engine).endpoints
    : settings.naming.map((each) => parseAddress(each));
  const usesDns = servers.some(({ host }) => isDnsName(host));
  parts.registerInstance(ENVIRONMENT, environment);
  if (coordinationStore) {
    const engine = new StoreEngine(environment, coordinationStore);
    parts.registerInstance(ENGINE, engine);
    parts.registerInstance(OWN_NAMING, new EngineNaming(environment, coordinationStore, engine));
  } else {
    parts.registerInstance(ENGINE, embeddedEngine);
    parts.registerInstance(OWN_NAMING, settings.naming);
  }
  const authorizer =
    environment.transport.tls && new Authorizer({ environment, authorize: settings.authorize, subjectFor });
  provide(OrbCore, () => new OrbCore(environment, settings.zone));
  provide(
    Host,
    (from) =>
      new Host({ ...settings, timing, environment, authorizer, usesDns, overlay, engine: from.resolve(ENGINE) }),
  );
  provide(NamingServices, (from) => new NamingServices(environment, from.resolve(OrbCore), from.resolve(OWN_NAMING)));
  provide(Features, (from) => {
    const [engine, registries] = [from.resolve(ENGINE), from.resolve(NamingServices)];
    return new Features({ environment, disk, registries, engine, journals, layers: settings.layers });
  });
  provide(ObjectAdapter, (from) => {
    const [orbCore, host, registries] = [from.resolve(OrbCore), from.resolve(Host), from.resolve(NamingServices)];
    return new ObjectAdapter({ environment, timing, orbCore, host, features: from.resolve(Features), registries });
  });
  return expose(parts, coordinationStore, usesDns);
}

function subjectFor(servant: object): NamingRights | undefined {
  return servant instanceof NameServer ? new NamingRights(() => servant.get_state()) : undefined;
}

function expose(
  parts: DependencyContainer,
  coordinationStore: CoordinationStore | undefined,
  usesDns: boolean,
): Composition {
  const environment = parts.resolve(ENVIRONMENT);
  const orbCore = parts.resolve(OrbCore);
  const adapter = parts.resolve(ObjectAdapter);
  const features = parts.resolve(Features);
  const services = parts.resolve(NamingServices);
  orbCore.locator = services.locate;
  const { router } = parts.resolve(Host);
  const naming = new NamingContext({ environment, orbCore, adapter, features, registry: services.own, usesDns });
  features.resolveSource = (name) =>
    naming.resolve(name).catch((error: unknown) => {
      if (error instanceof NotFound && error.why === 'missing_node') return undefined;
      throw error;
    });
  orbCore.localReplica = (groupId, id) => router.reader(groupId, id);

  let shutdown: Promise<void> | undefined;
  const shutDown = (): Promise<void> =>
    runAll([adapter, services, orbCore, parts.resolve(Host), coordinationStore].map((part) => () => part?.close()));
  return {
    adapter,
    features,
    operator: new Operator(environment.clock, orbCore, services),
    inspector: new Inspector(environment.clock, orbCore, services),
    localMembers: () => parts.resolve(Host).router.localMembers,
    authorizer: parts.resolve(Host).authorizer,
    orb: {
      object_to_string: (reference) => targetOf(reference).stringify(),
      string_to_object: orbCore.parse,
      shutdown: () => (shutdown ??= shutDown()),
    },
    boa: {
      create_group: (type, policy) => adapter.create_group(type, policy),
      join: (group, servant, options) => adapter.join(group, servant, options),
      leave: (group, servant) => adapter.leave(group, servant),
      destroy_group: (group) => adapter.destroy_group(group),
    },
    naming,
    namingService: () => namingReference(orbCore, services.own?.addresses ?? []),
    hostNaming(join, { majorityOf, ...options } = {}) {
      const servant = new NameServer(environment.random.id(), environment.clock);
      return adapter.joinServant(
        namingReference(orbCore, join, formatPolicy({ majorityOf })),
        servant,
        join.length > 0 ? 'fail' : 'bootstrap',
        options,
        'the naming service',
      );
    },
  };
}
