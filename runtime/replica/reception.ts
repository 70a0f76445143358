import { notices, type Notice } from '../../orb/calls/protocol.js';
import type { Bookmark } from '../../orb/calls/subscription-protocol.js';
import { memberToWire } from '../../orb/labels.js';
import { MiB } from '../../orb/limits.js';
import type { OfKind } from '../../orb/link/message.js';
import { Queue } from '../../orb/queue.js';
import type { Subscribers } from '../subscribers/subscribers.js';
import type { GroupView } from '../toolkit/adaptor.js';

/** One caller's channel to this process. */
export interface Caller {
  /** It has so much unread that it should be given no more. */
  readonly swamped: boolean;
  /** An encoded notice. */
  send(notice: Uint8Array): void;
}

export type Unavailability = Omit<OfKind<Notice, 'unavailable'>, 'kind'>;

export interface ReceptionSetting {
  readonly schema: string;
  /** No member is a better contact than another, so callers are dealt out among them all. */
  readonly spreads: () => boolean;
  readonly subscribers: Subscribers;
  readonly mayCast: () => boolean;
  readonly cast: (attachment: number, request: Uint8Array, lazy: boolean) => void;
}

interface Waiting {
  readonly attachment: number;
  readonly request: Uint8Array;
  readonly lazy: boolean;
}

const MAX_WAITING_BYTES = 256 * MiB;
/** What a request costs while it waits, beyond its own bytes. */
export const REQUEST_OVERHEAD_BYTES = 256;

/**
 * A member's side of being a caller's contact: it casts the caller's requests and passes the replies back. It keeps
 * nothing that matters, because a caller sends everything again when it hears of a new view or is turned away.
 */
export class Reception {
  readonly #setting: ReceptionSetting;
  readonly #attachments = new Map<Caller, number>();
  readonly #callers = new Map<number, Caller>();
  readonly #waiting = new Queue<Waiting>();
  #waitingBytes = 0;
  #pumping = false;
  #lastAttachment = 0;
  #view: Omit<GroupView, 'lineage'> = { id: 0, members: [] };

  constructor(setting: ReceptionSetting) {
    this.#setting = setting;
  }

  attach(caller: Caller): void {
    this.detach(caller);
    this.#attachments.set(caller, ++this.#lastAttachment);
    this.#callers.set(this.#lastAttachment, caller);
    caller.send(this.#viewNotice(this.#setting.schema, this.#setting.spreads() ? this.#lastAttachment : 0));
  }

  detach(caller: Caller): void {
    this.#callers.delete(this.#attachments.get(caller) ?? 0);
    this.#attachments.delete(caller);
    this.#setting.subscribers.remove(caller);
  }

  watch(caller: Caller, after: Bookmark | undefined): void {
    this.attach(caller);
    this.#setting.subscribers.add(caller, after);
  }

  submit(caller: Caller, request: Uint8Array, lazy: boolean): void {
    const attachment = this.#attachments.get(caller);
    if (attachment === undefined || this.#setting.subscribers.has(caller)) return;
    if (caller.swamped) return this.giveUpOn(attachment);
    if (this.#waitingBytes > MAX_WAITING_BYTES)
      return this.#dismiss(caller, { why: 'busy', reason: 'it is overloaded', addresses: [] });
    this.#waiting.push({ attachment, request, lazy });
    this.#waitingBytes += request.length + REQUEST_OVERHEAD_BYTES;
    this.pump();
  }

  pump(): void {
    // In a group of one a cast is delivered at once, and that calls this again.
    if (this.#pumping) return;
    this.#pumping = true;
    try {
      for (let next = this.#takeNext(); next; next = this.#takeNext()) {
        if (this.#callers.has(next.attachment)) this.#setting.cast(next.attachment, next.request, next.lazy);
      }
    } finally {
      this.#pumping = false;
    }
  }

  /** Whether the caller has so much unread that no more replies should be made for now. */
  swamped(attachment: number): boolean {
    return this.#callers.get(attachment)?.swamped ?? false;
  }

  /** Its replies stay in the table, for when it asks again. */
  giveUpOn(attachment: number): void {
    const caller = this.#callers.get(attachment);
    if (caller) this.#dismiss(caller, { why: 'busy', reason: 'this caller does not read its replies', addresses: [] });
  }

  relay(attachment: number, notice: Uint8Array): void {
    this.#callers.get(attachment)?.send(notice);
  }

  onView(view: GroupView): void {
    this.#view = view;
    this.#waiting.drain();
    this.#waitingBytes = 0;
    if (this.#callers.size === 0) return;
    const notice = this.#viewNotice('', 0);
    for (const caller of this.#callers.values()) caller.send(notice);
  }

  dismissAll(unavailability: Unavailability): void {
    for (const caller of [...this.#callers.values()]) {
      if (unavailability.why !== 'inactive' || !this.#setting.subscribers.has(caller))
        this.#dismiss(caller, unavailability);
    }
  }

  #takeNext(): Waiting | undefined {
    const next = this.#waiting.length > 0 && this.#setting.mayCast() ? this.#waiting.shift() : undefined;
    if (next) this.#waitingBytes -= next.request.length + REQUEST_OVERHEAD_BYTES;
    return next;
  }

  #dismiss(caller: Caller, unavailability: Unavailability): void {
    this.detach(caller);
    caller.send(notices.encode({ kind: 'unavailable', ...unavailability }));
  }

  #viewNotice(schema: string, seat: number): Uint8Array {
    const { id: viewId, members } = this.#view;
    const durable = members.some((member) => member.durable);
    return notices.encode({ kind: 'view', viewId, members: members.map(memberToWire), schema, durable, seat });
  }
}
