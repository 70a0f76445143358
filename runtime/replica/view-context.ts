import type { Member, View } from '../../orb/object/view.js';
import type { Interfaces } from './interfaces.js';

/** A view, with what a replica needs to run the calls that were delivered in it. */
export interface ViewContext {
  readonly self: Member;
  readonly view: View;
  /** False while the replica catches up or replays its log. No caller waits for its replies then. */
  readonly isMember: boolean;
  readonly interfaces: Interfaces;
  /** The id of the first view that included this member. Infinity unless `isMember`. */
  readonly since: number;
}
