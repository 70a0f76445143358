import type { Clock } from '../../orb/environment/environment.js';
import { BATCH_BYTES } from '../../orb/limits.js';
import type { CallResult } from './call-result.js';
import type { ReplyRun } from './client-table.js';

/** Consecutive replies of the same kind are sent as one run. */
export interface ReplyKind {
  readonly viewId: number;
  readonly rank: number;
  /** The calls ran just now, so the client table must cache their replies. */
  readonly fresh: boolean;
  readonly inherited: boolean;
}

/** `redundant` is whether any one member's replies are enough. */
export type RunHandler = (run: ReplyRun, kind: ReplyKind, redundant: boolean) => void;

/** Collects the replies to one batch into as few runs as possible, without delaying any reply behind a slow call. */
export class ReplyWriter {
  readonly #clock: Clock;
  readonly #onRun: RunHandler;
  #kind: ReplyKind | undefined;
  #first = 0;
  #statuses: number[] = [];
  #bodies: Uint8Array[] = [];
  #bytes = 0;
  #redundant = true;
  #flushDeferred = false;

  constructor(clock: Clock, onRun: RunHandler) {
    this.#clock = clock;
    this.#onRun = onRun;
  }

  add(number: number, { status, body }: CallResult, kind: ReplyKind, redundant: boolean): void {
    if (kind !== this.#kind || number !== this.#first + this.#bodies.length) {
      this.flush();
      this.#kind = kind;
      this.#first = number;
    }
    this.#statuses.push(status);
    this.#bodies.push(body);
    this.#bytes += body.length;
    this.#redundant &&= redundant;
    if (this.#bytes >= BATCH_BYTES) this.flush();
  }

  /** Call before a wait. Sends the replies so far, unless the wait ends within this turn of the event loop. */
  flushSoon(): void {
    if (this.#flushDeferred || this.#bodies.length === 0) return;
    this.#flushDeferred = true;
    this.#clock.defer(() => {
      this.#flushDeferred = false;
      this.flush();
    });
  }

  flush(): void {
    const kind = this.#kind;
    if (!kind) return;
    const run = {
      first: this.#first,
      viewId: kind.viewId,
      rank: kind.rank,
      statuses: this.#statuses,
      bodies: this.#bodies,
    };
    const redundant = this.#redundant;
    this.#kind = undefined;
    this.#statuses = [];
    this.#bodies = [];
    this.#bytes = 0;
    this.#redundant = true;
    this.#onRun(run, kind, redundant);
  }
}
