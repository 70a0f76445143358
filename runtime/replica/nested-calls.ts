import { Queue } from '../../orb/async/queue.js';
import type { Invocation } from '../../orb/client/call.js';
import type { GroupTarget } from '../../orb/client/group-target.js';
import type { CallCompletion, RawReply } from '../../orb/client/results.js';
import type { Clock, Timer } from '../../orb/environment/environment.js';
import {
  MARSHAL,
  messageOf,
  SystemException,
  systemException,
  TIMEOUT,
  TRANSIENT,
  UNKNOWN,
} from '../../orb/exceptions.js';
import { MAX_VALUE_BYTES } from '../../orb/limits.js';
import { DEFAULT_TIMEOUT_MS } from '../../orb/object/call-options.js';
import { decodeFailure, encodeFailure } from '../../orb/protocol/client-messages.js';
import type { OfKind } from '../../orb/wire/message.js';
import { groupLabel, type CallFrame } from './call-frame.js';
import { NOTHING } from './call-result.js';
import { casts, type Cast, type StateRecord } from './protocol.js';

type OutcomeCast = OfKind<Cast, 'outcome'>;
/** Identifies a nested call: the outer call's position and index, and how many nested calls it had made by then. */
type CallSite = Pick<OutcomeCast, 'position' | 'index' | 'step'>;

interface NestedCall extends CallSite {
  readonly frame: CallFrame;
  readonly target: GroupTarget;
  readonly invocation: Invocation;
  readonly outcome: CallCompletion;
  /** This replica has started to make the call. */
  begun?: true;
  /** What this replica has cast for the call. It is cast again if the view ends before its delivery. */
  cast?: Cast;
  timer?: Timer;
}

/** This group's session with another group. */
interface GroupSession {
  readonly id: string;
  /** Calls that were ordered after this position need a new session. */
  validThrough: number;
  /** This replica knows that no abandoned call can still run in the session. */
  settled: boolean;
}

const MAX_SESSIONS = 4096;
/** Long enough for rank 0 to be replaced, and for its successor to report. */
const GRACE_MS = 10_000;

/**
 * Makes nested calls under active replication.
 *
 * Guarantee: when every replica calls another group while serving one call, that group runs the call once, and every
 * replica gets the same result.
 *
 * Rank 0 makes the call, in a session that belongs to the group, and casts the outcome. Every replica, rank 0 included,
 * takes the result from that cast. A new rank 0 repeats a pending call under the same number. Calls are made one at a
 * time, so that their results reach each servant in the same order.
 */
export class SharedSessionCalls {
  /** The size of the delivered outcomes that this replica's servant has not reached yet. */
  backlogBytes = 0;
  readonly #clock: Clock;
  readonly #cast: (payload: Uint8Array) => void;
  /** Replicated: the session with each other group, and the last call number used in any of them. */
  #sessions = new Map<string, GroupSession>();
  #lastNumber = 0;
  /** Calls up to this position may have made nested calls in a part of the group's history that was lost. */
  #forcedAt = 0;
  readonly #waiting = new Queue<NestedCall>();
  /** Outcomes that were delivered before this replica's servant made their calls. */
  readonly #delivered = new Queue<OutcomeCast>();
  #completing = false;
  #isRankZero = false;
  /** Why no more outcomes will be delivered, and what to do if the servant needs one. */
  #closed: { readonly reason: string; readonly onNeeded: () => void } | undefined;

  constructor(clock: Clock, cast: (payload: Uint8Array) => void) {
    this.#clock = clock;
    this.#cast = cast;
  }

  readonly shareCall = (
    frame: CallFrame,
    target: GroupTarget,
    invocation: Invocation,
    outcome: CallCompletion,
  ): void => {
    const callSite = { position: frame.invocationContext.position, index: frame.index, step: frame.steps };
    this.#waiting.push({ ...callSite, frame, target, invocation, outcome });
    this.#advance();
  };

  /** Called on delivery, and not through the executor, since the running call may be waiting for this cast. */
  onCast(cast: OfKind<Cast, 'session' | 'outcome'>): void {
    if (cast.kind === 'outcome') {
      this.#lastNumber = Math.max(this.#lastNumber, cast.number);
      this.#delivered.push(cast);
      this.backlogBytes += sizeOf(cast.replies);
    } else {
      this.#useSession(cast.groupId, sessionOf(cast.session));
      const call = this.#waiting.at(0);
      if (call?.cast?.kind === 'session' && call.cast.session === cast.session) call.begun = call.cast = undefined;
    }
    this.#advance();
  }

  onView(isRankZero: boolean): void {
    this.#isRankZero = isRankZero;
    const { cast } = this.#waiting.at(0) ?? {};
    if (cast) this.#cast(casts.encode(cast));
    this.#advance();
  }

  /**
   * After `position` the group has resumed from a data folder, or was `forced` to go on. It may have lost calls that
   * used later numbers, and the called groups would reply to those numbers from their client tables.
   */
  onDiscontinuity(position: number, forced: boolean): void {
    for (const session of this.#sessions.values()) session.validThrough = Math.min(session.validThrough, position);
    if (forced) this.#forcedAt = position;
  }

  /** Drops outcomes that no call of this replica asked for. */
  onFinished(position: number): void {
    while ((this.#delivered.at(0)?.position ?? Infinity) <= position) this.#dropOldest();
  }

  close(reason: string, onNeeded: () => void): void {
    this.#closed = { reason, onNeeded };
    this.#advance();
  }

  save(): StateRecord {
    const valid = [...this.#sessions].filter(([, { validThrough }]) => validThrough === Infinity);
    const sessions = valid.map(([groupId, { id }]) => ({ groupId, session: id }));
    return { kind: 'nestedCalls', lastNumber: this.#lastNumber, sessions };
  }

  /** Sessions that were delivered during the state transfer are newer than those in the snapshot, so they win. */
  load({ lastNumber, sessions }: OfKind<StateRecord, 'nestedCalls'>): void {
    const newer = this.#sessions;
    this.#sessions = new Map(sessions.map(({ groupId, session }) => [groupId, sessionOf(session)]));
    for (const [groupId, session] of newer) this.#useSession(groupId, session);
    this.#lastNumber = Math.max(this.#lastNumber, lastNumber);
  }

  #useSession(groupId: string, session: GroupSession): void {
    this.#sessions.delete(groupId);
    this.#sessions.set(groupId, session);
    const [oldest] = this.#sessions.keys();
    if (this.#sessions.size > MAX_SESSIONS && oldest !== undefined) this.#sessions.delete(oldest);
  }

  #dropOldest(): void {
    this.backlogBytes -= sizeOf(this.#delivered.shift()?.replies ?? []);
  }

  #advance(): void {
    const call = this.#waiting.at(0);
    if (!call || this.#completing) return;
    while (compare(this.#delivered.at(0) ?? call, call) < 0) this.#dropOldest();
    const delivered = this.#delivered.at(0);
    if (delivered && compare(delivered, call) === 0) {
      return this.#complete(
        call,
        delivered.replies.length > 0 ? [...delivered.replies] : decodeFailure(delivered.failure),
      );
    }
    if (this.#closed) {
      this.#closed.onNeeded();
      return this.#complete(call, new TRANSIENT(this.#closed.reason, 'maybe'));
    }
    const { operation, options } = call.invocation;
    call.timer ??= this.#clock.after((options.timeoutMs ?? DEFAULT_TIMEOUT_MS) + GRACE_MS, () => {
      const reason =
        `a member of ${groupLabel(call.frame.invocationContext.group)} called ${operation.name} on ` +
        `${call.target.client.label}, but the member of rank 0 did not; ` +
        'make the servant deterministic, so that every member makes the same calls';
      this.#report(call, this.#numberFor(call), new TIMEOUT(reason, 'maybe'));
    });
    if (this.#isRankZero && !call.begun) this.#make(call);
  }

  /** Each step takes a turn of the event loop, so that servants act alike whether or not they had to wait. */
  #complete(call: NestedCall, result: RawReply[] | Error): void {
    this.#completing = true;
    this.#waiting.shift();
    call.timer?.cancel();
    const session = this.#sessions.get(call.target.groupId);
    if (session && !(call.invocation.operation.readonly && result instanceof Error))
      session.settled = !(result instanceof Error);
    this.#clock.defer(() => {
      if (result instanceof Error) call.outcome.failed(result);
      else call.outcome.replied(result);
      this.#clock.defer(() => {
        this.#completing = false;
        call.frame.onNestedCallEnded();
        this.#advance();
      });
    });
  }

  /** The number depends on the position, so that a later call never reuses a number that only a dead rank 0 knew of. */
  #numberFor({ position }: NestedCall): number {
    return Math.max(this.#lastNumber + 1, position * 1024);
  }

  #make(call: NestedCall): void {
    call.begun = true;
    const { target, invocation } = call;
    const number = this.#numberFor(call);
    // Unless this replica was rank 0 when the call was ordered, its predecessor may have made the call.
    const inherited = call.frame.invocationContext.view.rank !== 0;
    const outcome: CallCompletion = {
      replied: (replies) => this.#report(call, number, replies),
      failed: (error) => this.#report(call, number, inherited ? asMaybeCompleted(error) : error),
    };
    const known = this.#sessions.get(target.groupId);
    const session = known && call.position <= known.validThrough ? known : undefined;
    if (invocation.operation.readonly) {
      const { member, local } = invocation.options;
      if (!session || session.settled || member !== undefined || local)
        return target.client.submit(invocation, outcome);
    } else if (call.position <= this.#forcedAt) {
      const reason =
        `${invocation.operation.name} on ${target.client.label} may have been called by a member that ` +
        `${groupLabel(call.frame.invocationContext.group)} has lost; check whether it ran before you repeat it`;
      return outcome.failed(new TRANSIENT(reason, 'maybe'));
    }

    const renew = (): void => {
      target.client.openSession(invocation.options.timeoutMs ?? DEFAULT_TIMEOUT_MS).then(
        (id) => this.#castFor(call, { kind: 'session', groupId: target.groupId, session: id }),
        (error: unknown) => outcome.failed(error instanceof Error ? error : new Error(messageOf(error))),
      );
    };
    if (!session) return renew();
    target.client.submitWith({ session: session.id, number }, invocation, outcome, (doubtful) => {
      if (invocation.operation.readonly) return target.client.submit(invocation, outcome);
      if (!doubtful && !inherited) return renew();
      const reason =
        `the retry of ${invocation.operation.name} is too old: ${target.client.label} no longer remembers the call; ` +
        'check whether it ran before you repeat it';
      outcome.failed(new TRANSIENT(reason, 'maybe'));
    });
  }

  #report(call: NestedCall, number: number, result: RawReply[] | Error): void {
    const { position, index, step } = call;
    const base = { kind: 'outcome', position, index, step, number } as const;
    if (result instanceof Error) {
      const exception = result instanceof SystemException ? result : new UNKNOWN(messageOf(result), 'maybe');
      return this.#castFor(call, { ...base, replies: [], failure: encodeFailure(exception) });
    }
    if (sizeOf(result) > MAX_VALUE_BYTES) {
      const reason = `the replies of ${call.target.client.label} take more than ${MAX_VALUE_BYTES} bytes`;
      return this.#report(call, number, new MARSHAL(reason, 'yes'));
    }
    this.#castFor(call, { ...base, replies: result, failure: NOTHING });
  }

  #castFor(call: NestedCall, cast: Cast): void {
    if (call !== this.#waiting.at(0)) return;
    call.cast = cast;
    this.#cast(casts.encode(cast));
  }
}

/** Changes `completed` from 'no' to 'maybe': this attempt did not run, but an earlier rank 0's attempt may have. */
export function asMaybeCompleted(error: Error): Error {
  const certain = error instanceof SystemException && error.completed === 'no';
  return certain ? systemException(error.name, error.message, 'maybe') : error;
}

function sessionOf(id: string): GroupSession {
  return { id, validThrough: Infinity, settled: false };
}

function sizeOf(replies: readonly RawReply[]): number {
  return replies.reduce((sum, { body }) => sum + body.length, 0);
}

function compare(a: CallSite, b: CallSite): number {
  return a.position - b.position || a.index - b.index || a.step - b.step;
}
