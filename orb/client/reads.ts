import { Queue } from '../async/queue.js';
import { WINDOW_BYTES, WINDOW_CALLS } from '../limits.js';
import { Status, type Batch, type Replies, type ServerMessage } from '../protocol/client-messages.js';
import type { OfKind } from '../wire/message.js';
import { toBatches } from './batching.js';
import type { Call } from './call.js';

/** How reads get to members. */
export interface ReadTransport {
  usable(address: string): boolean;
  /** Checks a call before it is sent. If it returns false, it has failed the call. */
  admits?(call: Call): boolean;
  send(address: string, batch: Batch): void;
}

/** A caller's point-to-point calls to one group. They change nothing, so any member may run them, and run them again. */
export class Reads {
  /** Why a member last failed to serve these reads. */
  problem: string | undefined;
  readonly #transport: ReadTransport;
  readonly #numbers: { next: number };
  readonly #waiting = new Queue<Call>();
  /** The calls that were sent at least once. A member may still answer a call that was recalled from it. */
  readonly #numbered = new Map<number, Call>();
  readonly #assigned = new Map<string, Set<Call>>();
  /** The addresses from which reads have been recalled since the last reply. */
  readonly #recalledFrom = new Set<string>();
  #numberedBytes = 0;
  #rotation = 0;

  /** `numbers` is shared by everything that reads through the channel. */
  constructor(numbers: { next: number }, transport: ReadTransport) {
    this.#numbers = numbers;
    this.#transport = transport;
  }

  /** The `submitSeq` of the oldest call. */
  get oldestSubmitSeq(): number {
    const [oldest = this.#waiting.at(0)] = this.#numbered.values();
    return oldest?.submitSeq ?? Infinity;
  }

  get idle(): boolean {
    return this.#numbered.size === 0 && this.#waiting.length === 0;
  }

  calls(): Call[] {
    return [...new Set([...this.#numbered.values(), ...this.#waiting.toArray()])];
  }

  add(call: Call): void {
    this.#waiting.push(call);
  }

  settled(call: Call): void {
    if (this.#numbered.delete(call.number)) this.#numberedBytes -= call.bytes;
    for (const calls of this.#assigned.values()) calls.delete(call);
    while (this.#waiting.at(0)?.settled) this.#waiting.shift();
  }

  purge(): void {
    for (const call of this.#waiting.drain()) if (!call.settled) this.#waiting.push(call);
  }

  /**
   * Sends the calls whose `submitSeq` is at most `limit`, and balances the members' loads in as few batches as
   * possible. Members that are not `near` get calls only when the near ones cannot answer.
   */
  flush(addresses: readonly string[], limit = Infinity, near: readonly string[] = []): void {
    if (this.#waiting.length === 0) return;
    const usable = this.#choose(addresses, near);
    if (usable.length === 0) return;
    const calls = this.#takeWaiting(limit).filter((call) => this.#transport.admits?.(call) ?? true);
    const share = Math.ceil(this.#numbered.size / usable.length);
    const start = this.#rotation++ % usable.length;
    const load = (address: string): number => this.#assigned.get(address)?.size ?? 0;
    for (const address of [...usable.slice(start), ...usable.slice(0, start)].sort((a, b) => load(a) - load(b))) {
      if (calls.length > 0) this.#send(address, calls.splice(0, share));
    }
  }

  onReplies(replies: Replies): void {
    if (this.problem !== undefined) this.#recalledFrom.clear();
    this.problem = undefined;
    replies.bodies.forEach((body, index) => {
      this.#numbered.get(replies.first + index)?.answer(replies, replies.statuses[index] ?? Status.skipped, body, []);
    });
  }

  onRedirected({ first, length, reason }: OfKind<ServerMessage, 'redirected'>, address: string): void {
    this.#recall(address, ({ number }) => number >= first && number < first + length, reason);
  }

  /** Queues again the calls that were sent to addresses for which `lost` is true. */
  recall(lost: (address: string) => boolean, reason: string): void {
    for (const address of [...this.#assigned.keys()].filter(lost)) {
      this.#recall(address, () => true, reason);
      this.#assigned.delete(address);
    }
  }

  #choose(addresses: readonly string[], near: readonly string[]): string[] {
    const usable = addresses.filter((address) => this.#transport.usable(address));
    // A member that redirects reads is soon tried again, so slow near members could pass a read around forever.
    if (near.every((address) => this.#recalledFrom.has(address))) return usable;
    const preferred = usable.filter((address) => near.includes(address));
    return preferred.length > 0 ? preferred : usable;
  }

  #recall(address: string, wanted: (call: Call) => boolean, reason: string): void {
    const assigned = this.#assigned.get(address) ?? new Set();
    const recalled = [...assigned].filter(wanted);
    if (recalled.length === 0) return;
    this.problem = `${address}: ${reason}`;
    this.#recalledFrom.add(address);
    for (const call of recalled) assigned.delete(call);
    for (const call of [...recalled, ...this.#waiting.drain()]) this.#waiting.push(call);
  }

  #takeWaiting(limit: number): Call[] {
    const calls: Call[] = [];
    for (let call = this.#waiting.at(0); call; call = this.#waiting.at(0)) {
      if (call.number === 0 && !call.settled) {
        if (call.held || call.submitSeq > limit) break;
        if (this.#numbered.size >= WINDOW_CALLS || this.#numberedBytes >= WINDOW_BYTES) break;
        call.number = this.#numbers.next++;
        this.#numbered.set(call.number, call);
        this.#numberedBytes += call.bytes;
      }
      this.#waiting.shift();
      if (!call.settled) calls.push(call);
    }
    return calls;
  }

  #send(address: string, calls: readonly Call[]): void {
    const assigned = this.#assigned.get(address) ?? new Set();
    this.#assigned.set(address, assigned);
    for (const call of calls) assigned.add(call);
    for (const batch of toBatches(calls)) this.#transport.send(address, batch);
  }
}
