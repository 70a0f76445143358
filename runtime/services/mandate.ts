import type { Environment } from '../../orb/environment.js';
import type { GroupAttributes } from '../../orb/group-services.js';
import type { Labels } from '../../orb/labels.js';
import type { Servant } from '../../orb/servant.js';
import { within } from '../../orb/waiting.js';
import type { ReplicaEnding } from '../replica/replica-parts.js';
import type { Tether } from '../sources/tether.js';
import { formatAttributes, restated } from './attributes.js';
import { ATTRIBUTES_LABEL, BLANK, EXPELLED_CODE, STAY_LABEL, type Standing } from './protocol.js';
import type { Rules } from './rules.js';
import { describeExpulsion } from './wording.js';

export interface MandateSetting {
  readonly environment: Environment;
  readonly group: string;
  readonly rules: Rules;
  readonly servant: Servant<unknown>;
  readonly attributes: GroupAttributes | undefined;
  readonly leave: () => void;
  /** Only with the policy `source`. */
  readonly tether?: Tether | undefined;
}

/** For the calls that an expelled member still holds, unless its servant is stuck. */
const LAST_CALLS_MS = 1000;
const DEACTIVATE_MS = 10_000;

/** What a servant keeps of group services from its `join` until it has left, through every rejoin. */
export class Mandate {
  readonly rules: Rules;
  readonly tether: Tether | undefined;
  /** The latest that it has had as a member. */
  standing = BLANK;
  /** The attributes that it stands for, as JSON. */
  stated: string;
  readonly #setting: MandateSetting;
  readonly #stay: string;
  #expulsion: string | undefined;

  constructor(setting: MandateSetting) {
    this.#setting = setting;
    this.tether = setting.tether;
    this.rules = { ...setting.rules, holds: this.tether !== undefined };
    this.stated = formatAttributes(setting.attributes ?? {});
    this.#stay = setting.environment.random.id();
  }

  get expelled(): boolean {
    return this.#expulsion !== undefined;
  }

  /** What it would found the group with. A member that starts its group again keeps this, as its servant keeps its state. */
  get legacy(): Standing {
    const { revision, state, attributes, expelled, protocols } = this.standing;
    return { ...BLANK, revision, state, attributes, expelled, protocols };
  }

  get labels(): Labels {
    return { [STAY_LABEL]: this.#stay, [ATTRIBUTES_LABEL]: this.stated, ...this.tether?.labels };
  }

  onStanding(standing: Standing): void {
    if (standing.attributes !== this.standing.attributes) this.stated = restated(this.stated, standing.attributes);
    this.standing = standing;
  }

  onExpelled(storedReason: string): void {
    const { environment, group, leave } = this.#setting;
    if (this.#expulsion !== undefined) return;
    const reason = describeExpulsion(storedReason);
    this.#expulsion = reason;
    environment.logger.warn(
      { event: 'member.expelled', group, reason },
      'this member was expelled, and will not join again',
    );
    // Later, because the toolkit is in the middle of a step.
    void Promise.resolve().then(leave);
  }

  /** A member that was out when it was expelled learns of that when it knocks. */
  onEnded({ why, reason }: ReplicaEnding): void {
    if (why === 'refused' && reason.startsWith(EXPELLED_CODE)) this.onExpelled(reason);
  }

  /** Once the member is out of the view. */
  async deactivate(idle: Promise<void>): Promise<void> {
    const { environment, group, servant } = this.#setting;
    const reason = this.#expulsion;
    if (reason === undefined || !servant.$deactivate) return;
    await within(environment.clock, LAST_CALLS_MS, idle, () => undefined);
    const hook = this.upcall('$deactivate', () => servant.$deactivate?.(reason));
    await within(environment.clock, DEACTIVATE_MS, hook, () =>
      environment.logger.warn(
        { event: 'servant.deactivate-stalled', group },
        `$deactivate has not ended in ${DEACTIVATE_MS} ms`,
      ),
    );
  }

  async upcall(name: string, call: () => void | Promise<void>): Promise<void> {
    const { environment, group } = this.#setting;
    try {
      await call();
    } catch (error) {
      environment.logger.warn({ event: 'servant.hook-threw', group, err: error }, `a servant's ${name} threw`);
    }
  }
}
