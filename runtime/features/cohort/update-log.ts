import { Queue } from '../../../orb/async/queue.js';
import { Signal } from '../../../orb/async/signal.js';
import type { OfKind } from '../../../orb/wire/message.js';
import type { Cast } from '../../replica/protocol.js';

export type Part = OfKind<Cast, 'update'>;

/** What one round of calls did. Its first part holds the answers. */
export interface Update {
  readonly parts: readonly [Part, ...Part[]];
}

/** In this view the group has another coordinator. Whatever its predecessor had not shipped by then is void. */
export interface Takeover {
  readonly viewId: number;
  readonly bySelf: boolean;
}

/** The updates and changes of coordinator that have been delivered, and that this replica has yet to get to. */
export class UpdateLog {
  backlogBytes = 0;
  /** Counts the views. A part that was cast in an earlier one has been delivered by now, or never will be. */
  views = 0;
  readonly #change = new Signal();
  #closed: Error | undefined;
  readonly #entries = new Queue<Update | Takeover>();
  /** Of the update that is coming in. */
  #parts: Part[] = [];

  get closed(): Error | undefined {
    return this.#closed;
  }

  get awaited(): boolean {
    return this.#change.awaited;
  }

  /** How many parts of the update that is coming in are here. */
  get gathered(): number {
    return this.#parts.length;
  }

  /** A joiner may hear only the end of an update. That one is in the state that it gets. */
  onPart(part: Part): void {
    if (part.number === 0) this.#parts = [];
    if (part.number !== this.#parts.length) return;
    this.#parts.push(part);
    if (part.last) {
      const [first = part, ...rest] = this.#parts.splice(0);
      const update: Update = { parts: [first, ...rest] };
      this.#entries.push(update);
      this.backlogBytes += sizeOf(update);
    }
    this.#change.notify();
  }

  onView(takeover: Takeover | undefined): void {
    this.views++;
    if (takeover) {
      this.#parts = [];
      this.#entries.push(takeover);
    }
    this.#change.notify();
  }

  /** The next entry, past the updates of requests before `position`: those came with the state. */
  take(position: number): Update | Takeover | undefined {
    for (;;) {
      const entry = this.#entries.shift();
      if (!entry || 'viewId' in entry) return entry;
      this.backlogBytes -= sizeOf(entry);
      if (entry.parts[0].position >= position) return entry;
    }
  }

  /** Rejects once nothing more will be delivered. */
  changed(): Promise<void> {
    return this.#closed ? Promise.reject(this.#closed) : this.#change.next();
  }

  close(reason: string): void {
    this.#closed = new Error(reason);
    this.#change.notify();
  }
}

function sizeOf({ parts }: Update): number {
  return parts.reduce((sum, { bodies, items }) => sum + bytesIn(bodies) + bytesIn(items), 0);
}

export function bytesIn(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((sum, { length }) => sum + length, 0);
}
