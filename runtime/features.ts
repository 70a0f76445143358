import type { Environment } from '../orb/environment/environment.js';
import { BAD_INV_ORDER } from '../orb/exceptions.js';
import type { CoordinationStore } from './engines/coordination-store.js';
import { Cohort } from './features/cohort/cohort.js';
import { isUpdateable } from './features/cohort/servant-updates.js';
import { Recovery } from './features/durability/recovery.js';
import { DataFolder } from './features/durability/storage/data-folder.js';
import type { Disk } from './features/durability/storage/disk.js';
import { journalSequencer } from './features/groupz/journal-sequencer.js';
import { PartitionMerger } from './features/partitions/partition-merger.js';
import { StickyMember } from './features/partitions/sticky-member.js';
import type { Qos } from './features/relay/qos.js';
import { RelayOverlay } from './features/relay/relay-overlay.js';
import { handleExpelRequest } from './features/services/expel-request.js';
import { groupServices } from './features/services/group-services.js';
import { ServicesMember } from './features/services/services-member.js';
import { SourceDependency } from './features/sources/source-dependency.js';
import type { Resolver } from './features/sources/source-group.js';
import { Watch } from './features/watch/watch.js';
import { weakRequestOrder } from './features/weak-order/request-ordering.js';
import { WeakOrder } from './features/weak-order/weak-order.js';
import { zonedSequencer } from './features/zones/zoned-sequencer.js';
import { Zones } from './features/zones/zones.js';
import type { Engine } from './gcs/consensus/engine.js';
import { embeddedEngine } from './gcs/consensus/paxos.js';
import type { Ordering } from './gcs/endpoint.js';
import { makeLayer, type OwnLayers } from './gcs/layers/catalogue.js';
import type { Stack } from './gcs/membership/stack.js';
import type { FanOutFactory } from './gcs/order/fan-out.js';
import type { OrderFactory } from './gcs/order/order.js';
import type { SequencerFactory } from './gcs/order/sequencer.js';
import { TotalOrder } from './gcs/order/total-order.js';
import type { OverlayFactory } from './gcs/peers/overlay.js';
import type { FeatureProvider, MemberContext, MemberFeatures } from './member/extension.js';
import type { Registries } from './member/registry.js';
import { checkFeatures } from './policy/conflicts.js';
import { DEFAULT_CHECKPOINT_BYTES, type JoinOptions } from './policy/join-options.js';
import { featuresOf, type ResolvedPolicy } from './policy/policy.js';

export interface FeaturesDeps {
  readonly environment: Environment;
  readonly disk: Disk;
  readonly registries: Registries;
  readonly engine: Engine;
  /** Only with ZooKeeper as the engine. */
  readonly journals: CoordinationStore['journals'];
  readonly layers?: OwnLayers | undefined;
}

/** Maps a group's policy to the optional features that it needs. No other file of the runtime imports `features/`. */
export class Features implements FeatureProvider {
  /** Finds a target group's source by its name. */
  resolveSource: Resolver = () => Promise.resolve(undefined);
  readonly #deps: FeaturesDeps;

  constructor(deps: FeaturesDeps) {
    this.#deps = deps;
  }

  stackFor(policy: ResolvedPolicy): Stack {
    const { toolkit, stack, majorityOf } = policy;
    const { engine, journals } = this.#deps;
    checkFeatures({ ...featuresOf(policy), externalEngine: engine !== embeddedEngine, zookeeper: !!journals });
    const { ordering, layers: specs } = stack;
    const layers = specs.map((spec) => makeLayer(spec, this.#deps.layers));
    const sequencer = toolkit === 'groupz' && journals ? journalSequencer(journals) : zonedSequencer;
    return { name: toolkit, ordering, layers, engine, majorityOf, order: orderFor(ordering, sequencer) };
  }

  forMember(context: MemberContext, options: JoinOptions, leave: () => void): MemberFeatures | Promise<MemberFeatures> {
    const { dataDir } = options;
    // This throws for a servant with only one of get_update and set_update, before the data folder is opened.
    if (context.policy.replication === 'coordinator-cohort') isUpdateable(context.servant);
    if (dataDir === undefined) return this.#assemble(context, options, leave, undefined);
    return this.openFolder(dataDir).then((folder) => this.#assemble(context, options, leave, folder));
  }

  openFolder(path: string): Promise<DataFolder> {
    return DataFolder.open(this.#deps.environment, this.#deps.disk, path);
  }

  #assemble(
    context: MemberContext,
    { attributes, checkpointBytes = DEFAULT_CHECKPOINT_BYTES }: JoinOptions,
    leave: () => void,
    folder: DataFolder | undefined,
  ): MemberFeatures {
    const { environment, orbCore, timing, name, policy } = context;
    const { services: rules, stack } = policy;

    const source =
      rules && policy.source !== undefined
        ? new SourceDependency({
            environment,
            group: name,
            rules,
            source: {
              orbCore,
              timing,
              registries: this.#deps.registries,
              name: policy.source,
              resolve: this.resolveSource,
            },
          })
        : undefined;
    const services = rules && new ServicesMember({ ...context, rules, attributes, source, leave });
    const recovery = folder && new Recovery({ ...context, folder, checkpointBytes });
    const merger = policy.activity.partitionable ? new PartitionMerger(context) : undefined;
    const sticky = policy.sticky
      ? new StickyMember({
          name,
          clock: environment.clock,
          split: () => merger?.isSplit ?? false,
          stored: () => recovery?.stored,
        })
      : undefined;

    const api: MemberFeatures['api'] = {
      services: groupServices(services, name, orbCore.parse),
      expelled: () => services?.expelled ?? false,
      castOut: () => source?.castOut,
      unregister: (member) =>
        sticky?.unregister(member) ??
        Promise.reject(new BAD_INV_ORDER(`${name} is not sticky, so it has no registered members`)),
    };
    return {
      api,
      // A source's plan comes before recovery's, since a target group must not resume without its source.
      extensions: present([services, source, merger, sticky, recovery]),
      // This order is that of the records in a snapshot.
      extendReplica: (host) => {
        const watch = new Watch(host, services !== undefined);
        return present([
          watch,
          policy.replication === 'coordinator-cohort' ? new Cohort(host) : undefined,
          services?.extendReplica(host, (state) => watch.changeLog.write(state)),
          merger?.extendReplica(host),
          recovery?.extendReplica(host),
          stack.ordering === 'total' ? undefined : weakRequestOrder(stack.ordering),
        ]);
      },
      requests: {
        expel: (request) => handleExpelRequest(api.services, services?.servicesState, request),
        unregister: ({ member }) => api.unregister(member).then(() => ({ member: '', rejection: '' })),
      },
    };
  }
}

function present<T>(items: readonly (T | undefined)[]): T[] {
  return items.filter((item) => item !== undefined);
}

function orderFor(ordering: Ordering, sequencer: SequencerFactory): OrderFactory {
  const fanOut: FanOutFactory = (port) => Zones.of(port);
  if (ordering === 'total') return (deps) => new TotalOrder(deps, sequencer, fanOut);
  return (deps) => new WeakOrder(deps, fanOut);
}

/** The relay serves a whole process, so the option `detector` selects it, and not a group's policy. */
export function overlayFor(qos: Qos | undefined): OverlayFactory | undefined {
  return qos && ((deps) => new RelayOverlay(deps, qos));
}
