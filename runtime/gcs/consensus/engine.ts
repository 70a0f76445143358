import type { Decision } from '../decision.js';
import type { Identity } from '../peers/peer-link.js';
import type { Port } from '../port.js';

export interface DeciderEvents {
  /** The one decision for this view, or a later one. It may be another member's. */
  decided(decision: Decision): void;
  /** Another member is further along with its own proposal. */
  outbid(rival: string): void;
  /** The engine answers, but refuses to record a view. Waiting will not help a joiner. */
  refused(reason: string): void;
  /** `ready` or `trouble` may have changed. */
  changed(): void;
}

export interface PlannedChange {
  readonly participants: readonly string[];
  readonly confirmedDead: readonly string[];
  /** The group stops unless the view changes, so the next view may be one that the engine has not recorded. */
  readonly urgent: boolean;
  /** An operator has said that the missing members are stopped. */
  readonly rescued: boolean;
}

/** Decides "the view after this one is that, and nothing else". */
export interface Decider {
  /** Why nothing can be decided now. */
  readonly problem?: string | undefined;
  /** The engine has lost this view. All the members should end it together while they can, which records the next. */
  readonly forgotten?: boolean;
  /** Whether these members may end the view by themselves. Those in `confirmedDead` are dead, and never voted against us. */
  permits(participants: readonly string[], confirmedDead: readonly string[]): boolean;
  /** Whether to flush now. A flush stops the group until the decision, so none should start without a hope of one. */
  ready?(change: PlannedChange): boolean;
  /** All the participants have flushed. A later proposal replaces an earlier one. */
  propose(decision: Decision, participants: readonly string[]): void;
  receive?(sender: string, frame: Uint8Array): void;
  stop(): void;
}

export interface Engine {
  /** The same in two processes only if they decide views in the same place. */
  readonly name: string;
  /** Before the first member of this process starts. */
  open?(self: Identity): Promise<void>;
  close?(): void;
  decider(port: Port, events: DeciderEvents): Decider;
}

/** More than half of the members that are not counted out, or exactly half with the oldest of them. */
export function isQuorum(port: Port, participants: readonly string[], confirmedDead: readonly string[]): boolean {
  const voters = port.view.members.filter(({ id }) => !confirmedDead.includes(id));
  const twice = 2 * participants.length;
  return twice > voters.length || (twice === voters.length && participants.includes(voters[0]?.id ?? ''));
}
