import { notices, type Notice } from '../../orb/calls/protocol.js';
import type { Clock, Timer } from '../../orb/environment.js';
import type { FrameParts } from '../../orb/link/framing.js';
import { Queue } from '../../orb/queue.js';
import { notes } from './protocol.js';

/** Where the answers to a request go: an attachment of the member that cast it. */
export interface ReturnPath {
  readonly contact: string;
  readonly attachment: number;
  readonly position: number;
}

const HOLD_MS = 10;

/**
 * Sends this member's notices to other members' callers.
 *
 * When one reply is enough, it is nearly always the contact's own that comes first. So a spare notice is held for a
 * moment, and is never even encoded if the contact's next cast says that it has got that far itself.
 */
export class ReplyRelay {
  readonly #clock: Clock;
  readonly #send: (receiver: string, frame: FrameParts) => void;
  readonly #held = new Queue<{ readonly path: ReturnPath; readonly notice: Notice; readonly dueAt: number }>();
  /** The last position that each contact has run. */
  readonly #finished = new Map<string, number>();
  #timer: Timer | undefined;

  constructor(clock: Clock, send: (receiver: string, frame: FrameParts) => void) {
    this.#clock = clock;
    this.#send = send;
  }

  relay(path: ReturnPath, notice: Notice, spare: boolean): void {
    if (!spare) return this.#forward(path, notice, false);
    if (this.#needless(path)) return;
    this.#held.push({ path, notice, dueAt: this.#clock.now() + HOLD_MS });
    this.#timer ??= this.#clock.after(HOLD_MS, this.#release);
  }

  onFinished(contact: string, position: number): void {
    this.#finished.set(contact, position);
    for (let oldest = this.#held.at(0); oldest && this.#needless(oldest.path); oldest = this.#held.at(0)) this.#held.shift();
  }

  /** Callers send again whatever is unanswered when a view ends. */
  clear(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#held.drain();
    this.#finished.clear();
  }

  readonly #release = (): void => {
    const now = this.#clock.now();
    let oldest = this.#held.at(0);
    for (; oldest && oldest.dueAt <= now; oldest = this.#held.at(0)) {
      this.#held.shift();
      if (!this.#needless(oldest.path)) this.#forward(oldest.path, oldest.notice, true);
    }
    this.#timer = oldest && this.#clock.after(oldest.dueAt - now, this.#release);
  };

  #needless({ contact, position }: ReturnPath): boolean {
    return position <= (this.#finished.get(contact) ?? 0);
  }

  #forward({ contact, attachment, position }: ReturnPath, notice: Notice, spare: boolean): void {
    this.#send(contact, [notes.encode({ kind: 'relay', attachment, position, spare }), notices.encode(notice)]);
  }
}
