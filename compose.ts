import 'reflect-metadata';
import { container, instancePerContainerCachingFactory, type DependencyContainer, type InjectionToken } from 'tsyringe';
import { EngineNaming } from './naming/engine-naming.js';
import { NotFound } from './naming/gen/naming.js';
import { NameServer } from './naming/name-server.js';
import { NamingContext, type Naming } from './naming/naming.js';
import type { NamingRegistry } from './naming/naming-registry.js';
import { NamingRights } from './naming/naming-rights.js';
import { namingReference, NamingServices } from './naming/naming-services.js';
import type { Settings } from './options.js';
import type { Environment } from './orb/environment.js';
import { parseAddress } from './orb/link/address.js';
import { isDnsName } from './orb/link/dns.js';
import { Broker, type ORB } from './orb/orb.js';
import { targetOf, type Reference } from './orb/reference.js';
import { runAll } from './orb/waiting.js';
import type { Tenant } from './runtime/boa/front-desk.js';
import { ObjectAdapter, type GroupBOA, type Membership } from './runtime/boa/group-boa.js';
import { Guard } from './runtime/boa/guard.js';
import { Host } from './runtime/boa/host.js';
import type { JoinOptions } from './runtime/boa/join-options.js';
import { formatPolicy, type GroupPolicy } from './runtime/boa/policy.js';
import { parseEngineUrl } from './runtime/coordinators/engine-url.js';
import { Inspector } from './runtime/inspection/inspector.js';
import type { Disk } from './runtime/storage/disk.js';
import { CoordinatedEngine } from './runtime/toolkit/engines/coordinated.js';
import type { Coordinator } from './runtime/toolkit/engines/coordinator.js';
import { embeddedEngine } from './runtime/toolkit/engines/embedded.js';
import type { Engine } from './runtime/toolkit/engines/engine.js';
import { timingFor } from './runtime/toolkit/timing.js';

/** What `init` gives. */
export interface ObjectGroups {
  readonly orb: ORB;
  readonly boa: GroupBOA;
  readonly naming: Naming;
}

export interface Composition extends ObjectGroups {
  readonly adapter: ObjectAdapter;
  readonly inspector: Inspector;
  readonly tenants: () => Tenant[];
  /** The naming service that this ORB was told of, as a group. */
  namingService(): Reference;
  readonly guard: Guard | undefined;
  /** Makes this process a member of the naming service at `join`, or the first of a new one. */
  hostNaming(join: readonly string[], options?: JoinOptions & Pick<GroupPolicy, 'majorityOf'>): Promise<Membership>;
}

const ENVIRONMENT: InjectionToken<Environment> = Symbol('environment');
const ENGINE: InjectionToken<Engine> = Symbol('engine');
const OWN_NAMING: InjectionToken<readonly string[] | NamingRegistry> = Symbol('naming');

/**
 * Wires one ORB, in a container of its own. Real processes and simulated ones differ only in `environment`, and in
 * the `coordinator` if the engine is etcd or ZooKeeper.
 */
export function compose(
  { disk, ...environment }: Environment & { readonly disk: Disk },
  settings: Settings,
  coordinator?: Coordinator,
): Composition {
  const parts = container.createChildContainer();
  const provide = <T>(token: InjectionToken<T>, make: (from: DependencyContainer) => T): void => {
    parts.register(token, { useFactory: instancePerContainerCachingFactory(make) });
  };
  const timing = timingFor(settings.failureTimeoutMs, settings.qos);
  const journals = coordinator?.journals;
  const servers = settings.engine
    ? parseEngineUrl(settings.engine).endpoints
    : settings.naming.map((each) => parseAddress(each));
  const usesDns = servers.some(({ host }) => isDnsName(host));
  parts.registerInstance(ENVIRONMENT, environment);
  if (coordinator) {
    const engine = new CoordinatedEngine(environment, coordinator);
    parts.registerInstance(ENGINE, engine);
    parts.registerInstance(OWN_NAMING, new EngineNaming(environment, coordinator, engine));
  } else {
    parts.registerInstance(ENGINE, embeddedEngine);
    parts.registerInstance(OWN_NAMING, settings.naming);
  }
  const guard = environment.transport.tls && new Guard({ environment, authorize: settings.authorize, subjectFor });
  provide(Broker, () => new Broker(environment, settings.zone));
  provide(
    Host,
    (from) => new Host({ ...settings, timing, environment, journals, guard, usesDns, engine: from.resolve(ENGINE) }),
  );
  provide(NamingServices, (from) => new NamingServices(environment, from.resolve(Broker), from.resolve(OWN_NAMING)));
  provide(ObjectAdapter, (from) => {
    const [broker, host, registries] = [from.resolve(Broker), from.resolve(Host), from.resolve(NamingServices)];
    return new ObjectAdapter({ environment, timing, broker, host, disk, registries });
  });
  return expose(parts, coordinator, usesDns);
}

function subjectFor(servant: object): NamingRights | undefined {
  return servant instanceof NameServer ? new NamingRights(() => servant.get_state()) : undefined;
}

function expose(parts: DependencyContainer, coordinator: Coordinator | undefined, usesDns: boolean): Composition {
  const environment = parts.resolve(ENVIRONMENT);
  const broker = parts.resolve(Broker);
  const adapter = parts.resolve(ObjectAdapter);
  const services = parts.resolve(NamingServices);
  broker.locator = services.locate;
  const { desk } = parts.resolve(Host);
  const naming = new NamingContext({ environment, broker, adapter, registry: services.own, usesDns });
  adapter.resolver = (name) =>
    naming.resolve(name).catch((error: unknown) => {
      if (error instanceof NotFound && error.why === 'missing_node') return undefined;
      throw error;
    });
  broker.resident = (groupId, id) => desk.reader(groupId, id);

  let shutdown: Promise<void> | undefined;
  const shutDown = (): Promise<void> =>
    runAll([adapter, services, broker, parts.resolve(Host), coordinator].map((part) => () => part?.close()));
  return {
    adapter,
    inspector: new Inspector(environment.clock, broker, services),
    tenants: () => parts.resolve(Host).desk.tenants,
    guard: parts.resolve(Host).guard,
    orb: {
      object_to_string: (reference) => targetOf(reference).stringify(),
      string_to_object: broker.parse,
      shutdown: () => (shutdown ??= shutDown()),
    },
    boa: {
      create_group: (type, policy) => adapter.create_group(type, policy),
      join: (group, servant, options) => adapter.join(group, servant, options),
      leave: (group, servant) => adapter.leave(group, servant),
      destroy_group: (group) => adapter.destroy_group(group),
    },
    naming,
    namingService: () => namingReference(broker, services.own?.addresses ?? []),
    hostNaming(join, { majorityOf, ...options } = {}) {
      const servant = new NameServer(environment.random.id(), environment.clock);
      return adapter.admit(
        namingReference(broker, join, formatPolicy({ majorityOf })),
        servant,
        join.length > 0 ? 'fail' : 'found',
        options,
        'the naming service',
      );
    },
  };
}
