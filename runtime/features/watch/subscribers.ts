import { serverMessages } from '../../../orb/protocol/client-messages.js';
import type { Cursor } from '../../../orb/protocol/subscription-messages.js';
import type { ClientChannel } from '../../replica/client-handler.js';
import type { ChangeLog } from './change-log.js';

export interface SubscribersDeps {
  readonly changeLog: ChangeLog;
  /** Calls back once this member has run all that any member had been given by now. */
  readonly whenCurrent: (callback: () => void) => void;
}

interface SubscriberState {
  /** The last change that it has; undefined if it wants the current one. */
  after: Cursor | undefined;
  /** From when this member is known to be no older than the request, until the subscriber is turned away. */
  served: boolean;
}

/** Sends each change to those who watch the group through this member. It never waits for any of them. */
export class Subscribers {
  readonly #deps: SubscribersDeps;
  readonly #subscribers = new Map<ClientChannel, SubscriberState>();
  /** Those that came since the toolkit was last asked. */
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

  /** Once at a time, so that no number of requests makes the toolkit's queue grow. */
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

  /** The first answer goes even if it is empty: it tells the subscriber that it is being served. */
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
