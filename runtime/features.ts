import type { CoordinationStore } from './engines/coordination-store.js';
import { journalSequencer } from './features/groupz/journal-sequencer.js';
import type { Engine } from './gcs/consensus/engine.js';
import { embeddedEngine } from './gcs/consensus/paxos.js';
import { makeLayer, type OwnLayers } from './gcs/layers/catalogue.js';
import type { Stack } from './gcs/membership/stack.js';
import { rankZeroSequencer } from './gcs/order/sequencer.js';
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
    const sequencer = toolkit === 'groupz' && journals ? journalSequencer(journals) : rankZeroSequencer;
    return { name: toolkit, ordering, layers, engine, majorityOf, sequencer };
  }
}
