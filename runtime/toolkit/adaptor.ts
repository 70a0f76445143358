import type { FrameParts } from '../../orb/link/framing.js';
import type { Member } from '../../orb/view.js';

// All that GroupBOA sees of a group toolkit.

export interface GroupMember extends Member {
  /** The id of the first view that held it. */
  readonly since: number;
  /** What the member said of itself when it joined. The toolkit does not look inside. */
  readonly attributes: string;
}

export interface GroupView {
  readonly id: number;
  /** The id of the founder. A group that starts anew after all its members have died has a new lineage. */
  readonly lineage: string;
  /** Oldest first. */
  readonly members: readonly GroupMember[];
}

/** A cast, at its place in the group's order. */
export interface Delivery {
  /** Counts up from 1, across views. */
  readonly position: number;
  /** The orderer's wall clock. It never goes back. */
  readonly time: number;
  readonly sender: string;
  readonly payload: Uint8Array;
}

export interface Ending {
  /**
   * `left`: it asked to. `excluded`: the others went on without it. `interrupted`: this attempt to join failed, and
   * another may work. `refused`: none will.
   */
  readonly why: 'left' | 'excluded' | 'interrupted' | 'refused';
  readonly reason: string;
  /** The members that went on, if known. */
  readonly members?: readonly Member[];
}

export interface Upcalls {
  /** Every member of the view holds the cast by now. */
  deliver(delivery: Delivery): void;
  /** In order with the deliveries. A joiner's first view is the one that it catches up in, and does not hold it. */
  view(view: GroupView): void;
  receive(sender: string, payload: Uint8Array): void;
  /** `blocked` or `congested` may have changed. */
  changed(): void;
  /** The reason to refuse a joiner, if there is one. */
  screen(attributes: string): string | undefined;
  /** The joiner needs the state. It gets every delivery after this point from the toolkit. */
  donate(joiner: Omit<GroupMember, 'since'>): void;
  /** The joiner has entered the view, or has failed. */
  donationEnded(joiner: string): void;
  /** The sponsor is alive, but busy with another joiner. */
  queued(): void;
  /** The last upcall. */
  ended(ending: Ending): void;
}

/** One member of one group. After it has ended, every method does nothing. */
export interface Endpoint {
  readonly self: Member;
  /** Why the member cannot serve, when it is cut off from too many of the others. */
  readonly blocked: string | undefined;
  /** Enough of this member's casts are on their way; more should wait. */
  readonly congested: boolean;
  /** Starts the group, with this as its only member. */
  found(viewId: number): void;
  /** Starts to join the group whose current view this is. The state comes from `sponsor`. */
  join(viewId: number, members: readonly Member[], sponsor: string): void;
  /**
   * Delivered to all members in the current view, or else to none, and then a view change follows. Members that are
   * not waiting for a lazy cast may get it a moment late.
   */
  cast(payload: Uint8Array, lazy: boolean): void;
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
  leave(): void;
  /** Stops at once, with no upcall. The others see it as a crash. */
  stop(): void;
}

export interface Toolkit {
  /** The endpoint makes no upcall before `found` or `join`. */
  open(groupId: string, attributes: string, upcalls: Upcalls): Endpoint;
}
