import { Queue } from '../../orb/async/queue.js';
import { MiB } from '../../orb/limits.js';
import { memberToWire } from '../../orb/object/labels.js';
import { serverMessages, type ServerMessage } from '../../orb/protocol/client-messages.js';
import type { Cursor } from '../../orb/protocol/subscription-messages.js';
import type { OfKind } from '../../orb/wire/message.js';
import type { GroupChannel, Ordering } from '../gcs/endpoint.js';
import type { GroupView } from '../gcs/view.js';
import type { AppliedIndex } from './applied-index.js';
import type { FlowControl } from './flow-control.js';
import { casts } from './protocol.js';

/** One caller's channel to this process. */
export interface ClientChannel {
  /** The caller has so many unread bytes that it should be sent no more. */
  readonly backpressured: boolean;
  /** Sends an encoded `ServerMessage`. */
  send(message: Uint8Array): void;
}

export type Unavailability = Omit<OfKind<ServerMessage, 'unavailable'>, 'kind'>;

export interface ClientHandlerDeps {
  readonly schema: string;
  readonly channel: GroupChannel;
  readonly applied: AppliedIndex;
  readonly flowControl: Pick<FlowControl, 'holding'>;
  readonly orderingOf: (request: Uint8Array) => Ordering;
  readonly onSubscribe: (caller: ClientChannel, after: Cursor | undefined) => void;
  readonly onUnsubscribe: (caller: ClientChannel) => void;
}

interface Waiting {
  readonly attachment: number;
  readonly request: Uint8Array;
  readonly lazy: boolean;
}

const MAX_WAITING_BYTES = 256 * MiB;
/** The memory that a queued request takes beyond its own bytes. */
export const REQUEST_OVERHEAD_BYTES = 256;

/**
 * Acts as the contact of callers: casts their requests, and passes the replies back. None of its state needs to
 * survive, because a caller resends all its pending calls after a new view or an `unavailable` message.
 */
export class ClientHandler {
  readonly #deps: ClientHandlerDeps;
  readonly #attachments = new Map<ClientChannel, number>();
  readonly #callers = new Map<number, ClientChannel>();
  readonly #subscribers = new Set<ClientChannel>();
  readonly #waiting = new Queue<Waiting>();
  #waitingBytes = 0;
  #lastAttachment = 0;
  #view: Omit<GroupView, 'epoch'> = { id: 0, members: [] };

  constructor(deps: ClientHandlerDeps) {
    this.#deps = deps;
  }

  attach(caller: ClientChannel): void {
    this.detach(caller);
    this.#attachments.set(caller, ++this.#lastAttachment);
    this.#callers.set(this.#lastAttachment, caller);
    // Without a sequencer no member is a better contact than another, so callers are spread over all the members.
    const contactIndex = this.#deps.channel.ordering === 'total' ? 0 : this.#lastAttachment;
    caller.send(this.#viewMessage(this.#deps.schema, contactIndex));
  }

  detach(caller: ClientChannel): void {
    this.#callers.delete(this.#attachments.get(caller) ?? 0);
    this.#attachments.delete(caller);
    if (this.#subscribers.delete(caller)) this.#deps.onUnsubscribe(caller);
  }

  /** Attaches a caller that makes no calls. It stays attached while the group is not active. */
  subscribe(caller: ClientChannel, after: Cursor | undefined): void {
    this.attach(caller);
    this.#subscribers.add(caller);
    this.#deps.onSubscribe(caller, after);
  }

  submit(caller: ClientChannel, request: Uint8Array, lazy: boolean): void {
    const attachment = this.#attachments.get(caller);
    if (attachment === undefined || this.#subscribers.has(caller)) return;
    if (caller.backpressured) return this.giveUpOn(attachment);
    if (this.#waitingBytes > MAX_WAITING_BYTES)
      return this.#dismiss(caller, { why: 'busy', reason: 'the member is overloaded', addresses: [] });
    this.#waiting.push({ attachment, request, lazy });
    this.#waitingBytes += request.length + REQUEST_OVERHEAD_BYTES;
    this.pump();
  }

  pump(): void {
    for (let next = this.#takeNext(); next; next = this.#takeNext()) {
      if (this.#callers.has(next.attachment)) this.#cast(next);
    }
  }

  /** Whether the caller has so many unread bytes that no more replies should be produced for now. */
  backpressured(attachment: number): boolean {
    return this.#callers.get(attachment)?.backpressured ?? false;
  }

  /** Dismisses a caller that does not read. Its replies stay in the client table for its retry. */
  giveUpOn(attachment: number): void {
    const caller = this.#callers.get(attachment);
    if (caller) this.#dismiss(caller, { why: 'busy', reason: 'this caller does not read its replies', addresses: [] });
  }

  reply(attachment: number, message: Uint8Array): void {
    this.#callers.get(attachment)?.send(message);
  }

  onView(view: GroupView): void {
    this.#view = view;
    this.#waiting.drain();
    this.#waitingBytes = 0;
    if (this.#callers.size === 0) return;
    const message = this.#viewMessage('', 0);
    for (const caller of this.#callers.values()) caller.send(message);
  }

  dismissAll(unavailability: Unavailability): void {
    for (const caller of [...this.#callers.values()]) {
      if (unavailability.why !== 'inactive' || !this.#subscribers.has(caller)) this.#dismiss(caller, unavailability);
    }
  }

  /** Multicasts a caller's request, as it came, to all the members. */
  #cast({ attachment, request, lazy }: Waiting): void {
    const { channel, applied, orderingOf } = this.#deps;
    const header = casts.encode({ kind: 'request', attachment, finished: applied.finished });
    channel.cast(Buffer.concat([header, request]), lazy, orderingOf(request));
  }

  #takeNext(): Waiting | undefined {
    const { channel, flowControl } = this.#deps;
    const next =
      this.#waiting.length > 0 && !channel.congested && !flowControl.holding ? this.#waiting.shift() : undefined;
    if (next) this.#waitingBytes -= next.request.length + REQUEST_OVERHEAD_BYTES;
    return next;
  }

  #dismiss(caller: ClientChannel, unavailability: Unavailability): void {
    this.detach(caller);
    caller.send(serverMessages.encode({ kind: 'unavailable', ...unavailability }));
  }

  #viewMessage(schema: string, contactIndex: number): Uint8Array {
    const { id: viewId, members } = this.#view;
    const durable = members.some((member) => member.durable);
    return serverMessages.encode({
      kind: 'view',
      viewId,
      members: members.map(memberToWire),
      schema,
      durable,
      contactIndex,
    });
  }
}
