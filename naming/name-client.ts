import type { Environment } from '../orb/environment.js';
import { INITIALIZE } from '../orb/exceptions.js';
import type { Broker } from '../orb/orb.js';
import type { Reference } from '../orb/reference.js';
import type { ObjectAdapter } from '../runtime/boa/group-boa.js';
import { AlreadyBound, NotEmpty, NotFound, type NameComponent } from './gen/naming.js';
import type { NameOperations } from './name-operator.js';
import { formatName } from './names.js';
import type { NamingRegistry } from './naming-registry.js';

export interface NamingSetting {
  readonly environment: Environment;
  readonly broker: Broker;
  readonly adapter: ObjectAdapter;
  readonly registry: NamingRegistry | undefined;
  /** The naming service or the engine is known by a DNS name. */
  readonly usesDns: boolean;
}

/** Calls this ORB's naming service, with whole paths. */
export class NameClient {
  readonly #setting: NamingSetting;

  constructor(setting: NamingSetting) {
    this.#setting = setting;
  }

  get registry(): NamingRegistry {
    const { registry } = this.#setting;
    if (registry) return registry;
    throw new INITIALIZE('no naming service is set: give its HOST:PORT as `naming` or in OBJECTGROUP_NAMING');
  }

  async resolve(path: NameComponent[]): Promise<Reference> {
    return this.#setting.broker.parse(await this.call(path, (service) => service.resolve(path)));
  }

  /** CosNaming's exceptions do not say which name they are about. */
  async call<T>(
    path: NameComponent[],
    call: (service: NameOperations, path: NameComponent[]) => Promise<T>,
  ): Promise<T> {
    try {
      return await call(this.registry.service, path);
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
