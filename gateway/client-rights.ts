import { callerOf, type Principal } from '../orb/environment/principal.js';
import { NO_PERMISSION } from '../orb/exceptions.js';
import type { HostedGroup } from '../runtime/member/group-boa.js';
import type { Authorizer } from '../runtime/security/authorizer.js';
import { needOfCall, needToSee } from '../runtime/security/permissions.js';
import { ServiceEntry } from './catalogue.js';

/** The rights of one gRPC client. Without an authorizer, the client has all rights. */
export class ClientRights {
  readonly #authorizer: Authorizer | undefined;
  readonly #peer: Principal | undefined;

  constructor(authorizer: Authorizer | undefined, call: Parameters<typeof callerOf>[0]) {
    this.#authorizer = authorizer;
    this.#peer = authorizer && callerOf(call);
  }

  /** The service entry, without the groups that the client is not allowed to see. */
  narrow(entry: ServiceEntry): ServiceEntry {
    const authorizer = this.#authorizer;
    if (!authorizer) return entry;
    const sees = ({ target }: HostedGroup): boolean =>
      authorizer.allows(this.#peer, needToSee(authorizer.subject(target.groupId)));
    return new ServiceEntry(entry.name, entry.type, entry.groups.filter(sees));
  }

  /** The group that the call is for. Throws NO_PERMISSION unless the client may make it. */
  admit(entry: ServiceEntry, selector: string | undefined, operation: string, body: Uint8Array): HostedGroup {
    const authorizer = this.#authorizer;
    const group = this.#select(entry, selector);
    const need = authorizer && needOfCall(authorizer.subject(group.target.groupId), operation, body, this.#peer);
    const reason = need && authorizer.refusal(this.#peer, need);
    if (reason !== undefined) throw new NO_PERMISSION(reason);
    return group;
  }

  #select(entry: ServiceEntry, selector: string | undefined): HostedGroup {
    try {
      return entry.select(selector);
    } catch {
      // The error lists the groups to choose from.
      return this.narrow(entry).select(selector);
    }
  }
}
