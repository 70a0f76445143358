import type { Decision } from '../decision.js';
import type { Identity } from '../peers/peer-link.js';
import type { Port } from '../port.js';

export interface DeciderEvents {
  /**
   * Reports the one decision that ends this view, or the decision of a later view. Another member may have proposed it.
   */
  decided(decision: Decision): void;
  /** Another member is further along with its own proposal. */
  outbid(rival: string): void;
  /** The engine answers, but refuses to record a view. A joiner gains nothing by waiting. */
  refused(reason: string): void;
  /** `ready` or `problem` may have changed. */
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

/** Chooses exactly one successor for one view. */
export interface Decider {
  /** Why nothing can be decided now. */
  readonly problem?: string | undefined;
  /**
   * The engine has lost its record of this view. The members should end the view while all are reachable, which records
   * the next view.
   */
  readonly forgotten?: boolean;
  /**
   * Whether these members may end the view by themselves. The members in `confirmedDead` are dead, and never helped to
   * exclude this member.
   */
  permits(participants: readonly string[], confirmedDead: readonly string[]): boolean;
  /**
   * Whether to flush now. A flush stops the group until the decision, so no flush should start unless a decision is
   * possible.
   */
  ready?(change: PlannedChange): boolean;
  /** All the participants have flushed. A later proposal replaces an earlier one. */
  propose(decision: Decision, participants: readonly string[]): void;
  receive?(sender: string, frame: Uint8Array): void;
  stop(): void;
}

export interface Engine {
  /** Two processes have the same name only if they use the same engine to decide views. */
  readonly name: string;
  /** Called before the first member of this process starts. */
  open?(self: Identity): Promise<void>;
  close?(): void;
  decider(port: Port, events: DeciderEvents): Decider;
}

/**
 * Whether the participants are more than half of the members that are not confirmed dead, or exactly half including the
 * oldest of those members.
 */
export function isQuorum(port: Port, participants: readonly string[], confirmedDead: readonly string[]): boolean {
  const voters = port.view.members.filter(({ id }) => !confirmedDead.includes(id));
  const twice = 2 * participants.length;
  return twice > voters.length || (twice === voters.length && participants.includes(voters[0]?.id ?? ''));
}
