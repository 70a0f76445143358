import type { Environment } from '../../../orb/environment/environment.js';
import { dial } from '../../../orb/transport/handshake.js';
import type { Link } from '../../../orb/transport/link.js';
import type { Timing } from '../timing.js';
import type { Identity } from './peer-link.js';

/** Receives the problem with an address, or undefined if there is none. */
export type Checked = (problem: string | undefined) => void;

/**
 * Finds out whether a process answers at the address that it advertises, by opening a new connection to that address.
 */
export class AddressProbes {
  readonly #environment: Environment;
  readonly #timing: Timing;
  readonly #self: Identity;
  readonly #links = new Set<Link>();

  constructor(environment: Environment, timing: Timing, self: Identity) {
    this.#environment = environment;
    this.#timing = timing;
    this.#self = self;
  }

  probe({ process: expected, address }: Identity, done: Checked): void {
    let answerer: string | undefined;
    const link = dial(
      this.#environment,
      address,
      { role: 'probe', ...this.#self },
      {
        answered: (process) => (answerer = process),
        frame: () => undefined,
        closed: ({ reason }) => {
          timer.cancel();
          if (!this.#links.delete(link)) return;
          if (answerer === undefined) done(reason);
          else done(answerer === expected ? undefined : 'another process answers there');
        },
      },
    );
    const timer = this.#environment.clock.after(this.#timing.failureTimeoutMs * 2, () => link.close('no answer'));
    this.#links.add(link);
  }

  /** The probes under way never call back. */
  close(): void {
    for (const link of this.#links) {
      this.#links.delete(link);
      link.close('the ORB was shut down');
    }
  }
}
