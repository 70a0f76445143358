import type { Delivery, WriteAheadLog } from '../endpoint.js';
import type { CastWindow } from './cast-window.js';

/** The end of the deliveries so far. */
export interface LogPosition {
  readonly position: number;
  readonly time: number;
}

/** What a member holds in a view that is ending. */
export interface FlushReport {
  readonly held: number;
  /** Of the casts that it has not delivered; the last is that of `held`. */
  readonly digests: readonly number[];
  /** In place of those, when each member has a lane: how many casts it holds of each. */
  readonly lanes: readonly number[];
}

/** Where a view ends. */
export interface ViewEnd {
  /** Its last position. */
  readonly cut: number;
  /** In place of that, when each member has a lane: how many casts each has. */
  readonly lanes?: readonly number[];
}

export interface OrderEvents {
  readonly wal: WriteAheadLog | undefined;
  deliver(delivery: Delivery): void;
  /** The deliveries have moved on. */
  progressed(): void;
  /** A member holds other casts than this one does, so only a new view can go on. */
  diverged(member: string): void;
}

/** The casts of one view, as membership sees them. Whatever the ordering, no member delivers one before all hold it. */
export interface Order {
  readonly delivered: LogPosition;
  /** The highest position that this member holds. */
  readonly held: number;
  /** It has delivered all that it holds up to this position. */
  readonly settled: number;
  readonly flushReport: FlushReport;
  /** Whoever casts adds to it. A cast is taken out when it is delivered. */
  readonly window: CastWindow;
  readonly wedged: boolean;
  /** At rank 0: every member has the view, and those with a data folder have stored it. */
  readonly inEffect: boolean;
  /** Asks to be told promptly when what this member holds is stable. */
  requestStability(): void;
  /** Sends a joiner everything that is yet to be delivered, as it comes. Undefined stops that. */
  forwardTo(joiner: string | undefined): void;
  /** From now on `holding` stays as it is, so no cast beyond it can ever be delivered in this view. */
  wedge(): void;
  holds(end: ViewEnd): boolean;
  /** Delivers up to the view's agreed end. What is held beyond it was delivered nowhere, and is dropped. */
  finish(end: ViewEnd): void;
  receive(sender: string, bytes: Uint8Array): void;
}

/** When nobody waits for the others to run a cast, they are told this late, and so run many in one go. */
export const LAZY_STABLE_MS = 5;

/** The end of what all these members hold alike. Whatever any member has delivered lies within it. */
export function commonEnd(holdings: readonly FlushReport[]): ViewEnd {
  let cut = Math.min(...holdings.map(({ held }) => held));
  const digestsAt = (position: number): number[] =>
    holdings.flatMap(({ held, digests }) => digests[digests.length - 1 - (held - position)] ?? []);
  while (new Set(digestsAt(cut)).size > 1) cut--;
  const least = (lane: number): number => Math.min(...holdings.map(({ lanes }) => lanes[lane] ?? 0));
  return { cut, lanes: holdings[0]?.lanes.map((_, lane) => least(lane)) };
}
