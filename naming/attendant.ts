import { Servant } from '../orb/servant.js';
import { interfaceType } from '../orb/types/interface-type.js';

const Process = interfaceType('Process', 'IDL:objectgroup/Process:1.0', () => ({ operations: {} }));

/** Stands for its process in a group that has no operations and no state: the views are all that there is to it. */
export class Attendant extends Servant {
  readonly $interface = Process;

  get_state(): [] {
    return [];
  }

  set_state(): void {
    // There is none.
  }
}
