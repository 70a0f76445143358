import type { EventLogger } from '../../orb/log-events.js';
import { isQuorate, lackOfQuorum } from '../gcs/quorum.js';
import type { GroupView } from '../gcs/view.js';
import { inactivity, type ActivityCriteria } from '../policy/activity.js';

const UNCONFIRMED = 'the group is not active: its members have not stored the view yet';

/** Decides whether a member's view may serve: it must have a quorum, if the group has one, and meet the policy's criteria. */
export class ViewActivity {
  /** Why the view may not serve. Undefined if it may. */
  inactivity: string | undefined;
  readonly #logger: EventLogger;
  readonly #group: string;
  readonly #criteria: ActivityCriteria;
  /** The `firstQuorate` of the last view in which a cast was delivered. */
  #confirmed: number | undefined;

  constructor(logger: EventLogger, group: string, criteria: ActivityCriteria) {
    this.#logger = logger;
    this.#group = group;
    this.#criteria = criteria;
  }

  /**
   * A state that was recovered may include calls that only one data folder had, so no caller may see it before a
   * majority has stored the view. The delivery of any cast shows that all the members have.
   */
  needsConfirmation(view: GroupView): boolean {
    return view.quorum !== undefined && isQuorate(view) && view.quorum.firstQuorate !== this.#confirmed;
  }

  confirm(view: GroupView): void {
    this.#confirmed = view.quorum?.firstQuorate;
  }

  /** Returns whether `inactivity` has changed. */
  update(view: GroupView): boolean {
    const unconfirmed = this.needsConfirmation(view) ? UNCONFIRMED : undefined;
    const reason = lackOfQuorum(view) ?? inactivity(this.#criteria, view.members) ?? unconfirmed;
    if (reason === this.inactivity) return false;
    this.inactivity = reason;
    if (reason === undefined) this.#logger.info({ event: 'group.active', group: this.#group }, 'the group is active');
    else if (reason !== UNCONFIRMED) this.#logger.warn({ event: 'group.inactive', group: this.#group }, reason);
    return true;
  }
}
