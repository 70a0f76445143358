import { NO_PERMISSION } from '../orb/exceptions.js';
import { callerOf, type Principal } from '../orb/link/principal.js';
import type { HostedGroup } from '../runtime/boa/group-boa.js';
import type { Guard } from '../runtime/boa/guard.js';
import { needOfCall, needToSee } from '../runtime/boa/rights.js';
import { Offer } from './catalogue.js';

/** The rights of one gRPC client. Without a guard, it has them all. */
export class ClientRights {
  readonly #guard: Guard | undefined;
  readonly #peer: Principal | undefined;

  constructor(guard: Guard | undefined, call: Parameters<typeof callerOf>[0]) {
    this.#guard = guard;
    this.#peer = guard && callerOf(call);
  }

  /** The offer, without the groups that the client may know nothing of. */
  narrow(offer: Offer): Offer {
    const guard = this.#guard;
    if (!guard) return offer;
    const sees = ({ target }: HostedGroup): boolean =>
      guard.allows(this.#peer, needToSee(guard.subject(target.groupId)));
    return new Offer(offer.name, offer.type, offer.groups.filter(sees));
  }

  /** The group that the call is for. Throws NO_PERMISSION unless the client may make it. */
  admit(offer: Offer, selector: string | undefined, operation: string, body: Uint8Array): HostedGroup {
    const guard = this.#guard;
    const group = this.#select(offer, selector);
    const need = guard && needOfCall(guard.subject(group.target.groupId), operation, body, this.#peer);
    const reason = need && guard.refusal(this.#peer, need);
    if (reason !== undefined) throw new NO_PERMISSION(reason);
    return group;
  }

  #select(offer: Offer, selector: string | undefined): HostedGroup {
    try {
      return offer.select(selector);
    } catch {
      // The error lists the groups to choose from.
      return this.narrow(offer).select(selector);
    }
  }
}
