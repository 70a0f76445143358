import type { Delivery } from '../endpoint.js';
import type { Port } from '../port.js';
import type { Order } from './order.js';

/** Sends a cast that has just got its position to the other members. */
export type Spread = (cast: Delivery) => void;

/** The side of `TotalOrder` that a sequencer sees. */
export interface Sequence {
  /** The highest position that this member holds. */
  readonly held: number;
  readonly wedged: boolean;
  /** At rank 0: appends the cast once the view is in effect, and sends it to the other members or calls `spread`. */
  announce(sender: string, payload: Uint8Array, lazy: boolean, spread?: Spread): void;
  /** Holds the cast at the next position, unless the order is wedged. */
  append(sender: string, payload: Uint8Array, time: number): void;
  /** At rank 0: takes an acknowledgement that the `AckCheck` had deferred. */
  onAck(member: string, position: number, digest: number): void;
}

/** Verifies that members hold the same casts. Needed only if members can read different orders from their sequencer. */
export interface AckCheck {
  /** The digest of the view's casts up to this position, which is that of an undelivered cast or of the last cast. */
  digestAt(position: number): number;
  /** At rank 0: judges an acknowledgement. A deferred one is passed to `Sequence.onAck` later. */
  check(member: string, position: number, digest: number): 'valid' | 'deferred' | 'diverged';
}

/** Puts the casts of one view in one order. It need not get every cast to every member: a loss ends the view. */
export interface Sequencer extends Pick<Order, 'problem' | 'nearlyFull'> {
  readonly ackCheck?: AckCheck;
  submit(payload: Uint8Array, lazy: boolean): void;
  receive?(sender: string, frame: Uint8Array): void;
  /** Every member holds the casts up to this position, and this member has delivered them. */
  onStable?(position: number): void;
  /** `viewEnded` is whether the next view is known. */
  stop?(viewEnded: boolean): void;
}

/** The sequencer calls `changed` when its `problem` or `nearlyFull` has changed. */
export type SequencerFactory = (port: Port, sequence: Sequence, changed: () => void) => Sequencer;

/** Rank 0 orders the casts, and the other members send their casts to it. */
export const rankZeroSequencer: SequencerFactory = (port, sequence) => {
  const oldest = port.view.members[0]?.id ?? port.self;
  if (oldest !== port.self) return { submit: (payload) => port.send(oldest, [payload]) };
  return {
    submit: (payload, lazy) => sequence.announce(oldest, payload, lazy),
    receive: (sender, payload) => sequence.announce(sender, payload, false),
  };
};
