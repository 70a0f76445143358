import type { LayerDump } from '../../orb/object/layer-dump.js';
import type { Member } from '../../orb/object/view.js';
import type { FrameParts } from '../../orb/transport/framing.js';
import type { GroupMember, GroupView, MemberProfile, Resumption } from './view.js';

// The interface between group communication and the rest of the runtime.

/** A member that leaves only for now keeps its state, and restarts the group if it was the last member. */
export type Departure = 'for good' | 'for now';

/**
 * When a cast is delivered. `fifo`: after its sender's earlier casts. `causal`: also after every cast that any member
 * had delivered when this one was sent. `total`: also at the same position among all casts on every member.
 */
export type Ordering = 'total' | 'causal' | 'fifo';

/** A cast, at its position in the group's order. Every field is the same on every member. */
export interface Delivery {
  /** Counts up from 1, across views. In a weakly ordered group it has gaps, and rises only within each sender's casts. */
  readonly position: number;
  /** The group's time, which never goes back. See `GroupClock`. */
  readonly time: number;
  readonly sender: string;
  readonly payload: Uint8Array;
  /** Members may differ in which other weak casts they deliver before this one. */
  readonly weak?: boolean;
}

/** Why an endpoint ended. */
export interface Ending {
  /**
   * `left`: the member asked to leave. `excluded`: the others continued without it. `interrupted`: this attempt to join
   * failed, and another may work. `refused`: no attempt to join will work. `split-off`: the member has delivered every
   * cast that it held, and may continue as a separate partition.
   */
  readonly why: 'left' | 'excluded' | 'interrupted' | 'refused' | 'split-off';
  readonly reason: string;
  /** The members that continued, if known. */
  readonly members?: readonly Member[];
  /** The member had told the others that its disk was delaying the group. */
  readonly slowDisk?: boolean;
}

/** A durable member's log. The member acknowledges a cast or a view only after the log has synced it. */
export interface WriteAheadLog {
  /** The number of the write in progress, or 0, and how many bytes that write may have to wait for. */
  readonly progress: { readonly step: number; readonly bytes: number };
  hold(viewId: number, cast: Delivery): void;
  /** Discards the casts held beyond `cut`. Called before the remaining casts up to `cut` are delivered. */
  install(view: GroupView, cut: number): void;
  /** Records the joiner, if any, that the next view may contain. It could then continue without any current member. */
  expect(joiner: Member | undefined): void;
  /** Calls back, later and in order, once all of the above is on disk. Never calls back if the disk fails. */
  onSynced(callback: () => void): void;
}

/** What an endpoint asks of, and reports to, the layer above it. */
export interface Upcalls {
  readonly wal?: WriteAheadLog | undefined;
  /** When the others continue without this member, it splits off instead of being excluded. */
  readonly partitionable?: boolean;
  /** Every member of the view holds the cast by now. */
  deliver(delivery: Delivery): void;
  /** In order with the deliveries. A joiner's first view is the one that it catches up in, which does not contain it. */
  view(view: GroupView): void;
  /** Replaces `view` for a member that is leaving: reports the view that continues without it. */
  departing(view: GroupView): void;
  receive(sender: string, payload: Uint8Array): void;
  /** `blocked` or `congested` may have changed. */
  changed(): void;
  /** Whether the group would lose nothing with only these members. If not, no member is excluded for being slow. */
  canDoWithOnly(members: readonly Member[]): boolean;
  /** The reason to refuse a joiner, if there is one. */
  incompatibility(schema: string): string | undefined;
  /**
   * Called when a joiner's turn has come. Resolves with the reason to deny the joiner, if any. Returning undefined
   * admits the joiner at once. `over` fires when the joiner has entered the view, or has failed.
   */
  admit(joiner: Omit<GroupMember, 'since'>, over: AbortSignal): Promise<string | undefined> | undefined;
  /** At the sponsor: the endpoint now forwards every cast to the joiner, which needs a snapshot from some donor. */
  joinStarted(joiner: Omit<GroupMember, 'since'>): void;
  /** At the sponsor: the joiner has entered the view, or has failed. */
  joinEnded(joiner: string): void;
  /** The sponsor is alive, but busy with another joiner. */
  joinQueued(): void;
  /** The last upcall. */
  ended(ending: Ending): void;
}

/** Sends messages within the group. */
export interface GroupChannel {
  readonly self: Member;
  /** The ordering that the group guarantees. Only a totally ordered group has a sequencer. */
  readonly ordering: Ordering;
  /** Why the member cannot serve, when it is cut off from too many of the others. */
  readonly blocked: string | undefined;
  /** This member has as many undelivered casts as it should. Further casts should wait. */
  readonly congested: boolean;
  /** The last position that this member has received, and the last that it has delivered. */
  readonly positions: { readonly held: number; readonly stable: number };
  /** The group's time, as this member would stamp a cast now. It keeps running after the member has ended. */
  readonly time: number;
  /**
   * Multicasts to the current view. Either all members deliver the cast, or none does and a view change follows.
   * Members that are not waiting for a lazy cast may deliver it a moment late. `ordering` is the weakest that will do,
   * and defaults to `total`. In a weakly ordered group, `total` costs one cast from every member.
   */
  cast(payload: Uint8Array, lazy: boolean, ordering?: Ordering): void;
  /** Sends to one member or joiner, in order. If a message between two members is lost, a view change follows. */
  send(receiver: string, payload: FrameParts): void;
  /** The bytes that are queued in this process for the receiver's process. */
  unsent(receiver: string): number;
  /** Calls back, in order with the deliveries, once this member has delivered all that any member has delivered now. */
  whenCurrent(callback: () => void): void;
}

/** Enters and leaves the group. */
export interface JoinControl {
  /** Starts the group, with this as its only member. */
  bootstrap(viewId: number, past?: Resumption): void;
  /** Starts to join the group that has this current view. `sponsor` brings this member in, and picks its donor. */
  join(viewId: number, members: readonly Member[], sponsor: string): void;
  /** Asks for a place in the view. For a joiner that has the state and has caught up. */
  enter(): void;
  /** Refuses a joiner that this member sponsors. The joiner does not try again. */
  refuse(joiner: string, reason: string): void;
  leave(departure: Departure): void;
  /** Stops without the upcall `ended`. The current step may still make other upcalls. The other members see a crash. */
  stop(): void;
}

/** Changes who counts as a member, beyond ordinary joins, leaves and failures. */
export interface Reconfiguration {
  /** Delivers every cast that this member holds, and then ends it. The other members see a crash. */
  splitOff(reason: string, toward?: readonly Member[]): void;
  /** Asks for a view in which these absent members are no longer registered. */
  unregister(members: readonly string[]): void;
  /**
   * Removes the unreachable members from the quorum, because an operator says that they are gone for good. The next
   * view gets an id above `lastViewId`, the last that they are known to have reached, so that it replaces their view
   * in the group's record.
   */
  giveUpOnMissing(lastViewId: number): void;
}

export interface Diagnostics {
  /** The state of each layer, top first. */
  dump(): LayerDump[];
}

/**
 * One member of one group. After the member has ended, every method does nothing.
 *
 * An endpoint is never re-entered. Any method may be called at any time, also from an upcall, and none makes an upcall
 * before it returns: the endpoint queues the commands, and runs them in order once the current step has ended.
 */
export interface Endpoint extends GroupChannel, JoinControl, Reconfiguration, Diagnostics {}

export interface Toolkit {
  /** The endpoint makes no upcall before `bootstrap` or `join`. Its log lines carry `groupName`, or else the id. */
  open(groupId: string, profile: MemberProfile, upcalls: Upcalls, groupName?: string): Endpoint;
}
