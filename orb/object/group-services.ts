import type { AnyValue } from './any-value.js';
import type { Member } from './view.js';

// What a servant sees of group services.

export const APPROVE = 'approve' as const;
/** Asks for one more phase. */
export const CONTINUE = 'continue' as const;
export const REJECT = 'reject' as const;

export type Choice = typeof APPROVE | typeof CONTINUE | typeof REJECT;
export type DefaultVote = typeof APPROVE | typeof REJECT;

export const PROTOCOL_KINDS = [
  'join',
  'leave',
  'failure',
  'expel',
  'state',
  'attributes',
  'broadcast',
  'source',
] as const;
export type ProtocolKind = (typeof PROTOCOL_KINDS)[number];

/** What the members of a group agree on, and a joiner must match. */
export interface GroupAttributes {
  /** A version number whose meaning the application defines. */
  readonly version?: number;
  readonly [name: string]: string | number | boolean | undefined;
}

/** What `$vote` returns. */
export type Vote =
  | Choice
  | {
      readonly vote: Choice;
      /**
       * The state value to propose from here on. If several members give one in a phase, the oldest member's is used.
       */
      readonly state?: AnyValue;
      /** Every member gets it with the next phase, or with the outcome. */
      readonly message?: AnyValue;
      /** The vote that counts for late and failed members, from this phase to the end of the protocol. */
      readonly defaultVote?: DefaultVote;
    };

export interface CountedVote {
  readonly member: Member;
  readonly vote: Choice;
  readonly message: AnyValue | undefined;
  /** Why the default vote was used, if it was. `threw` also covers a result that is not a `Vote`. */
  readonly defaulted: 'late' | 'gone' | 'threw' | undefined;
}

interface Protocol {
  /** Counts the group's protocols. */
  readonly id: number;
  readonly kind: ProtocolKind;
  /** Undefined where the group itself began the protocol. */
  readonly proposer: Member | undefined;
  /** The members that join, leave, have failed or are to be expelled. */
  readonly subjects: readonly Member[];
  /** What was broadcast, or the reason for an expulsion. */
  readonly message: AnyValue | undefined;
  /** Counts from 1. It is 0 in the outcome of a protocol that had no vote. */
  readonly phase: number;
  /** The votes of the last completed phase, oldest member first. */
  readonly votes: readonly CountedVote[];
  /** In a target group: the latest known state value of its source group, if the source has one. */
  readonly sourceState?: AnyValue;
}

/** One phase of a protocol, as it is put to a member. */
export interface Ballot extends Protocol {
  /** The state value and the attributes that approval would bring. */
  readonly state: AnyValue;
  readonly attributes: GroupAttributes;
  /** Fires if the phase ends while `$vote` is still at work. */
  readonly signal: AbortSignal;
}

/** How a protocol ended. It is the same on every member. */
export interface Outcome extends Protocol {
  readonly approved: boolean;
  /** Why the protocol was rejected, as text for people. */
  readonly reason: string | undefined;
  /** The approved members, the state value and the attributes from here on. */
  readonly members: readonly Member[];
  readonly state: AnyValue;
  readonly attributes: GroupAttributes;
}

export interface Announcement {
  /** `late`: it did not vote in time. `responsive`: it passes its checks again. */
  readonly kind: 'late' | 'unresponsive' | 'responsive';
  readonly members: readonly Member[];
  /** For people. */
  readonly reason: string;
}

/** The options of one proposal. The first three default to the group's policy. */
export interface ProposalOptions {
  /** Whether the members vote on it. */
  readonly vote?: boolean;
  readonly phaseTimeoutMs?: number;
  readonly defaultVote?: DefaultVote;
  /** How long to wait for the outcome. The protocol goes on regardless. 30,000 by default. */
  readonly timeoutMs?: number;
}

/** A rank in the view; an id, a name or an address; or the member itself. */
export type MemberChoice = number | string | Member;

/** A member's part in a group whose policy has `services`. */
export interface GroupServices {
  /**
   * The latest approved state value that this member knows, or null until one is set. Within an operation, it is the
   * value at that call's position in the order.
   */
  readonly state: AnyValue;
  readonly attributes: GroupAttributes;
  /** The approved members, oldest first. */
  readonly members: readonly Member[];
  setState(state: AnyValue, options?: ProposalOptions): Promise<Outcome>;
  /** Replaces all the attributes. */
  setAttributes(attributes: GroupAttributes, options?: ProposalOptions): Promise<Outcome>;
  broadcast(message: AnyValue, options?: ProposalOptions): Promise<Outcome>;
  expel(
    members: MemberChoice | readonly MemberChoice[],
    options?: ProposalOptions & { readonly reason?: string },
  ): Promise<Outcome>;
}
