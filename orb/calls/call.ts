import { ALL, DEFAULT_TIMEOUT_MS, MAJORITY, ONE, type CallOptions, type CallStyle } from '../call-options.js';
import { NO_RESOURCES } from '../exceptions.js';
import type { Operation } from '../operation.js';
import type { Member } from '../view.js';
import { decodeFailure, EVERYONE, Status, type Chain, type Replies } from './protocol.js';

/** One member's reply, not yet decoded. */
export interface RawReply {
  readonly member: Member;
  readonly rank: number;
  readonly status: number;
  readonly body: Uint8Array;
}

export interface Invocation {
  readonly operation: Operation;
  readonly body: Uint8Array;
  readonly options: CallOptions;
  readonly chain: Chain;
  /** Ordered calls with the same key run once, whoever makes them. At most MAX_KEY_LENGTH long. */
  readonly key?: string;
}

/** Told exactly once how a call ended. */
export interface Outcome {
  /** At least one reply, by rank. */
  replied(replies: RawReply[]): void;
  failed(error: Error): void;
}

/** A call from the moment that it is made until enough members have replied. */
export class Call {
  readonly operation: Operation;
  readonly body: Uint8Array;
  readonly options: CallOptions;
  readonly chain: Chain;
  readonly key: string;
  readonly style: CallStyle;
  readonly deadline: number;
  /** Its number in its session, or among the reads. */
  number = 0;
  /** How often it went to a member that may have ordered it. */
  sends = 0;
  settled = false;

  readonly #outcome: Outcome;
  readonly #onSettled: (call: Call) => void;
  /** By member id, so that a member counts once however often the call is sent. */
  #answers: Map<string, RawReply & { readonly inherited: boolean }> | undefined;

  constructor(invocation: Invocation, now: number, outcome: Outcome, onSettled: (call: Call) => void) {
    this.operation = invocation.operation;
    this.body = invocation.body;
    this.options = invocation.options;
    this.chain = invocation.chain;
    this.key = invocation.operation.readonly ? '' : (invocation.key ?? '');
    this.style = invocation.options.style ?? ONE;
    this.deadline = now + (invocation.options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    this.#outcome = outcome;
    this.#onSettled = onSettled;
  }

  get wanted(): number {
    if (this.style === ALL || this.style === MAJORITY) return EVERYONE;
    return this.style === ONE ? 1 : this.style;
  }

  /** `members` is the newest view that the caller knows. */
  answer(from: Replies, status: number, body: Uint8Array, members: readonly Member[]): void {
    if (this.settled || status === Status.skipped) return;
    if (status === Status.refused) return this.fail(decodeFailure(body));
    const reply = { member: from.member, rank: from.rank, status, body, inherited: from.inherited };
    if (this.wanted === 1 && !reply.inherited) return this.#succeed([reply]);

    const answers = (this.#answers ??= new Map<string, typeof reply>());
    answers.set(reply.member.id, reply);
    const own = [...answers.values()].filter(({ inherited }) => !inherited).sort((a, b) => a.rank - b.rank);
    const enough = this.style === MAJORITY ? Math.floor(members.length / 2) + 1 : this.wanted;
    if (enough !== EVERYONE && own.length >= enough) return this.#succeed(own);
    if (!members.every(({ id }) => answers.has(id))) return;
    if (this.wanted > 1) {
      const reason = `${this.operation.name} needs ${this.wanted} replies, but only ${own.length} could be collected`;
      return this.fail(new NO_RESOURCES(reason, 'yes'));
    }
    // When every member that ran the call is gone, the reply that moved with the state stands in for them.
    this.#succeed(own.length > 0 ? own : [reply]);
  }

  /** A `readonly` call runs anew each time it is sent, and its replies must all come from one view. */
  forgetAnswers(): void {
    this.#answers = undefined;
  }

  fail(error: Error): void {
    if (this.#settle()) this.#outcome.failed(error);
  }

  /** Ends the call with no outcome. */
  abandon(): void {
    this.#settle();
  }

  #succeed(replies: RawReply[]): void {
    if (this.#settle()) this.#outcome.replied(replies);
  }

  #settle(): boolean {
    if (this.settled) return false;
    this.settled = true;
    this.#onSettled(this);
    return true;
  }
}
