import { GroupTarget } from '../orb/client/group-target.js';
import type { OrbCore } from '../orb/client/orb-core.js';
import type { Environment } from '../orb/environment/environment.js';
import { INITIALIZE } from '../orb/exceptions.js';
import type { Reference } from '../orb/object/reference.js';
import type { Features } from '../runtime/features.js';
import type { ObjectAdapter } from '../runtime/member/group-boa.js';
import { AlreadyBound, NotEmpty, NotFound, type NameComponent } from './gen/naming.js';
import { formatName } from './names.js';
import type { NameOperations } from './naming-operations.js';
import type { NamingRegistry } from './naming-registry.js';

export interface NamingDeps {
  readonly environment: Environment;
  readonly orbCore: OrbCore;
  readonly adapter: ObjectAdapter;
  readonly features: Pick<Features, 'openFolder' | 'resolveSource'>;
  readonly registry: NamingRegistry | undefined;
  /** The naming service or the engine is known by a DNS name. */
  readonly usesDns: boolean;
}

/** Makes this ORB's error messages call the group by this name. */
export function named(path: readonly NameComponent[], group: Reference): Reference {
  GroupTarget.of(group).client.name = formatName(path);
  return group;
}

/** Calls this ORB's naming service, with whole paths. */
export class NameClient {
  readonly #deps: NamingDeps;

  constructor(deps: NamingDeps) {
    this.#deps = deps;
  }

  get registry(): NamingRegistry {
    const { registry } = this.#deps;
    if (registry) return registry;
    throw new INITIALIZE('no naming service is set: give its HOST:PORT as `naming` or in OBJECTGROUP_NAMING');
  }

  async resolve(path: NameComponent[]): Promise<Reference> {
    return named(path, this.#deps.orbCore.parse(await this.call(path, (service) => service.resolve(path))));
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
        const badPrefix = JSON.stringify(formatName(path.slice(0, path.length - error.rest_of_name.length + 1)));
        const faults = {
          missing_node: 'is not bound',
          not_context: 'is not a context',
          not_object: 'is a context, not a group',
        };
        error.message = `the name ${badPrefix} ${faults[error.why]}${badPrefix === name ? '' : `, so ${name} cannot be found`}`;
      }
      throw error;
    }
  }
}
