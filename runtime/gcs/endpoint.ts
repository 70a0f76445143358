import type { Labels } from '../../orb/object/labels.js';
import type { LayerDump } from '../../orb/object/layer-dump.js';
import type { Member } from '../../orb/object/view.js';
import type { FrameParts } from '../../orb/transport/framing.js';
import type { Quorum } from './quorum.js';
import type { Registration } from './register.js';

// All that GroupBOA sees of a group toolkit.

/** What a member says of itself when it founds or joins. */
export interface MemberProfile {
  /** The toolkit does not look inside. */
  readonly attributes: string;
  readonly labels: Labels;
}

export interface GroupMember extends Pick<Member, 'id' | 'address'>, MemberProfile {
  /** The id of the first view that held it. */
  readonly since: number;
  /** It has an archive. */
  readonly durable: boolean;
}

export interface GroupView {
  readonly id: number;
  /** New each time that the group is founded, also from an archive. See `historyOf`. */
  readonly epoch: string;
  /** Oldest first. */
  readonly members: readonly GroupMember[];
  /** Empty unless the group is sticky. */
  readonly registered?: readonly Registration[];
  /** Only with the policy `majorityOf`. */
  readonly quorum?: Quorum | undefined;
  /** The group went on without members that may have got further, so it may have lost calls that had run. */
  readonly forced?: boolean | undefined;
  /** The ids that the last rescue of a live member passed over. They are those of views that were given up. */
  readonly skipped?: { readonly first: number; readonly last: number } | undefined;
  /** The group's time jumps forward by this much, which does not count as time that has passed. */
  readonly timeStep?: number | undefined;
  /** For people: why the view before it ended, and the addresses of the members that failed. */
  readonly cause?: { readonly reason: string; readonly lost: readonly string[] };
}

/** A member that leaves only for now keeps its state, and starts the group again if it was the last. */
export type Departure = 'for good' | 'for now';

/** A lineage that was founded from an archive goes on with that one's history, and says from which view. */
export function epochOf(founder: string, past: RecoveryPoint | undefined): string {
  return past ? `${past.history}/${past.viewId}/${founder}` : founder;
}

export function historyOf(epoch: string): string {
  return epoch.split('/', 1).join();
}

/** The last view of earlier lineages whose calls this one has. */
export function parentViewOf(epoch: string): number {
  return Number(epoch.split('/')[1] ?? 0);
}

/** Where an archive or a side ends. */
export interface RecoveryPoint extends Pick<GroupView, 'quorum' | 'skipped'> {
  readonly history: string;
  readonly viewId: number;
  readonly position: number;
  readonly time: number;
}

/** How a group goes on from an archive, or from a side that it was part of. */
export interface Resumption extends RecoveryPoint {
  /** An operator has given up on the other members. */
  readonly rescued?: boolean;
  /** The time that it goes on at, unless that is before `time`. */
  readonly now: number;
}

/**
 * `fifo`: after its sender's earlier casts. `causal`: also after every cast that any member had been given when it was
 * made. `total`: also at the same place among all casts on every member.
 */
export type Ordering = 'total' | 'causal' | 'fifo';

/** A cast, at its place in the group's order. All of it is the same on every member. */
export interface Delivery {
  /** Counts up from 1, across views. In a group with no orderer it has gaps, and rises only in each sender's casts. */
  readonly position: number;
  /** The group's time, which never goes back. See `GroupClock`. */
  readonly time: number;
  readonly sender: string;
  readonly payload: Uint8Array;
  /** Members may differ in which other loose casts they are given before it. */
  readonly weak?: boolean;
}

export interface Ending {
  /**
   * `left`: it asked to. `excluded`: the others went on without it. `interrupted`: this attempt to join failed, and
   * another may work. `refused`: none will. `seceded`: it was given all that it held, and may go on apart.
   */
  readonly why: 'left' | 'excluded' | 'interrupted' | 'refused' | 'seceded';
  readonly reason: string;
  /** The members that went on, if known. */
  readonly members?: readonly Member[];
  /** It had told the others that its disk was holding the group up. */
  readonly slowDisk?: boolean;
}

/** A durable member's disk. The member counts as holding a cast, or as being in a view, only once that is safe there. */
export interface WriteAheadLog {
  /** The number of the write that the disk is busy with, or 0, and how many bytes that write may have to wait for. */
  readonly progress: { readonly step: number; readonly bytes: number };
  hold(viewId: number, cast: Delivery): void;
  /** What was held beyond `cut` is void. This comes before the deliveries up to `cut` that are still to be made. */
  install(view: GroupView, cut: number): void;
  /** The next view may hold this joiner, which could then go on without any member of this one; or none. */
  expect(joiner: Member | undefined): void;
  /** Calls back, later and in order, once all of the above is on disk. Never, if the disk fails. */
  onSynced(callback: () => void): void;
}

export interface Upcalls {
  readonly wal?: WriteAheadLog | undefined;
  /** When the others go on without this member, it secedes. */
  readonly partitionable?: boolean;
  /** Every member of the view holds the cast by now. */
  deliver(delivery: Delivery): void;
  /** In order with the deliveries. A joiner's first view is the one that it catches up in, and does not hold it. */
  view(view: GroupView): void;
  /** In place of `view`, for a member that is leaving: the view that goes on without it. */
  departing(view: GroupView): void;
  receive(sender: string, payload: Uint8Array): void;
  /** `blocked` or `congested` may have changed. */
  changed(): void;
  /** Whether the group loses nothing by keeping to these members. If it would, nobody is left out for being slow. */
  canDoWithOnly(members: readonly Member[]): boolean;
  /** The reason to refuse a joiner, if there is one. */
  incompatibility(attributes: string): string | undefined;
  /**
   * When a joiner's turn has come. Resolves with the reason to deny it, if any. Undefined grants it at once. `over`
   * fires when the joiner has entered the view, or has failed.
   */
  admit(joiner: Omit<GroupMember, 'since'>, over: AbortSignal): Promise<string | undefined> | undefined;
  /** The joiner needs the state. It gets every delivery after this point from the toolkit. */
  donate(joiner: Omit<GroupMember, 'since'>): void;
  /** The joiner has entered the view, or has failed. */
  donationEnded(joiner: string): void;
  /** The sponsor is alive, but busy with another joiner. */
  joinQueued(): void;
  /** The last upcall. */
  ended(ending: Ending): void;
}

/** One member of one group. After it has ended, every method does nothing. */
export interface Endpoint {
  readonly self: Member;
  /** What the group's calls are promised. Unless that is `total`, it has no orderer. */
  readonly ordering: Ordering;
  /** Why the member cannot serve, when it is cut off from too many of the others. */
  readonly blocked: string | undefined;
  /** Enough of this member's casts are on their way; more should wait. */
  readonly congested: boolean;
  /** The last position that this member has received, and the last that it has been given. */
  readonly positions: { readonly held: number; readonly stable: number };
  /** The group's time, as this member would give it to a cast now. It runs on after the member has ended. */
  readonly time: number;
  /** What each layer says of itself, top first. */
  dump(): LayerDump[];
  /** Starts the group, with this as its only member. */
  bootstrap(viewId: number, past?: Resumption): void;
  /** Starts to join the group whose current view this is. The state comes from `sponsor`. */
  join(viewId: number, members: readonly Member[], sponsor: string): void;
  /**
   * Delivered to all members in the current view, or else to none, and then a view change follows. Members that are
   * not waiting for a lazy cast may get it a moment late. `ordering` is the least that will do, and `total` unless
   * given. With no orderer, `total` costs a cast by every member.
   */
  cast(payload: Uint8Array, lazy: boolean, ordering?: Ordering): void;
  /** To a member or a joiner, in order. If it is lost between two members, a view change follows. */
  send(receiver: string, payload: FrameParts): void;
  /** The bytes that wait in this process to go to that member's. */
  unsent(receiver: string): number;
  /**
   * Calls back, in order with the deliveries, once this member has been given every cast that any member had been
   * given by now.
   */
  whenCurrent(callback: () => void): void;
  /** For a joiner that has the state and has caught up. */
  enter(): void;
  /** Ends a joiner's attempt for good. */
  refuse(joiner: string, reason: string): void;
  /**
   * Counts out the members that are out of touch, on an operator's word that they are gone for good. The next view gets
   * an id above the last that they are known to have reached, or it would not replace theirs in the group's record.
   */
  giveUpOnMissing(lastViewId: number): void;
  /** Asks for a view in which these absent members are no longer registered. */
  unregister(members: readonly string[]): void;
  /** Ends the member at once, after delivering all that it holds. The others see it as a crash. */
  splitOff(reason: string, toward?: readonly Member[]): void;
  leave(departure: Departure): void;
  /** Stops at once, with no upcall. The others see it as a crash. */
  stop(): void;
}

export interface Toolkit {
  /** The endpoint makes no upcall before `found` or `join`. */
  open(groupId: string, profile: MemberProfile, upcalls: Upcalls): Endpoint;
}
