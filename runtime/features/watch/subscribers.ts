import { serverMessages } from '../../../orb/protocol/client-messages.js';
import type { Cursor } from '../../../orb/protocol/subscription-messages.js';
import type { ClientChannel } from '../../replica/client-handler.js';
import type { ChangeLog } from './change-log.js';

export interface SubscribersDeps {
  readonly changeLog: ChangeLog;
  /** Calls back once this member has run everything that had been delivered to any member when this was called. */
  readonly whenCurrent: (callback: () => void) => void;
}

interface SubscriberState {
  /** The last change that the subscriber has. Undefined if it wants the current one. */
  after: Cursor | undefined;
  /** True from when this member is confirmed to be current, until the subscriber is dismissed. */
  served: boolean;
}

/** Sends each change to the subscribers of this member. It never waits for a subscriber. */
export class Subscribers {
  readonly #deps: SubscribersDeps;
  readonly #subscribers = new Map<ClientChannel, SubscriberState>();
  /** The subscribers that came since the last `whenCurrent`. */
  readonly #unconfirmed = new Set<ClientChannel>();
  #asking = false;

  constructor(deps: SubscribersDeps) {
    this.#deps = deps;
    deps.changeLog.onChange = () => this.#sendToAll();
  }

  add(caller: ClientChannel, after: Cursor | undefined): void {
    this.#subscribers.set(caller, { after, served: false });
    this.#unconfirmed.add(caller);
    this.#ask();
  }

  remove(caller: ClientChannel): void {
    this.#subscribers.delete(caller);
    this.#unconfirmed.delete(caller);
  }

  /** Only one `whenCurrent` is pending at a time, which bounds the channel's queue. */
  #ask(): void {
    if (this.#asking || this.#unconfirmed.size === 0) return;
    const waiting = [...this.#subscribers].filter(([caller]) => this.#unconfirmed.delete(caller));
    this.#asking = true;
    this.#deps.whenCurrent(() => {
      this.#asking = false;
      for (const [caller, subscriber] of waiting) {
        subscriber.served = true;
        if (this.#subscribers.get(caller) === subscriber) this.#sendChanges(caller, subscriber, true);
      }
      this.#ask();
    });
  }

  #sendToAll(): void {
    for (const [caller, subscriber] of this.#subscribers)
      if (subscriber.served) this.#sendChanges(caller, subscriber, false);
  }

  /** The first message is sent even if it is empty, since it tells the subscriber that it is being served. */
  #sendChanges(caller: ClientChannel, subscriber: SubscriberState, first: boolean): void {
    const { changeLog } = this.#deps;
    if (caller.backpressured) {
      subscriber.served = false;
      const reason = 'this subscriber does not read what it is sent';
      return caller.send(serverMessages.encode({ kind: 'unavailable', why: 'busy', reason, addresses: [] }));
    }
    const { latest } = changeLog;
    const changes = subscriber.after ? changeLog.after(subscriber.after) : latest ? [latest] : [];
    if (typeof changes === 'string') {
      subscriber.served = false;
      return caller.send(serverMessages.encode({ kind: 'gap', why: changes }));
    }
    subscriber.after = changes.at(-1)?.cursor ?? subscriber.after;
    if (first || changes.length > 0) caller.send(serverMessages.encode({ kind: 'changes', changes }));
  }
}
