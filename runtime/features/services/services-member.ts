import { withTimeout } from '../../../orb/async/waiting.js';
import type { GroupAttributes } from '../../../orb/object/group-services.js';
import type { Labels } from '../../../orb/object/labels.js';
import type { MemberContext, MemberExtension } from '../../member/extension.js';
import { currentValuesOf, formatAttributes } from '../../policy/attributes.js';
import type { VotingRules } from '../../policy/services-policy.js';
import type { ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import type { Replica } from '../../replica/replica.js';
import type { ReplicaEnding } from '../../replica/replica-status.js';
import { ATTRIBUTES_LABEL, BLANK, EXPELLED_CODE, INCARNATION_LABEL, type ServicesState } from './protocol.js';
import { describeExpulsion } from './public-types.js';
import { ServicesReplica, type ServicesOwner } from './services-replica.js';

export interface ServicesMemberDeps extends MemberContext {
  readonly rules: VotingRules;
  readonly attributes: GroupAttributes | undefined;
  readonly leave: () => void;
  /** Only with the policy `source`. It is told of each step of the protocols, and releases those that are held. */
  readonly source: { onState(replica: ServicesReplica, state: ServicesState): void } | undefined;
}

/** How long an expelled member's servant may take to finish its delivered calls before `$deactivate`. */
const LAST_CALLS_MS = 1000;
const DEACTIVATE_MS = 10_000;

/**
 * A servant's group services, from its `join` until it has left. Unlike a `ServicesReplica`, this survives a rejoin.
 */
export class ServicesMember implements MemberExtension, ServicesOwner {
  readonly rules: VotingRules;
  /** The group services of the latest replica. */
  replica: ServicesReplica | undefined;
  /** The latest state that the servant has had as a member. */
  servicesState = BLANK;
  /** The attributes that the servant requires of the group, as JSON. */
  stated: string;
  readonly #deps: ServicesMemberDeps;
  readonly #incarnation: string;
  #expulsion: string | undefined;

  constructor(deps: ServicesMemberDeps) {
    this.#deps = deps;
    this.rules = { ...deps.rules, holds: deps.source !== undefined };
    this.stated = formatAttributes(deps.attributes ?? {});
    this.#incarnation = deps.environment.random.id();
  }

  get expelled(): boolean {
    return this.#expulsion !== undefined;
  }

  /**
   * The state to bootstrap the group with. A member that restarts its group keeps this, as its servant keeps its state.
   */
  get carriedState(): ServicesState {
    const { revision, state, attributes, expelled, protocols } = this.servicesState;
    return { ...BLANK, revision, state, attributes, expelled, protocols };
  }

  get labels(): Labels {
    return { [INCARNATION_LABEL]: this.#incarnation, [ATTRIBUTES_LABEL]: this.stated };
  }

  extendReplica(host: ReplicaHost, onRevised: (state: ServicesState) => void): ReplicaExtension {
    return (this.replica = new ServicesReplica(host, this, onRevised));
  }

  onState(servicesState: ServicesState): void {
    if (servicesState.attributes !== this.servicesState.attributes)
      this.stated = currentValuesOf(this.stated, servicesState.attributes);
    this.servicesState = servicesState;
    if (this.replica) this.#deps.source?.onState(this.replica, servicesState);
  }

  onExpelled(storedReason: string): void {
    const { environment, name: group, leave } = this.#deps;
    if (this.#expulsion !== undefined) return;
    const reason = describeExpulsion(storedReason);
    this.#expulsion = reason;
    environment.logger.warn(
      { event: 'member.expelled', group, reason },
      'this member was expelled, and will not join again',
    );
    leave();
  }

  /** A member that was out of the view when it was expelled learns of the expulsion when its join is refused. */
  onEnded(_replica: Replica, { why, reason }: ReplicaEnding): void {
    if (why === 'refused' && reason.startsWith(EXPELLED_CODE)) this.onExpelled(reason);
  }

  /** Calls `$deactivate` on a servant that was expelled. */
  async afterLeave({ executor }: Replica): Promise<void> {
    const { environment, name: group, servant } = this.#deps;
    const reason = this.#expulsion;
    if (reason === undefined || !servant.$deactivate) return;
    await withTimeout(environment.clock, LAST_CALLS_MS, executor.idle, () => undefined);
    const hook = this.upcall('$deactivate', () => servant.$deactivate?.(reason));
    await withTimeout(environment.clock, DEACTIVATE_MS, hook, () =>
      environment.logger.warn(
        { event: 'servant.deactivate-stalled', group },
        `$deactivate has not ended in ${DEACTIVATE_MS} ms`,
      ),
    );
  }

  async upcall(name: string, call: () => void | Promise<void>): Promise<void> {
    const { environment, name: group } = this.#deps;
    try {
      await call();
    } catch (error) {
      environment.logger.warn({ event: 'servant.hook-threw', group, err: error }, `a servant's ${name} threw`);
    }
  }
}
