import type { ViewEnd } from '../decision.js';
import type { Delivery, Ordering, WriteAheadLog } from '../endpoint.js';
import type { Port } from '../port.js';
import type { CastWindow } from './cast-window.js';

/** The end of the deliveries so far. */
export interface LogPosition {
  readonly position: number;
  readonly time: number;
}

/** What a member holds in a view that is ending. */
export interface FlushReport {
  readonly held: number;
  /** The digests of the casts that the member has not delivered. The last is that of position `held`. */
  readonly digests: readonly number[];
  /**
   * Replaces `held` and `digests` in a weakly ordered group: how many casts the member holds from each member, by rank.
   */
  readonly lanes: readonly number[];
}

export interface OrderEvents {
  deliver(delivery: Delivery): void;
  /** More casts have been delivered. */
  progressed(): void;
  /** A member holds different casts than this one does, so the view must end. */
  diverged(member: string): void;
  /** `problem` or `nearlyFull` has changed. */
  changed(): void;
}

export interface OrderDeps {
  /** Opens the port with this `PortId`. */
  readonly portOf: (portId: number) => Port;
  /** The end of the deliveries before this view, or of the state that a joiner gets. */
  readonly start: LogPosition;
  /** Only for a joiner, which sends nothing and gets every cast from this member. */
  readonly sponsor?: string | undefined;
  readonly wal: WriteAheadLog | undefined;
  readonly events: OrderEvents;
}

/** Orders and delivers the casts of one view. In every ordering, no member delivers a cast before all members hold it. */
export interface Order {
  readonly delivered: LogPosition;
  /** The highest position that this member holds. */
  readonly held: number;
  /** This member has delivered every cast that it holds up to this position. */
  readonly settled: number;
  readonly flushReport: FlushReport;
  /** The caller of `submit` adds the cast to the window. The order removes the cast when it delivers it. */
  readonly window: CastWindow;
  readonly wedged: boolean;
  /** At rank 0: every member has installed the view, and the durable members have stored it. */
  readonly inEffect: boolean;
  /** Why this member has been unable to follow the order for some time. */
  readonly problem?: string | undefined;
  /** The view can take only a limited number of further casts, so this member should propose a new view. */
  readonly nearlyFull?: boolean | undefined;
  submit(payload: Uint8Array, lazy: boolean, ordering: Ordering): void;
  /** Takes a frame of `PortId.order`. */
  receive(sender: string, bytes: Uint8Array): void;
  /** Takes a frame of `PortId.sequencer`. */
  receiveForSequencer?(sender: string, bytes: Uint8Array): void;
  /** Asks to be told promptly when the casts that this member holds are stable. */
  requestStability(): void;
  /** Sends a joiner every undelivered cast, and each later cast as it arrives. Undefined stops the forwarding. */
  forwardTo(joiner: string | undefined): void;
  /** Freezes `flushReport`, so that no cast beyond the report can ever be delivered in this view. */
  wedge(): void;
  holds(end: ViewEnd): boolean;
  /** Delivers up to the view's agreed end. Drops the casts beyond the end, which no member has delivered. */
  finish(end: ViewEnd): void;
  /** Wedges the order and releases its resources. `viewEnded` is whether the next view is known. */
  stop(viewEnded: boolean): void;
}

/** Creates the order for one view, at a member or at a joiner. */
export type OrderFactory = (deps: OrderDeps) => Order;

/**
 * The delay before rank 0 announces that a cast is stable, if nobody waits for the other members to run it. They then
 * run many casts at once.
 */
export const LAZY_STABLE_MS = 5;

/** The end of the casts that all these members hold in common. It includes every cast that any member has delivered. */
export function commonEnd(reports: readonly FlushReport[]): ViewEnd {
  let cut = Math.min(...reports.map(({ held }) => held));
  const digestsAt = (position: number): number[] =>
    reports.flatMap(({ held, digests }) => digests[digests.length - 1 - (held - position)] ?? []);
  while (new Set(digestsAt(cut)).size > 1) cut--;
  const least = (lane: number): number => Math.min(...reports.map(({ lanes }) => lanes[lane] ?? 0));
  return { cut, lanes: reports[0]?.lanes.map((_, lane) => least(lane)) };
}
