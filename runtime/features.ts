import { BAD_PARAM } from '../orb/exceptions.js';
import type { CoordinationStore } from './engines/coordination-store.js';
import { journalSequencer } from './features/groupz/journal-sequencer.js';
import type { Engine } from './gcs/consensus/engine.js';
import { embeddedEngine } from './gcs/consensus/paxos.js';
import { makeLayer, type OwnLayers } from './gcs/layers/catalogue.js';
import type { Stack } from './gcs/membership/stack.js';
import { rankZeroSequencer } from './gcs/order/sequencer.js';
import type { ResolvedPolicy } from './policy/policy.js';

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
    if (policy.activity.partitionable && engine !== embeddedEngine)
      throw new BAD_PARAM('a partitionable group cannot use etcd or ZooKeeper: a side may be cut off from them');
    const { ordering, layers: specs } = stack;
    const layers = specs.map((spec) => makeLayer(spec, this.#deps.layers));
    const common = { name: toolkit, ordering, layers, engine, majorityOf };
    if (toolkit === 'direct') return { ...common, sequencer: rankZeroSequencer };
    if (!journals) throw new BAD_PARAM('the groupz toolkit needs a zookeeper:// engine');
    return { ...common, sequencer: journalSequencer(journals) };
  }
}
