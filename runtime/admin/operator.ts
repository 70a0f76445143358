import type { ControlRequest, OrbCore } from '../../orb/client/orb-core.js';
import type { Clock } from '../../orb/environment/environment.js';
import { NO_PERMISSION, OBJECT_NOT_EXIST, TRANSIENT } from '../../orb/exceptions.js';
import { DEFAULT_TIMEOUT_MS } from '../../orb/object/call-options.js';
import type { Reference } from '../../orb/object/reference.js';
import type { Member } from '../../orb/object/view.js';
import { decodeFailure, type Request } from '../../orb/protocol/client-messages.js';
import type { OfKind } from '../../orb/wire/message.js';
import { ASK_MS, isUnavailable, reasonOf, throwIfDenied } from '../member/control-requests.js';
import { discover } from '../member/discovery.js';
import type { Verdict } from '../member/extension.js';
import type { Registries } from '../member/registry.js';
import { planRescue, type RescuePlan } from './rescue.js';

export type Expulsion = Pick<OfKind<Request, 'expel'>, 'member' | 'reason' | 'unvoted' | 'timeoutMs'>;

const SEE_STATUS = 'objectgroup status shows which members to start';

/**
 * Changes a group's membership from outside. Each change is a control request to one member and not a call, since a
 * group that needs one may be unable to run calls.
 */
export class Operator {
  readonly #clock: Clock;
  readonly #orbCore: OrbCore;
  readonly #registries: Registries;

  constructor(clock: Clock, orbCore: OrbCore, registries: Registries) {
    this.#clock = clock;
    this.#orbCore = orbCore;
    this.#registries = registries;
  }

  planRescue(group: Reference, name: string): Promise<RescuePlan> {
    const target = this.#orbCore.adopt(group);
    const registries = this.#registries.of(target);
    return planRescue({ clock: this.#clock, orbCore: this.#orbCore, target, registries, name });
  }

  /** Has the first member that replies propose the expulsion. */
  async expel(group: Reference, expulsion: Expulsion): Promise<Verdict> {
    const { groupId, label, members } = await this.#find(group);
    const replying = async ({ address }: Member): Promise<string> => {
      const reply = await this.#orbCore.ask(address, { kind: 'attach', groupId }, ASK_MS);
      if (reply.kind === 'view' || isUnavailable(reply, 'inactive')) return address;
      throw new TRANSIENT(`${address} does not serve`);
    };
    const address = await Promise.any(members.map(replying)).catch(() => {
      throw new TRANSIENT(`no member of ${label} answers; ${SEE_STATUS}`);
    });
    return this.#askOnce(address, { kind: 'expel', groupId, ...expulsion }, expulsion.timeoutMs);
  }

  /** Has the oldest member remove an absent member from a sticky group's register. */
  async unregister(group: Reference, member: string): Promise<void> {
    const { groupId, members } = await this.#find(group);
    await this.#askOnce(members[0]?.address ?? '', { kind: 'unregister', groupId, member }, DEFAULT_TIMEOUT_MS);
  }

  async #find(group: Reference): Promise<{ groupId: string; label: string; members: readonly Member[] }> {
    const target = this.#orbCore.adopt(group);
    const { groupId, client } = target;
    const { label } = client;
    const found = await discover(this.#orbCore, groupId, client.contact.addresses, this.#registries.of(target));
    if (found.kind === 'serving') return { groupId, label, members: found.members };
    if (found.kind === 'destroyed') throw new OBJECT_NOT_EXIST(`${label} was destroyed`);
    if (found.kind === 'denied') throw new NO_PERMISSION(found.problem);
    throw new TRANSIENT(
      `${label} is not serving: ${found.kind === 'never-started' ? 'it has no members' : found.problem}; ${SEE_STATUS}`,
    );
  }

  /** The request is never sent again, since by then a rank in it may be another member's. */
  async #askOnce(address: string, request: ControlRequest, timeoutMs: number): Promise<Verdict> {
    const reply = await this.#orbCore.ask(address, request, timeoutMs + ASK_MS);
    throwIfDenied(address, reply);
    if (reply.kind === 'closed')
      throw new TRANSIENT(
        `${address} gave no outcome: ${reply.reason}; the change may still happen, so check objectgroup status before you try again`,
        'maybe',
      );
    if (reply.kind !== 'verdict') throw new TRANSIENT(`${address}: ${reasonOf(reply)}`);
    if (reply.failure.length > 0) throw decodeFailure(reply.failure);
    return reply;
  }
}
