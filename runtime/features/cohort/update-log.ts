import { Queue } from '../../../orb/async/queue.js';
import { Signal } from '../../../orb/async/signal.js';
import type { OfKind } from '../../../orb/wire/message.js';
import type { Cast } from '../../replica/protocol.js';

export type Part = OfKind<Cast, 'update'>;

/** The effect of one round of calls. The first part holds the calls' results. */
export interface Update {
  readonly parts: readonly [Part, ...Part[]];
}

/** A view with a new coordinator. Any update that the old coordinator had not finished casting is discarded. */
export interface Takeover {
  readonly viewId: number;
  readonly bySelf: boolean;
}

/** The updates and changes of coordinator that have been delivered, and that this replica has not applied yet. */
export class UpdateLog {
  backlogBytes = 0;
  /** Counts the views. A part that was cast in an earlier view has been delivered by now, or never will be. */
  views = 0;
  readonly #change = new Signal();
  #closed: Error | undefined;
  readonly #entries = new Queue<Update | Takeover>();
  /** The parts of the incomplete update. */
  #parts: Part[] = [];

  get closed(): Error | undefined {
    return this.#closed;
  }

  get awaited(): boolean {
    return this.#change.awaited;
  }

  /** How many parts of the incomplete update have been delivered. */
  get gathered(): number {
    return this.#parts.length;
  }

  /**
   * A joiner may receive only the last parts of an update. It ignores them, since its snapshot includes that update.
   */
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

  /** Returns the next entry. Skips the updates of requests before `position`, since the snapshot included them. */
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
