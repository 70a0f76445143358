import type { AnyValue } from './any-value.js';

/** One replica. A process that leaves and joins again is a new member, with a new id. */
export interface Member {
  readonly id: string;
  /** `host:port` of its process. */
  readonly address: string;
  /** Its `memberName`, which outlasts a restart, if it joined with one. */
  readonly name?: string;
  /** Its process's `zone`, if that has one. */
  readonly zone?: string;
  /** Its process's `site`, if that has one. */
  readonly site?: string;
}

/**
 * How a member came into a sticky group.
 * - `boot`: it was not registered.
 * - `reboot-with-state`, `reboot-without-state`: it was registered and is a new servant, whose data folder did or did
 * not hold the group.
 * - `merger`: it is the same servant, which was cut off and has kept its state.
 */
export type Arrival = 'boot' | 'reboot-without-state' | 'reboot-with-state' | 'merger';

/** A member of a sticky group, as it was when it was last in the view. */
export interface RegisteredMember extends Pick<Member, 'id' | 'address' | 'name'> {
  /** It is in this view. */
  readonly present: boolean;
  readonly arrival: Arrival;
}

/** Who is in the group, oldest first, as one member sees it. */
export interface View {
  /** Counts up from 1. Every member sees the same members under the same id. */
  readonly id: number;
  readonly members: readonly Member[];
  /** This member's index in `members`; -1 while a joiner replays the calls from before its first view. */
  readonly rank: number;
  /** Only in a sticky group: its members, and those that have failed and may come back. */
  readonly registered?: readonly RegisteredMember[];
}

/** A group's view and state value after one change, as a subscriber sees them. */
export interface GroupChange {
  readonly view: Pick<View, 'id' | 'members'>;
  /** The group's state value; null if it has none. */
  readonly state: AnyValue;
}
