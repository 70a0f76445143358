import { Queue } from '../async/queue.js';
import { TRANSIENT } from '../exceptions.js';
import { WINDOW_BYTES, WINDOW_CALLS } from '../limits.js';
import type { Member } from '../object/view.js';
import { Status, type Replies } from '../protocol/client-messages.js';
import { toBatches } from './batching.js';
import type { Call } from './call.js';
import type { MemberLink } from './member-link.js';

/** The calls that a caller would have to send again if it changed its contact. */
export interface InFlight {
  readonly bytes: number;
  /** The `submitSeq` of the oldest call, or Infinity if there is none. */
  readonly oldest: number;
}

/**
 * A caller's ordered calls to one group. They are numbered, and sent again under the same numbers until answered.
 * The group runs each number once, and in order.
 */
export class Session {
  /** The group assigns the id when it opens the session. */
  id: string | undefined;
  readonly #channel: number;
  #next: number;
  readonly #waiting = new Queue<Call>();
  /** In the order of their numbers. */
  readonly #sent = new Map<number, Call>();
  #sentBytes = 0;
  /** The number of the last call sent since the last `resend`. */
  #lastSent = 0;
  /** The highest number of a call that may change the state, and the highest that any reply has had. */
  #lastWrite = 0;
  #lastAnswered = 0;

  constructor(channel: number, id?: string, next = 1) {
    this.#channel = channel;
    this.id = id;
    this.#next = next;
  }

  get idle(): boolean {
    return this.#sent.size === 0 && this.#waiting.length === 0;
  }

  /**
   * Whether a call that the caller gave up on may still reach the group. The group skips that call only when it gets a
   * later call of the same session. Until a later call is answered, the session must stay open and reads must go
   * through it.
   */
  get inDoubt(): boolean {
    return this.#lastWrite > this.#lastAnswered;
  }

  /** The `submitSeq` of the oldest call whose caller has had no result. */
  get oldestSubmitSeq(): number {
    for (const call of this.#sent.values()) if (!call.notified) return call.submitSeq;
    return this.#waiting.at(0)?.submitSeq ?? Infinity;
  }

  get inFlight(): InFlight {
    const [oldest] = this.#sent.values();
    return { bytes: this.#sentBytes, oldest: oldest?.submitSeq ?? Infinity };
  }

  calls(): Call[] {
    return [...this.#sent.values(), ...this.#waiting.toArray()];
  }

  add(call: Call): void {
    this.#waiting.push(call);
  }

  settled(call: Call): void {
    if (this.#sent.get(call.number) === call) {
      this.#sent.delete(call.number);
      this.#sentBytes -= call.bytes;
    }
    while (this.#waiting.at(0)?.settled) this.#waiting.shift();
  }

  /** Drops calls that ended while they waited behind others. */
  purge(): void {
    for (const call of this.#waiting.drain()) if (!call.settled) this.#waiting.push(call);
  }

  /** Sends as many calls as the window allows, of those whose `submitSeq` is at most `limit`. */
  flush(link: MemberLink, limit = Infinity): void {
    if (this.id === undefined) return;
    const fresh: Call[] = [];
    while (this.#sent.size < WINDOW_CALLS && this.#sentBytes < WINDOW_BYTES) {
      const call = this.#waiting.at(0);
      if (!call || (!call.settled && (call.held || call.submitSeq > limit))) break;
      this.#waiting.shift();
      if (call.settled) continue;
      call.number = this.#next++;
      if (!call.operation.readonly) this.#lastWrite = call.number;
      this.#sent.set(call.number, call);
      this.#sentBytes += call.bytes;
      fresh.push(call);
    }
    this.#send(link, this.id, fresh);
  }

  resend(link: MemberLink): void {
    this.#lastSent = 0;
    if (this.id === undefined) return;
    const calls = [...this.#sent.values()];
    for (const call of calls) if (call.operation.readonly) call.forgetAnswers();
    this.#send(link, this.id, calls);
  }

  /** A read of several members takes only replies from view `viewId`. */
  onReplies(replies: Replies, viewId: number | undefined, members: readonly Member[]): void {
    const { first, statuses, bodies } = replies;
    this.#lastAnswered = Math.max(this.#lastAnswered, first + bodies.length - 1);
    bodies.forEach((body, index) => {
      const call = this.#sent.get(first + index);
      if (!call || (call.operation.readonly && call.wanted !== 1 && replies.viewId !== viewId)) return;
      call.answer(replies, statuses[index] ?? Status.skipped, body, members);
    });
  }

  /**
   * The session has expired in the group. A call that was sent only once and has just been refused did not run, so it
   * can start again in a new session. Any other sent write may have run, so it must never be sent again.
   */
  onEnded(first: number): void {
    const sent = [...this.#sent.values()];
    const safeToResend = (call: Call): boolean => call.operation.readonly || (call.number >= first && call.sends === 1);
    const waiting = [...sent.filter(safeToResend), ...this.#waiting.drain()];
    const doubtful = sent.filter((call) => !safeToResend(call));
    this.reset();
    for (const call of waiting) {
      call.sends = 0;
      call.forgetAnswers();
      this.#waiting.push(call);
    }
    for (const call of doubtful) {
      const reason = `the retry of ${call.operation.name} is too old: the group no longer remembers the call`;
      call.fail(new TRANSIENT(`${reason}, which may or may not have run`, 'maybe'));
    }
  }

  reset(): void {
    this.id = undefined;
    this.#sent.clear();
    this.#sentBytes = 0;
    this.#lastSent = this.#lastWrite = 0;
  }

  #send(link: MemberLink, session: string, calls: readonly Call[]): void {
    if (calls.length === 0) return;
    const [floor = this.#next] = this.#sent.keys();
    for (const call of calls) call.sends++;
    for (const batch of toBatches(calls)) {
      const after = this.#lastSent < floor ? 0 : this.#lastSent;
      link.send({ kind: 'calls', channel: this.#channel, session, floor, after, batch });
      this.#lastSent = batch.first + batch.bodies.length - 1;
    }
  }
}
