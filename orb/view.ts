/** One replica. A process that leaves and joins again is a new member, with a new id. */
export interface Member {
  readonly id: string;
  /** `host:port` of its process. */
  readonly address: string;
  /** Its `memberName`, which outlasts a restart, if it joined with one. */
  readonly name?: string;
  /** Its process's `zone`, if that has one. */
  readonly zone?: string;
}

/** Who is in the group, oldest first, as one member sees it. */
export interface View {
  /** Counts up from 1. Every member sees the same members under the same id. */
  readonly id: number;
  readonly members: readonly Member[];
  /** This member's index in `members`; -1 while a joiner replays the calls from before its first view. */
  readonly rank: number;
}
