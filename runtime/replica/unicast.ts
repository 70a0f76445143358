import { inspect } from 'node:util';
import { Queue } from '../../orb/async/queue.js';
import { deferred, withTimeout, type Deferred } from '../../orb/async/waiting.js';
import type { Environment } from '../../orb/environment/environment.js';
import { BAD_OPERATION, BAD_PARAM, NO_RESOURCES, TIMEOUT, TRANSIENT } from '../../orb/exceptions.js';
import { MiB } from '../../orb/limits.js';
import { decodeAny, encodeAny } from '../../orb/marshal/any.js';
import { DEFAULT_TIMEOUT_MS } from '../../orb/object/call-options.js';
import type { ReferenceParser } from '../../orb/object/operation.js';
import type { Servant } from '../../orb/object/servant.js';
import type { Member, View } from '../../orb/object/view.js';
import type { FrameParts } from '../../orb/transport/framing.js';
import { bool, frames, kind, oneOf, payloadOf, safeInt, type Decoded, type OfKind } from '../../orb/wire/message.js';
import type { GroupChannel } from '../gcs/endpoint.js';
import type { AppliedIndex } from './applied-index.js';
import { groupLabel, type GroupIdentity } from './call-frame.js';
import { NOTHING } from './call-result.js';
import { REQUEST_OVERHEAD_BYTES } from './client-handler.js';
import type { Executor } from './executor.js';
import { replicaMessages } from './protocol.js';

/** How far one member has come. The numbers are positions of multicasts, each of which may carry many calls. */
export interface Progress {
  readonly member: Member;
  readonly rank: number;
  /** The member has received the casts up to this position. */
  readonly held: number;
  /** The member knows that every member has received the casts up to this position. */
  readonly stable: number;
  /** The member's servant has finished the casts up to this position. */
  readonly ran: number;
}

const unicastFrames = frames({
  /** If `message` is set, a message for the servant follows. Otherwise the sender wants only the `ack`. */
  request: kind(1, { number: [1, safeInt], viewId: [2, safeInt], message: [3, bool] }),
  ack: kind(2, {
    number: [1, safeInt],
    outcome: [2, oneOf('taken', 'full', 'deaf')],
    held: [3, safeInt],
    stable: [4, safeInt],
    ran: [5, safeInt],
  }),
});
type UnicastAck = OfKind<Decoded<typeof unicastFrames>, 'ack'>;

export interface UnicastDeps {
  readonly environment: Environment;
  readonly group: GroupIdentity;
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
  readonly executor: Executor;
  readonly channel: GroupChannel;
  readonly applied: AppliedIndex;
  /** The latest view that the servant has been given. */
  readonly reached: () => View | undefined;
}

interface PendingRequest {
  /** By member id. */
  readonly acks: Map<string, UnicastAck>;
  readonly expected: number;
  readonly done: Deferred<void>;
}

const MAX_MESSAGE_BYTES = 16 * MiB;
/**
 * Limits both the bytes that a member has sent without an `ack`, and the bytes that its servant has not received yet.
 */
const MAX_WAITING_BYTES = 64 * MiB;

/**
 * Sends messages from one servant to some members, and asks the members for their progress.
 *
 * Guarantee: a message reaches each receiver at most once, in the order sent, and in the view that it was sent in. It
 * is not part of the group's order, and the other members never see it.
 */
export class Unicast {
  readonly #deps: UnicastDeps;
  readonly #pending = new Map<number, PendingRequest>();
  /** Requests from members that installed the next view before this member did. */
  #early: { readonly sender: string; readonly bytes: Uint8Array }[] = [];
  readonly #unread = new Queue<{ readonly viewId: number; readonly sender: Member; readonly body: Uint8Array }>();
  readonly #label: string;
  #view: View | undefined;
  #stopped = false;
  #numbers = 0;
  #unackedBytes = 0;
  #unreadBytes = 0;

  constructor(deps: UnicastDeps) {
    this.#deps = deps;
    this.#label = groupLabel(deps.group);
  }

  async send(ranks: readonly number[], message: unknown): Promise<void> {
    const view = this.#current(this.#deps.reached());
    const given: unknown = ranks;
    if (!Array.isArray(given) || !ranks.every((rank) => Number.isInteger(rank) && view.members[rank])) {
      throw new BAD_PARAM(
        `ranks must be an array of numbers from 0 to ${view.members.length - 1}, not ${inspect(ranks)}`,
      );
    }
    const body = encodeAny(message);
    if (body.length > MAX_MESSAGE_BYTES)
      throw new BAD_PARAM(`the message takes ${body.length} bytes; the limit is ${MAX_MESSAGE_BYTES}`);
    const receivers = view.members.filter((_, rank) => ranks.includes(rank));
    const acks = await this.#request(view, receivers, body);
    const refuser = receivers.find(({ id }) => acks.get(id)?.outcome !== 'taken');
    if (!refuser) return;
    const completed = [...acks.values()].some(({ outcome }) => outcome === 'taken') ? 'maybe' : 'no';
    throw acks.get(refuser.id)?.outcome === 'deaf'
      ? new BAD_OPERATION(`the servant of ${this.#label} at ${refuser.address} has no method $receive`, completed)
      : new NO_RESOURCES(
          `the servant of ${this.#label} at ${refuser.address} is too far behind with its messages; send more slowly`,
          completed,
        );
  }

  async stability(): Promise<Progress[]> {
    const view = this.#current(this.#view);
    const acks = await this.#request(view, view.members);
    return view.members.map((member, rank) => {
      const { held = 0, stable = 0, ran = 0 } = acks.get(member.id) ?? {};
      return { member, rank, held, stable, ran };
    });
  }

  receive(sender: string, bytes: Uint8Array): void {
    const frame = unicastFrames.decode(bytes);
    if (frame.kind === 'ack') {
      const pending = this.#pending.get(frame.number);
      if (pending?.acks.set(sender, frame).size === pending?.expected) pending?.done.resolve();
    } else if (frame.viewId > (this.#view?.id ?? 0)) {
      // The sender's own limit bounds this list, since none of these requests is acknowledged.
      this.#early.push({ sender, bytes });
    } else if (frame.viewId === this.#view?.id) {
      const from = this.#view.members.find(({ id }) => id === sender);
      if (!from) return;
      const outcome = frame.message ? this.#enqueue(frame.viewId, from, payloadOf(bytes)) : 'taken';
      const { positions } = this.#deps.channel;
      const ran = (this.#deps.applied.firstPending ?? positions.stable + 1) - 1;
      const ack = { kind: 'ack', number: frame.number, outcome, ...positions, ran } as const;
      this.#send(sender, [unicastFrames.encode(ack)]);
    }
  }

  /** Call after the servant's view_change has been queued. */
  onView(view: View): void {
    this.#view = view;
    this.#failAll(`the view of ${this.#label} changed`);
    for (const { sender, bytes } of this.#early.splice(0)) this.receive(sender, bytes);
  }

  /**
   * Passes the servant its messages from earlier views. Call before view_change, which a change of coordinator moves
   * ahead of the queued tasks.
   */
  async readBefore(viewId: number): Promise<void> {
    while ((this.#unread.at(0)?.viewId ?? Infinity) < viewId) await this.#read();
  }

  stop(): void {
    this.#stopped = true;
    this.#early = [];
    this.#failAll(`this member is out of its ${this.#label}`);
  }

  #send(receiver: string, frame: FrameParts): void {
    this.#deps.channel.send(receiver, [replicaMessages.encode({ kind: 'unicast' }), ...frame]);
  }

  #current(view: View | undefined): View {
    if (this.#stopped || !view) throw new TRANSIENT(`this member is out of its ${this.#label}`);
    if (view.id !== this.#view?.id)
      throw new TRANSIENT(`view ${view.id} of ${this.#label} has ended; send again after the next view_change`);
    return view;
  }

  async #request(view: View, receivers: readonly Member[], message?: Uint8Array): Promise<PendingRequest['acks']> {
    if (this.#unackedBytes > MAX_WAITING_BYTES)
      throw new NO_RESOURCES(
        `${this.#pending.size} messages to members of ${this.#label} are not yet acknowledged; await some before sending more`,
      );
    const [number, body] = [++this.#numbers, message ?? NOTHING];
    const pending = { acks: new Map<string, UnicastAck>(), expected: receivers.length, done: deferred() };
    if (receivers.length === 0) return pending.acks;
    this.#pending.set(number, pending);
    this.#unackedBytes += body.length + REQUEST_OVERHEAD_BYTES;
    const frame = [
      unicastFrames.encode({ kind: 'request', number, viewId: view.id, message: message !== undefined }),
      body,
    ];
    for (const { id } of receivers) this.#send(id, frame);
    try {
      await withTimeout(this.#deps.environment.clock, DEFAULT_TIMEOUT_MS, pending.done.promise, () => {
        const silent = receivers.filter(({ id }) => !pending.acks.has(id)).map(({ address }) => address);
        throw new TIMEOUT(`${silent.join(', ')} of ${this.#label} did not reply in ${DEFAULT_TIMEOUT_MS} ms`, 'maybe');
      });
      return pending.acks;
    } finally {
      this.#pending.delete(number);
      this.#unackedBytes -= body.length + REQUEST_OVERHEAD_BYTES;
    }
  }

  /** The `ack` does not wait for the servant, which may itself be waiting for the `ack` of a message that it sent. */
  #enqueue(viewId: number, sender: Member, body: Uint8Array): UnicastAck['outcome'] {
    const { servant, executor } = this.#deps;
    if (typeof servant.$receive !== 'function') return 'deaf';
    if (this.#unreadBytes > MAX_WAITING_BYTES) return 'full';
    const [message, bytes] = [{ viewId, sender, body }, body.length + REQUEST_OVERHEAD_BYTES];
    this.#unread.push(message);
    this.#unreadBytes += bytes;
    executor.push({ bytes, run: () => (this.#unread.at(0) === message ? this.#read() : undefined) });
    return 'taken';
  }

  async #read(): Promise<void> {
    const { environment, group, servant, parse } = this.#deps;
    const message = this.#unread.shift();
    if (!message) return;
    this.#unreadBytes -= message.body.length + REQUEST_OVERHEAD_BYTES;
    try {
      await servant.$receive?.(decodeAny(message.body, parse), message.sender);
    } catch (error) {
      environment.logger.warn(
        { event: 'servant.receive-threw', group: group.name, err: error },
        "a servant's $receive threw",
      );
    }
  }

  #failAll(reason: string): void {
    for (const { done } of this.#pending.values())
      done.reject(new TRANSIENT(`not every member has replied: ${reason}`, 'maybe'));
  }
}
