import type { MemberChoice } from '../object/call-options.js';
import type { Replies, ServerMessage } from '../protocol/client-messages.js';
import type { OfKind } from '../wire/message.js';
import type { Call, CallQueue } from './call.js';
import { ChosenReads, type ReadDeps } from './chosen-reads.js';
import { Reads } from './reads.js';

/** All of a caller's point-to-point reads of one group, sorted by who may serve them and whether they may be stale. */
export class ReadQueues {
  /** Reads that any member may serve, and that must not be stale. */
  readonly current: Reads;
  readonly local: Reads;
  readonly #deps: ReadDeps;
  readonly #numbers = { next: 1 };
  readonly #chosen = new Map<string, ChosenReads>();

  constructor(deps: ReadDeps) {
    const { channel, groupId } = deps;
    const queue = (local: boolean): Reads =>
      new Reads(this.#numbers, {
        usable: (address) => channel.usable(address),
        send: (address, batch) =>
          channel.link(address).send({ kind: 'reads', channel: channel.id, groupId, local, batch, only: [] }),
      });
    this.#deps = deps;
    this.current = queue(false);
    this.local = queue(true);
  }

  /** Whether any read needs more than this ORB's own member. */
  get remote(): boolean {
    return !this.current.idle || !this.local.idle || [...this.#chosen.values()].some(({ remote }) => remote);
  }

  /** Ordered calls with a higher `submitSeq` than this must wait for a read. */
  get oldestSubmitSeq(): number {
    let first = this.current.idle ? Infinity : 0;
    for (const { local, reads } of this.#chosen.values()) if (!local) first = Math.min(first, reads.oldestSubmitSeq);
    return first;
  }

  all(): Reads[] {
    return [this.current, this.local, ...Array.from(this.#chosen.values(), ({ reads }) => reads)];
  }

  /** Why a member last failed to serve the queue that holds this call. */
  problemOf(call: Call): string | undefined {
    const { member, local = false } = call.options;
    if (member !== undefined && call.operation.readonly) return this.#chosen.get(keyOf(member, local))?.reads.problem;
    return this.current.idle ? undefined : this.current.problem;
  }

  /** The queue for one chosen member. It exists only while it has calls. */
  chosen(choice: MemberChoice, local: boolean): CallQueue {
    const key = keyOf(choice, local);
    const queue = this.#chosen.get(key) ?? new ChosenReads(this.#deps, choice, local, this.#numbers);
    return {
      add: (call) => {
        this.#chosen.set(key, queue);
        queue.reads.add(call);
      },
      settled: (call) => {
        queue.reads.settled(call);
        if (queue.reads.idle) this.#chosen.delete(key);
      },
    };
  }

  /** Reads for a chosen member wait for earlier ordered calls, the oldest of which `ordered` gives. */
  flush(ordered: { readonly oldestSubmitSeq: number }): void {
    const { link, addresses, near } = this.#deps.contact;
    this.local.flush(addresses, Infinity, near);
    if (link) this.current.flush(addresses, Infinity, near);
    for (const queue of this.#chosen.values()) queue.flush(queue.local ? Infinity : ordered.oldestSubmitSeq);
  }

  onReplies(replies: Replies): void {
    this.local.onReplies(replies);
    this.current.onReplies(replies);
    for (const { reads } of this.#chosen.values()) reads.onReplies(replies);
  }

  onRedirected(redirected: OfKind<ServerMessage, 'redirected'>, address: string): void {
    for (const reads of this.all()) reads.onRedirected(redirected, address);
  }

  /** Queues again the calls that were sent to addresses for which `lost` is true. */
  recall(lost: (address: string) => boolean, reason: string): void {
    for (const queue of [this.current, this.local, ...this.#chosen.values()]) queue.recall(lost, reason);
  }
}

function keyOf(choice: MemberChoice, local: boolean): string {
  return JSON.stringify([typeof choice === 'object' ? [choice.id, choice.address] : choice, local]);
}
