import type { Environment } from '../orb/environment/environment.js';
import type { CoordinationStore } from '../runtime/engines/coordination-store.js';
import type { StoreEngine } from '../runtime/engines/store-engine.js';
import { engineTransactor } from './engine-transactor.js';
import { NamingOperations } from './naming-operations.js';
import { NamingRegistry } from './naming-registry.js';
import { LEASES_TO_FORGET, OrphanCollector } from './orphan-collector.js';

/** The naming service when etcd or ZooKeeper holds the names: every process runs its operations for itself. */
export class EngineNaming extends NamingRegistry {
  readonly #collector: OrphanCollector;

  constructor(environment: Environment, coordinationStore: CoordinationStore, engine: StoreEngine) {
    const transact = engineTransactor(environment, coordinationStore);
    // If this process was presumed dead, its groups' records may have been removed, so it must announce them again.
    let incarnations = 0;
    const operations = Object.assign(new NamingOperations(transact), {
      generation: () => Promise.resolve(String(Math.max(incarnations, 1))),
      settling_ms: () => Promise.resolve(0),
    });
    super(environment, [], operations, LEASES_TO_FORGET * coordinationStore.livenessMs);
    this.#collector = new OrphanCollector(environment, coordinationStore, transact);
    engine.onPresent = (process) => {
      incarnations++;
      this.#collector.start(process);
    };
  }

  override close(): Promise<void> {
    this.#collector.stop();
    return super.close();
  }
}
