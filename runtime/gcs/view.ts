import type { Labels } from '../../orb/object/labels.js';
import type { Arrival, Member } from '../../orb/object/view.js';
import { address, bool, list, message, oneOf, safeInt, text, uint32, type Decoded } from '../../orb/wire/message.js';

/** What a member announces about itself when it bootstraps or joins a group. */
export interface MemberProfile {
  /** The interface that the member was compiled with. It is opaque to group communication. */
  readonly schema: string;
  readonly labels: Labels;
}

export interface GroupMember extends Pick<Member, 'id' | 'address'>, MemberProfile {
  /** The id of the first view that contained this member. */
  readonly since: number;
  /** The member has a write-ahead log. */
  readonly durable: boolean;
}

/** One registered member of a sticky group, as of the last time that it was in the group. */
export const registration = message({
  id: [1, text],
  address: [2, address],
  /** Empty if the member has no name. */
  name: [3, text],
  since: [4, safeInt],
  arrival: [5, oneOf<Arrival>('boot', 'reboot-without-state', 'reboot-with-state', 'merger')],
  /**
   * `struck` means unregistered. The entry is kept for a while, so that a partition which has not learned of it cannot
   * register the member again.
   */
  presence: [6, oneOf('present', 'absent', 'struck')],
});
export type Registration = Decoded<typeof registration>;

/** The voters of a group with the policy `majorityOf`. The rules are in quorum.ts. */
export const wireQuorum = message({
  /** The policy's `majorityOf`. */
  size: [1, uint32],
  /** Folder ids. The folders that have been absent for longest come first. */
  voters: [2, list(text)],
  /** The ids of the first and the last view of the latest unbroken run of quorate views. */
  firstQuorate: [3, safeInt],
  lastQuorate: [4, safeInt],
  /**
   * No view has been quorate since the group was bootstrapped or rescued, so the voters are simply the members'
   * folders.
   */
  forming: [5, bool],
  /** The id of the view that the last rescue made, or 0, and the `lastQuorate` that the rescue continued from. */
  rescuedIn: [6, safeInt],
  rescuedFrom: [7, safeInt],
});
export type Quorum = Decoded<typeof wireQuorum>;

export interface GroupView {
  readonly id: number;
  /** Changes each time that the group is bootstrapped, also from a write-ahead log. See `historyOf`. */
  readonly epoch: string;
  /** Oldest first. */
  readonly members: readonly GroupMember[];
  /** Empty unless the group is sticky. */
  readonly registered?: readonly Registration[];
  /** Only with the policy `majorityOf`. */
  readonly quorum?: Quorum | undefined;
  /** The group continued without members that may have been further ahead, so it may have lost calls that had run. */
  readonly forced?: boolean | undefined;
  /** The view ids that the last rescue of a live member skipped. They belong to views that the rescue abandoned. */
  readonly skipped?: { readonly first: number; readonly last: number } | undefined;
  /** The group's time jumps forward by this much. The jump does not count as elapsed time. */
  readonly timeStep?: number | undefined;
  /** For operators: why the previous view ended, and the addresses of the members that failed. */
  readonly cause?: { readonly reason: string; readonly lost: readonly string[] };
}

/** Where a write-ahead log or a partition ends. */
export interface RecoveryPoint extends Pick<GroupView, 'quorum' | 'skipped'> {
  readonly history: string;
  readonly viewId: number;
  readonly position: number;
  readonly time: number;
}

/** How a group resumes from a write-ahead log, or from the state of a partition. */
export interface Resumption extends RecoveryPoint {
  /** An operator has given up on the other members. */
  readonly rescued?: boolean;
  /** The group's time resumes at this value, or at `time` if that is later. */
  readonly now: number;
}

/** Names a new epoch. An epoch that resumes from a recovery point keeps its history, and records its last view. */
export function epochOf(founder: string, past: RecoveryPoint | undefined): string {
  return past ? `${past.history}/${past.viewId}/${founder}` : founder;
}

/** The name that an epoch shares with all the epochs that it resumes from. */
export function historyOf(epoch: string): string {
  return epoch.split('/', 1).join();
}

/** The last view of earlier epochs whose calls this epoch includes. */
export function parentViewOf(epoch: string): number {
  return Number(epoch.split('/')[1] ?? 0);
}
