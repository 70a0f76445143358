import { AsyncLocalStorage } from 'node:async_hooks';
import { BAD_INV_ORDER } from '../exceptions.js';
import type { AnyValue } from './any-value.js';
import type { Announcement, Ballot, GroupServices, Outcome as ProtocolOutcome, Vote } from './group-services.js';
import type { Metadata } from './metadata.js';
import type { InterfaceType } from './operation.js';
import type { Member, View } from './view.js';

/** What a servant may know about the call that it is running. */
export interface CallContext {
  /**
   * Identifies the call among all the group's calls. It is the same on every replica, and when a new coordinator runs
   * the call again. It is empty in a `readonly` call that was sent to one member.
   */
  readonly id: string;
  readonly view: View;
  readonly rank: number;
  /** Milliseconds since 1970. The same on every replica, and it never goes back. */
  readonly time: number;
  /** What the caller sent beside the arguments. The same on every replica. */
  readonly metadata: Metadata;
  /** Like `Math.random`, with the same sequence on every replica. Not for secrets. */
  random(): number;
}

/** A servant whose coordinator ships only what has changed, in place of its whole state. `Update` is an AnyValue. */
export interface Updateable<Update = AnyValue> {
  /** On the coordinator, between calls: all that has changed since this was last called. */
  get_update(): Update | Promise<Update>;

  /** On a standby: makes the same changes. Each update comes once, in order. */
  set_update(update: Update): void | Promise<void>;
}

/** The call that a servant is running. */
export interface RunningCall {
  /** False once the method has finished. A timer that the method started is then no longer part of the call. */
  readonly active: boolean;
  readonly context: CallContext;
  /** Calls to other groups inherit this metadata. */
  readonly metadata: Metadata;
}

const runningCall = new AsyncLocalStorage<RunningCall | undefined>();
/** The number of running calls in this process, over all ORBs. */
let runningCalls = 0;

export function currentCall(): RunningCall | undefined {
  const call = runningCall.getStore();
  return call?.active ? call : undefined;
}

/** Runs a servant's method as `call`. Call `callEnded` once `call` is no longer active. */
export function runAsCall<A extends unknown[]>(
  call: RunningCall,
  method: (...values: A) => unknown,
  ...values: A
): unknown {
  runningCalls++;
  return runningCall.run(call, method, ...values);
}

export function callEnded(): void {
  runningCalls--;
}

/** Up to Node 22, tracking slows every promise and callback in the process, so it is off between calls. */
export function restCallTracking(): void {
  if (runningCalls === 0) runningCall.disable();
}

/**
 * Runs `work` outside the current call. Timers and sockets inherit the running call from the code that starts them. The
 * ORB's own timers and sockets outlive the call and serve other calls, so code that may start them must use this.
 */
export function apartFromCall<T>(work: () => T): T {
  return currentCall() ? runningCall.run(undefined, work) : work();
}

/** The group services of each servant's latest `join`. */
export const servicesOfServants = new WeakMap<object, GroupServices>();

/** The base of every generated servant class. `Item` is the type of one item of state. */
export abstract class Servant<Item = AnyValue> {
  abstract readonly $interface: InterfaceType;

  /** The state, as items that are each an AnyValue. No call runs on this member until the last has been taken. */
  abstract get_state(): Iterable<Item> | AsyncIterable<Item> | Promise<Iterable<Item> | AsyncIterable<Item>>;

  /** Replaces all state. It is called again if the transfer restarts, or if the member has to join again. */
  abstract set_state(items: AsyncIterable<Item>): void | Promise<void>;

  /** Called in order with the calls, at the same point on every member. */
  view_change?(view: View): void | Promise<void>;

  /** Called on one member, concurrently with calls. `true` grants the join. `false`, or a reason as text, denies it. */
  $admit?(joiner: Member): boolean | string | Promise<boolean | string>;

  /** Receives, between two calls, a message sent with `Membership.send`. It must not change the state. */
  $receive?(message: AnyValue, sender: Member): void | Promise<void>;

  /**
   * Called in each phase of a protocol, concurrently with calls, so it must not change the state. A servant without
   * this method approves.
   */
  $vote?(ballot: Ballot): Vote | Promise<Vote>;

  /** Receives each protocol's outcome, at the same point among the calls on every member. It may change the state. */
  $outcome?(outcome: ProtocolOutcome): void | Promise<void>;

  /**
   * Reports members that are late or unresponsive. It runs concurrently with calls, so it must not change the state.
   */
  $announce?(announcement: Announcement): void | Promise<void>;

  /** Answers a responsiveness check: `true`, or else `false` or what is wrong. */
  $responsive?(): boolean | string | Promise<boolean | string>;

  /** Called once this member has been expelled, and is out of the view. */
  $deactivate?(reason: string): void | Promise<void>;

  /** The same as its `Membership`'s `services`, for a servant that has no access to that. */
  get $services(): GroupServices {
    const services = servicesOfServants.get(this);
    if (!services) throw new BAD_INV_ORDER('$services can be read only once the servant has been put in a group');
    return services;
  }

  /**
   * In a partitionable group: merges the items that get_state gave in another partition, at the same point on every
   * member. It may get the same items more than once, and items that it already has.
   */
  $merge?(items: AsyncIterable<Item>): void | Promise<void>;

  /** The context of the call that is running. */
  get $context(): CallContext {
    const call = currentCall();
    if (!call) throw new BAD_INV_ORDER('$context can be read only while an operation is running');
    return call.context;
  }
}
