import { NO_RESOURCES } from '../exceptions.js';
import { ALL, DEFAULT_TIMEOUT_MS, MAJORITY, ONE, type CallOptions, type CallStyle } from '../object/call-options.js';
import { encodeMetadata, type Metadata } from '../object/metadata.js';
import type { Operation } from '../object/operation.js';
import type { Member } from '../object/view.js';
import { decodeFailure, EVERYONE, Status, type Chain, type Replies } from '../protocol/client-messages.js';
import type { ClientInterceptorChain } from './client-interceptors.js';
import type { ReplyVoter } from './reply-voter.js';
import type { CallCompletion, RawReply } from './results.js';

export interface Invocation {
  readonly operation: Operation;
  readonly body: Uint8Array;
  readonly options: CallOptions;
  readonly chain: Chain;
  /** An idempotency key: ordered calls with the same key run once, whoever makes them. At most MAX_KEY_LENGTH long. */
  readonly key?: string;
  readonly metadata?: Metadata;
  /** Set if the call is put to a vote. */
  readonly voter?: () => ReplyVoter;
  /** Set if the call goes through interceptors. */
  readonly interceptors?: (completion: CallCompletion) => ClientInterceptorChain;
}

/** Holds a call until it settles. It is a session, or the reads of one kind. */
export interface CallQueue {
  add(call: Call): void;
  settled(call: Call): void;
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
  readonly queue: CallQueue;
  metadata: Uint8Array;
  /** The interceptors have not passed the call on yet. The call keeps its place in its queue meanwhile. */
  held: boolean;
  /** The call's position among all the calls that this caller has made to the group. */
  submitSeq = 0;
  /** The call's number in its session, or among the reads. It is 0 until the call is first sent. */
  number = 0;
  /** How many times the call was sent to a member that may have ordered it. */
  sends = 0;
  /** The caller has been given the result. A vote continues after that, to report dissent. */
  notified = false;
  settled = false;

  readonly #completion: CallCompletion;
  readonly #onSettled: (call: Call) => void;
  readonly #voter: ReplyVoter | undefined;
  /** The replies so far, by rank. A member counts once, however often the call is sent. */
  #answers: (RawReply & { readonly inherited: boolean })[] | undefined;

  constructor(
    invocation: Invocation,
    queue: CallQueue,
    now: number,
    completion: CallCompletion,
    onSettled: (call: Call) => void,
  ) {
    this.operation = invocation.operation;
    this.body = invocation.body;
    this.options = invocation.options;
    this.chain = invocation.chain;
    this.key = invocation.operation.readonly ? '' : (invocation.key ?? '');
    this.style = invocation.options.style ?? ONE;
    this.deadline = now + (invocation.options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    this.queue = queue;
    this.metadata = encodeMetadata(invocation.metadata);
    this.held = invocation.interceptors !== undefined;
    this.#voter = invocation.voter?.();
    this.#completion = completion;
    this.#onSettled = onSettled;
  }

  get bytes(): number {
    return this.body.length + this.metadata.length;
  }

  get wanted(): number {
    if (this.#voter || this.style === ALL || this.style === MAJORITY) return EVERYONE;
    return this.style === ONE ? 1 : this.style;
  }

  /** `members` is the newest view that the caller knows. */
  answer(from: Replies, status: number, body: Uint8Array, members: readonly Member[]): void {
    if (this.settled || status === Status.skipped) return;
    if (status === Status.refused) return this.fail(decodeFailure(body));
    const reply = { member: from.member, rank: from.rank, status, body, inherited: from.inherited };
    if (this.#voter) return this.#vote(this.#voter, reply, members);
    if (this.wanted === 1 && !reply.inherited) return this.#succeed([reply]);

    const answers = (this.#answers ??= []);
    const earlier = answers.findIndex(({ member }) => member.id === reply.member.id);
    if (earlier >= 0) answers.splice(earlier, 1);
    if ((answers.at(-1)?.rank ?? 0) <= reply.rank) answers.push(reply);
    else
      answers.splice(
        answers.findIndex(({ rank }) => rank > reply.rank),
        0,
        reply,
      );
    const enough = this.style === MAJORITY ? Math.floor(members.length / 2) + 1 : this.wanted;
    if (answers.length < members.length && (enough === EVERYONE || answers.length < enough)) return;
    const own = answers.filter(({ inherited }) => !inherited);
    if (enough !== EVERYONE && own.length >= enough) return this.#succeed(own);
    if (!members.every(({ id }) => answers.some(({ member }) => member.id === id))) return;
    if (this.wanted > 1) {
      const reason = `${this.operation.name} needs ${this.wanted} replies, but only ${own.length} could be collected`;
      return this.fail(new NO_RESOURCES(reason, 'yes'));
    }
    // If every member that ran the call is gone, use the reply that a newer member received with the state.
    this.#succeed(own.length > 0 ? own : [reply]);
  }

  /** A `readonly` call runs again each time that it is sent, and its replies must all come from one view. */
  forgetAnswers(): void {
    this.#answers = undefined;
    this.#voter?.reset();
  }

  fail(error: Error): void {
    this.#settle();
    if (this.#notify()) this.#completion.failed(error);
  }

  /** Ends the call without a result. */
  abandon(): void {
    this.#settle();
    if (this.#notify()) this.#completion.abandoned?.();
  }

  #vote(voter: ReplyVoter, reply: RawReply & { readonly inherited: boolean }, members: readonly Member[]): void {
    voter.count(reply, reply.inherited, members);
    const { majority, complete } = voter;
    if (complete) return majority ? this.#succeed(majority) : this.fail(voter.noMajority());
    if (majority && this.style !== ALL && this.#notify()) this.#completion.replied(majority);
  }

  #succeed(replies: RawReply[]): void {
    this.#settle();
    if (this.#notify()) this.#completion.replied(replies);
  }

  #notify(): boolean {
    if (this.notified) return false;
    return (this.notified = true);
  }

  #settle(): void {
    if (this.settled) return;
    this.settled = true;
    this.#onSettled(this);
  }
}
