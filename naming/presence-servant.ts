import { interfaceType } from '../orb/marshal/interface-type.js';
import { Servant } from '../orb/object/servant.js';

const Process = interfaceType('Process', 'IDL:objectgroup/Process:1.0', () => ({ operations: {} }));

/** Represents its process in a group that has no operations and no state, and exists only for its views. */
export class PresenceServant extends Servant {
  readonly $interface = Process;

  get_state(): [] {
    return [];
  }

  set_state(): void {
    // There is none.
  }
}
