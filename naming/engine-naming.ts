import type { Environment } from '../orb/environment.js';
import type { CoordinatedEngine } from '../runtime/toolkit/engines/coordinated.js';
import type { Coordinator } from '../runtime/toolkit/engines/coordinator.js';
import { coordinatedTransactor } from './coordinated-store.js';
import { Janitor, LEASES_TO_FORGET } from './janitor.js';
import { NameOperator } from './name-operator.js';
import { NamingRegistry } from './naming-registry.js';

/** The naming service when etcd or ZooKeeper holds the names: every process runs its operations for itself. */
export class EngineNaming extends NamingRegistry {
  readonly #janitor: Janitor;

  constructor(environment: Environment, coordinator: Coordinator, engine: CoordinatedEngine) {
    const transact = coordinatedTransactor(environment, coordinator);
    // A process that was taken for dead may have had its groups cleaned away, and must announce them again.
    let lives = 0;
    const operator = Object.assign(new NameOperator(transact), {
      generation: () => Promise.resolve(String(Math.max(lives, 1))),
      settling_ms: () => Promise.resolve(0),
    });
    super(environment, [], operator, LEASES_TO_FORGET * coordinator.livenessMs);
    this.#janitor = new Janitor(environment, coordinator, transact);
    engine.onPresent = (process) => {
      lives++;
      this.#janitor.start(process);
    };
  }

  override close(): Promise<void> {
    this.#janitor.stop();
    return super.close();
  }
}
