import { notices } from '../../orb/calls/protocol.js';
import type { Bookmark } from '../../orb/calls/subscription-protocol.js';
import type { Caller } from '../replica/reception.js';
import type { Chronicle } from './chronicle.js';

export interface SubscribersSetting {
  readonly chronicle: Chronicle;
  /** Calls back once this member has run all that any member had been given by now. */
  readonly whenCurrent: (callback: () => void) => void;
}

interface Place {
  /** The last change that it has; undefined if it wants the current one. */
  after: Bookmark | undefined;
  /** From when this member is known to be no older than the request, until the subscriber is turned away. */
  served: boolean;
}

/** Sends each change to those who watch the group through this member. It never waits for any of them. */
export class Subscribers {
  readonly #setting: SubscribersSetting;
  readonly #places = new Map<Caller, Place>();
  /** Those that came since the toolkit was last asked. */
  readonly #unfenced = new Set<Caller>();
  #asking = false;

  constructor(setting: SubscribersSetting) {
    this.#setting = setting;
    setting.chronicle.onChange = () => this.#feedAll();
  }

  add(caller: Caller, after: Bookmark | undefined): void {
    this.#places.set(caller, { after, served: false });
    this.#unfenced.add(caller);
    this.#ask();
  }

  has(caller: Caller): boolean {
    return this.#places.has(caller);
  }

  remove(caller: Caller): void {
    this.#places.delete(caller);
    this.#unfenced.delete(caller);
  }

  /** Once at a time, so that no number of requests makes the toolkit's queue grow. */
  #ask(): void {
    if (this.#asking || this.#unfenced.size === 0) return;
    const waiting = [...this.#places].filter(([caller]) => this.#unfenced.delete(caller));
    this.#asking = true;
    this.#setting.whenCurrent(() => {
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
  #feed(caller: Caller, place: Place, first: boolean): void {
    const { chronicle } = this.#setting;
    if (caller.swamped) {
      place.served = false;
      const reason = 'this subscriber does not read what it is sent';
      return caller.send(notices.encode({ kind: 'unavailable', why: 'busy', reason, addresses: [] }));
    }
    const { latest } = chronicle;
    const changes = place.after ? chronicle.after(place.after) : latest ? [latest] : [];
    if (typeof changes === 'string') {
      place.served = false;
      return caller.send(notices.encode({ kind: 'gap', why: changes }));
    }
    place.after = changes.at(-1)?.bookmark ?? place.after;
    if (first || changes.length > 0) caller.send(notices.encode({ kind: 'changes', changes }));
  }
}
