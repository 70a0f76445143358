import { WINDOW_BYTES, WINDOW_CALLS } from '../limits.js';
import { Queue } from '../queue.js';
import { toBatches } from './batching.js';
import type { Call } from './call.js';
import type { Channel } from './channel.js';
import type { MemberLink } from './member-link.js';
import { Status, type Replies } from './protocol.js';

/** A caller's point-to-point calls to one group. They change nothing, so any member may run them, and run them again. */
export class Reads {
  /** Why a member last turned reads away. */
  trouble: string | undefined;
  readonly #groupId: string;
  readonly #channel: Channel;
  readonly #local: boolean;
  readonly #numbers: { next: number };
  readonly #waiting = new Queue<Call>();
  /** Sent at least once. A member that we gave up on may still answer first. */
  readonly #numbered = new Map<number, Call>();
  readonly #placed = new Map<string, Set<Call>>();
  #numberedBytes = 0;
  #turn = 0;

  /** `numbers` is shared by everything that reads through the channel. */
  constructor(groupId: string, channel: Channel, local: boolean, numbers: { next: number }) {
    this.#groupId = groupId;
    this.#channel = channel;
    this.#local = local;
    this.#numbers = numbers;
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
    if (this.#numbered.delete(call.number)) this.#numberedBytes -= call.body.length;
    for (const calls of this.#placed.values()) calls.delete(call);
    while (this.#waiting.at(0)?.settled) this.#waiting.shift();
  }

  purge(): void {
    for (const call of this.#waiting.drain()) if (!call.settled) this.#waiting.push(call);
  }

  /** Shares the waiting calls out so that the members' loads even up, in as few batches as that takes. */
  flush(addresses: readonly string[]): void {
    if (this.#waiting.length === 0) return;
    const usable = addresses.filter((address) => this.#channel.usable(address));
    if (usable.length === 0) return;
    const calls = this.#takeWaiting();
    const share = Math.ceil(this.#numbered.size / usable.length);
    const start = this.#turn++ % usable.length;
    const load = (address: string): number => this.#placed.get(address)?.size ?? 0;
    for (const address of [...usable.slice(start), ...usable.slice(0, start)].sort((a, b) => load(a) - load(b))) {
      if (calls.length > 0) this.#send(address, calls.splice(0, share));
    }
  }

  onReplies(replies: Replies): void {
    this.trouble = undefined;
    replies.bodies.forEach((body, index) => {
      this.#numbered.get(replies.first + index)?.answer(replies, replies.statuses[index] ?? Status.skipped, body, []);
    });
  }

  onBounced(first: number, length: number, reason: string, link: MemberLink): void {
    this.#recall(link.address, ({ number }) => number >= first && number < first + length, reason);
  }

  /** Takes back the calls that are with members for which `lost` holds. */
  recall(lost: (address: string) => boolean, reason: string): void {
    for (const address of [...this.#placed.keys()].filter(lost)) {
      this.#recall(address, () => true, reason);
      this.#placed.delete(address);
    }
  }

  #recall(address: string, wanted: (call: Call) => boolean, reason: string): void {
    const placed = this.#placed.get(address) ?? new Set();
    const recalled = [...placed].filter(wanted);
    if (recalled.length === 0) return;
    this.trouble = `${address}: ${reason}`;
    for (const call of recalled) placed.delete(call);
    for (const call of [...recalled, ...this.#waiting.drain()]) this.#waiting.push(call);
  }

  #takeWaiting(): Call[] {
    const calls: Call[] = [];
    for (let call = this.#waiting.at(0); call; call = this.#waiting.at(0)) {
      if (call.number === 0 && !call.settled) {
        if (this.#numbered.size >= WINDOW_CALLS || this.#numberedBytes >= WINDOW_BYTES) break;
        call.number = this.#numbers.next++;
        this.#numbered.set(call.number, call);
        this.#numberedBytes += call.body.length;
      }
      this.#waiting.shift();
      if (!call.settled) calls.push(call);
    }
    return calls;
  }

  #send(address: string, calls: readonly Call[]): void {
    const placed = this.#placed.get(address) ?? new Set();
    this.#placed.set(address, placed);
    for (const call of calls) placed.add(call);
    const link = this.#channel.link(address);
    for (const batch of toBatches(calls)) {
      link.send({ kind: 'reads', channel: this.#channel.id, groupId: this.#groupId, local: this.#local, batch });
    }
  }
}
