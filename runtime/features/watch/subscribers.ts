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
  readonly #places = new Map<ClientChannel, SubscriberState>();
  /** Those that came since the toolkit was last asked. */
  readonly #unfenced = new Set<ClientChannel>();
  #asking = false;

  constructor(deps: SubscribersDeps) {
    this.#deps = deps;
    deps.changeLog.onChange = () => this.#feedAll();
  }

  add(caller: ClientChannel, after: Cursor | undefined): void {
    this.#places.set(caller, { after, served: false });
    this.#unfenced.add(caller);
    this.#ask();
  }

  remove(caller: ClientChannel): void {
    this.#places.delete(caller);
    this.#unfenced.delete(caller);
  }

  /** Once at a time, so that no number of requests makes the toolkit's queue grow. */
  #ask(): void {
    if (this.#asking || this.#unfenced.size === 0) return;
    const waiting = [...this.#places].filter(([caller]) => this.#unfenced.delete(caller));
    this.#asking = true;
    this.#deps.whenCurrent(() => {
      this.#asking = false;
      for (const [caller, place] of waiting) {
        place.served = true;
        if (this.#places.get(caller) === place) this.#feed(caller, place, true);
      }
      this.#ask();
    });
  }

  #feedAll(): void {
    for (const [caller, place] of this.#places) if (place.served) this.#feed(caller, place, false);
  }

  /** The first answer goes even if it is empty: it tells the subscriber that it is being served. */
  #feed(caller: ClientChannel, place: SubscriberState, first: boolean): void {
    const { changeLog } = this.#deps;
    if (caller.backpressured) {
      place.served = false;
      const reason = 'this subscriber does not read what it is sent';
      return caller.send(serverMessages.encode({ kind: 'unavailable', why: 'busy', reason, addresses: [] }));
    }
    const { latest } = changeLog;
    const changes = place.after ? changeLog.after(place.after) : latest ? [latest] : [];
    if (typeof changes === 'string') {
      place.served = false;
      return caller.send(serverMessages.encode({ kind: 'gap', why: changes }));
    }
    place.after = changes.at(-1)?.cursor ?? place.after;
    if (first || changes.length > 0) caller.send(serverMessages.encode({ kind: 'changes', changes }));
  }
}
