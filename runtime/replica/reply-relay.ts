import { notices, type Notice } from '../../orb/calls/protocol.js';
import type { Clock, Timer } from '../../orb/environment.js';
import { SWAMPED_BYTES } from '../../orb/limits.js';
import type { FrameParts } from '../../orb/link/framing.js';
import type { OfKind } from '../../orb/link/message.js';
import { Queue } from '../../orb/queue.js';
import { sleep } from '../../orb/waiting.js';
import type { Executor } from './executor.js';
import { notes, type Note } from './protocol.js';
import type { Reception } from './reception.js';

/** Takes the answers to one request. */
export interface Outlet {
  /** A notice is `spare` if any one member's will do, and a `receipt` if it only says that oneway calls have started. */
  send(notice: Notice, spare: boolean, receipt?: boolean): void;
  /** After large replies. Set while they should be read before more are made. */
  drained?(): Promise<void> | undefined;
}

/** For a joiner, whose answers nobody is waiting for. */
export const NOWHERE: Outlet = { send: () => undefined };

/** Where the answers to a request go: an attachment of the member that cast it. */
interface ReturnPath {
  readonly contact: string;
  readonly attachment: number;
  readonly position: number;
}

export interface RelaySetting {
  readonly clock: Clock;
  readonly executor: Executor;
  readonly reception: Reception;
  readonly send: (receiver: string, frame: FrameParts) => void;
  readonly unsent: (receiver: string) => number;
}

const HOLD_MS = 10;
const MAX_SPARE_BYTES = 64 * 1024;
/** A caller that does not read can hold the group up for this long, once. */
const DRAIN_MS = 2000;
const DRAIN_POLL_MS = 5;

/**
 * Gets the answers to ordered requests back to their callers, through the members that cast them.
 *
 * When one reply is enough, it is nearly always the contact's own that comes first. So a spare notice is held for a
 * moment, and is never even encoded if the contact's next cast says that it has got that far itself. A spare
 * receipt is not even held: a stream of events would draw one from every member whenever it paused.
 */
export class ReplyRelay {
  /** The highest position that this member has run. */
  finished = 0;
  /** A view's last calls may be held by too few members to be acknowledged. Their replies stay in the table. */
  muted = false;
  readonly #setting: RelaySetting;
  readonly #held = new Queue<{ readonly path: ReturnPath; readonly notice: Notice; readonly dueAt: number }>();
  /** The last position that each contact has run. */
  readonly #contacts = new Map<string, number>();
  /** The positions of the requests that this member has been given, and has yet to finish. */
  readonly #given = new Queue<number>();
  #timer: Timer | undefined;

  constructor(setting: RelaySetting) {
    this.#setting = setting;
  }

  /** The members that have cast requests in this view. */
  get contacts(): Iterable<string> {
    return this.#contacts.keys();
  }

  /** The position of the first request that this member has yet to finish. */
  get unfinished(): number | undefined {
    return this.#given.at(0);
  }

  outlet(path: ReturnPath, own: boolean): Outlet {
    const { executor, reception, unsent } = this.#setting;
    const swamped = (): boolean => (own ? reception.swamped(path.attachment) : unsent(path.contact) > SWAMPED_BYTES);
    this.#given.push(path.position);
    return {
      send: (notice, spare, receipt) => {
        if (executor.stopped || this.muted) return;
        if (own) reception.relay(path.attachment, notices.encode(notice));
        else if (!spare) this.#forward(path, notice, false);
        else if (!receipt) this.#hold(path, notice);
      },
      drained: () => (swamped() ? this.#drain(swamped, () => own && reception.giveUpOn(path.attachment)) : undefined),
    };
  }

  /** This member has run a request. */
  finish(position: number): void {
    if (this.#given.at(0) === position) this.#given.shift();
    this.finished = Math.max(this.finished, position);
  }

  onRelayed({ attachment, position, spare }: OfKind<Note, 'relay'>, notice: Uint8Array): void {
    if (!spare || position > this.finished) this.#setting.reception.relay(attachment, notice);
  }

  onFinished(contact: string, position: number): void {
    this.#contacts.set(contact, position);
    for (let oldest = this.#held.at(0); oldest && this.#needless(oldest.path); oldest = this.#held.at(0))
      this.#held.shift();
  }

  /** Callers send again whatever is unanswered when a view ends. */
  clear(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#held.drain();
    this.#contacts.clear();
  }

  async #drain(swamped: () => boolean, giveUp: () => void): Promise<void> {
    for (let waitedMs = 0; waitedMs < DRAIN_MS; waitedMs += DRAIN_POLL_MS) {
      await sleep(this.#setting.clock, DRAIN_POLL_MS);
      if (!swamped() || this.#setting.executor.stopped) return;
    }
    giveUp();
  }

  #hold(path: ReturnPath, notice: Notice): void {
    const { clock } = this.#setting;
    const large =
      notice.kind === 'replies' && notice.bodies.reduce((sum, { length }) => sum + length, 0) > MAX_SPARE_BYTES;
    if (large || this.#needless(path)) return;
    this.#held.push({ path, notice, dueAt: clock.now() + HOLD_MS });
    this.#timer ??= clock.after(HOLD_MS, this.#release);
  }

  readonly #release = (): void => {
    const { clock } = this.#setting;
    const now = clock.now();
    let oldest = this.#held.at(0);
    for (; oldest && oldest.dueAt <= now; oldest = this.#held.at(0)) {
      this.#held.shift();
      if (!this.#needless(oldest.path)) this.#forward(oldest.path, oldest.notice, true);
    }
    this.#timer = oldest && clock.after(oldest.dueAt - now, this.#release);
  };

  #needless({ contact, position }: ReturnPath): boolean {
    return position <= (this.#contacts.get(contact) ?? 0);
  }

  #forward({ contact, attachment, position }: ReturnPath, notice: Notice, spare: boolean): void {
    const header = notes.encode({ kind: 'relay', attachment, position, spare });
    this.#setting.send(contact, [header, notices.encode(notice)]);
  }
}
