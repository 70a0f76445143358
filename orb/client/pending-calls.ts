import { deferred, type Deferred } from '../async/waiting.js';
import type { Clock } from '../environment/environment.js';
import { MAX_PENDING_BYTES, MAX_PENDING_CALLS } from '../limits.js';
import { encodeMetadata, type Metadata } from '../object/metadata.js';
import { Call, type Invocation } from './call.js';
import type { DeadlineTracker } from './deadline-tracker.js';
import type { CallCompletion } from './results.js';
import type { Session } from './session.js';

/** Where a call waits: a session, or the reads of one kind. */
export type CallQueue = Pick<Session, 'add' | 'settled'>;

/** Counts a route's calls, in whatever lane, from when they are made until they are settled. */
export class PendingCalls {
  count = 0;
  bytes = 0;
  readonly #clock: Clock;
  readonly #deadlines: DeadlineTracker;
  readonly #wake: () => void;
  #turns = 0;
  #quiet: Deferred<void> | undefined;

  /** `wake` fires whenever a call may have become ready to send. */
  constructor(clock: Clock, deadlines: DeadlineTracker, wake: () => void) {
    this.#clock = clock;
    this.#deadlines = deadlines;
    this.#wake = wake;
  }

  /** Resolves when none is left. */
  get quiet(): Promise<void> {
    return this.count > 0 ? (this.#quiet ??= deferred()).promise : Promise.resolve();
  }

  hasRoomFor(body: Uint8Array): boolean {
    return this.count < MAX_PENDING_CALLS && this.bytes + body.length <= MAX_PENDING_BYTES;
  }

  /** `settle` must call `settled`. */
  add(queue: CallQueue, invocation: Invocation, completion: CallCompletion, settle: (call: Call) => void): Call {
    const interceptors = invocation.interceptors?.(completion);
    const call = new Call(invocation, this.#clock.now(), interceptors ?? completion, settle);
    call.submitSeq = ++this.#turns;
    this.count++;
    this.bytes += call.bytes;
    queue.add(call);
    this.#deadlines.watch(call);
    this.#wake();
    interceptors?.start(
      (metadata) => this.#release(call, metadata),
      (error) => call.fail(error),
    );
    return call;
  }

  settled(call: Call, queue?: CallQueue): void {
    queue?.settled(call);
    this.#deadlines.forget(call);
    this.bytes -= call.bytes;
    if (--this.count > 0) return this.#wake();
    this.#quiet?.resolve();
    this.#quiet = undefined;
  }

  #release(call: Call, metadata: Metadata): void {
    if (call.settled) return;
    this.bytes -= call.bytes;
    call.metadata = encodeMetadata(metadata);
    this.bytes += call.bytes;
    call.held = false;
    this.#wake();
  }
}
