import type { CoordinationStore } from './engines/coordination-store.js';
import { journalSequencer } from './features/groupz/journal-sequencer.js';
import type { Qos } from './features/relay/qos.js';
import { RelayOverlay } from './features/relay/relay-overlay.js';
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
import { checkFeatures } from './policy/conflicts.js';
import { featuresOf, type ResolvedPolicy } from './policy/policy.js';

export interface FeaturesDeps {
  readonly engine: Engine;
  /** Only with ZooKeeper as the engine. */
  readonly journals: CoordinationStore['journals'];
  readonly layers?: OwnLayers | undefined;
}

/** Maps a group's policy to the optional features that it needs. No other file of the runtime imports `features/`. */
export class Features {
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
