import { ZonedSequencer } from '../../features/zones/zoned-sequencer.js';
import { Zones } from '../../features/zones/zones.js';
import type { Delivery, Ordering } from '../endpoint.js';
import type { Port } from '../port.js';

/** Where a sequencer puts casts once they have a place in the order. */
export interface Sequence {
  /** At rank 0: gives the cast the next position, and sends it to the other members, or has `spread` do that. */
  announce(sender: string, payload: Uint8Array, lazy: boolean, spread?: (cast: Delivery) => void): void;
  /** For a cast that was spread. It may come ahead of earlier ones. */
  accept(cast: Delivery): void;
  /** For a cast that each member comes by itself. Returns its position. */
  append(sender: string, payload: Uint8Array, time: number): number;
  /** `trouble` or `nearlyFull` has changed. */
  changed(): void;
}

/** Puts the casts of one view in one order. It need not get them to every member: a view change makes up for that. */
export interface Sequencer {
  /** Why this member cannot follow the order, when that has lasted. */
  readonly problem?: string | undefined;
  /** It can order only so many more casts, so this member should propose a new view. */
  readonly nearlyFull?: boolean;
  submit(payload: Uint8Array, lazy: boolean, ordering: Ordering): void;
  receive?(sender: string, frame: Uint8Array): void;
  /** Every member holds the casts up to here. */
  onStable?(position: number): void;
  /** `over` is whether the next view is known. */
  stop?(over: boolean): void;
}

export type SequencerFactory = (port: Port, sequence: Sequence) => Sequencer;

/** Rank 0 orders the casts, and the others send theirs to it. */
export const rankZeroSequencer: SequencerFactory = (port, sequence) => {
  const zones = Zones.of(port);
  if (zones) return new ZonedSequencer(port, sequence, zones);
  const oldest = port.view.members[0]?.id ?? port.self;
  if (oldest !== port.self) return { submit: (payload) => port.send(oldest, [payload]) };
  return {
    submit: (payload, lazy) => sequence.announce(oldest, payload, lazy),
    receive: (sender, payload) => sequence.announce(sender, payload, false),
  };
};
