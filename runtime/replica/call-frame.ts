import { deferred, type Deferred } from '../../orb/async/waiting.js';
import type { Invocation } from '../../orb/client/call.js';
import type { GroupTarget, OuterCall } from '../../orb/client/group-target.js';
import type { CallCompletion } from '../../orb/client/results.js';
import { BAD_INV_ORDER } from '../../orb/exceptions.js';
import { ALL } from '../../orb/object/call-options.js';
import { decodeMetadata, type Metadata } from '../../orb/object/metadata.js';
import { callEnded, type CallContext } from '../../orb/object/servant.js';
import type { View } from '../../orb/object/view.js';
import type { Chain } from '../../orb/protocol/client-messages.js';
import { seededRandom } from '../../orb/seeded-random.js';

export type GroupIdentity = Chain[number];

/** What messages call a group: `group "orders"`. */
export function groupLabel({ name }: Pick<GroupIdentity, 'name'>): string {
  return `group ${JSON.stringify(name)}`;
}

/** Makes a nested call: a call to another group, which every replica makes and which must run only once. */
export type ShareCall = (
  frame: CallFrame,
  target: GroupTarget,
  invocation: Invocation,
  completion: CallCompletion,
) => void;

/** What the calls of one batch have in common. */
export interface InvocationContext {
  readonly group: GroupIdentity;
  readonly view: View;
  readonly position: number;
  readonly time: number;
  /** The caller's session, and the number of the first call. A read that was sent to one member has no session. */
  readonly session: string;
  readonly first: number;
  /** The groups whose calls are waiting for these. */
  readonly chain: Chain;
  /** The encoded metadata of each call. Empty if no call has any. */
  readonly metadata: readonly Uint8Array[];
  readonly shareCall: ShareCall;
}

/** The state of one call while the servant runs it. */
export class CallFrame implements OuterCall {
  active = true;
  readonly invocationContext: InvocationContext;
  /** The call's index in its batch. */
  readonly index: number;
  /** How many nested calls this call has made. */
  steps = 0;
  readonly #replicated: boolean;
  #context: CallContext | undefined;
  #metadata: Metadata | undefined;
  #pendingCalls = 0;
  #allEnded: Deferred<void> | undefined;

  constructor(invocationContext: InvocationContext, index: number, replicated: boolean) {
    this.invocationContext = invocationContext;
    this.index = index;
    this.#replicated = replicated;
  }

  get metadata(): Metadata {
    return (this.#metadata ??= decodeMetadata(this.invocationContext.metadata[this.index]));
  }

  get context(): CallContext {
    const { view, time, group, position, session, first } = this.invocationContext;
    return (this.#context ??= {
      id: session === '' ? '' : `${session}.${first + this.index}`,
      view,
      rank: view.rank,
      time,
      metadata: this.metadata,
      random: seededRandom(`${group.groupId} ${position} ${time} ${this.index}`),
    });
  }

  /** Set while nested calls are pending. This call ends only after they do, even if the servant does not await them. */
  get unfinished(): Promise<void> | undefined {
    return this.#pendingCalls > 0 ? (this.#allEnded ??= deferred()).promise : undefined;
  }

  nest(target: GroupTarget, invocation: Invocation, outcome: CallCompletion): void {
    const chain = [...this.invocationContext.chain, this.invocationContext.group];
    const start = chain.findIndex(({ groupId }) => groupId === target.groupId);
    if (start >= 0) {
      const names = chain.slice(start).map(({ name }) => name);
      const cycle = [...names, names[0]].join(' -> ');
      const reason = `${invocation.operation.name} would close a cycle of calls, ${cycle}, and wait for itself`;
      return outcome.failed(new BAD_INV_ORDER(reason));
    }
    if (!this.#replicated) return target.client.submit({ ...invocation, chain }, outcome);
    this.steps++;
    this.#pendingCalls++;
    // A group's session has one call in flight at a time, so a voted call waits for all replies before the next starts.
    const options: Invocation['options'] = invocation.voter
      ? { ...invocation.options, style: ALL }
      : invocation.options;
    this.invocationContext.shareCall(this, target, { ...invocation, options, chain }, outcome);
  }

  end(): void {
    this.active = false;
    callEnded();
  }

  /** The servant has received the result of one nested call, and has had a turn of the event loop to act on it. */
  onNestedCallEnded(): void {
    if (--this.#pendingCalls > 0) return;
    this.#allEnded?.resolve();
    this.#allEnded = undefined;
  }
}
