import type { FrameParts } from '../../../orb/transport/framing.js';
import { double, frames, kind, payloadOf, safeInt, text } from '../../../orb/wire/message.js';
import type { Delivery } from '../../gcs/endpoint.js';
import { rankZeroSequencer, type Sequence, type Sequencer, type SequencerFactory } from '../../gcs/order/sequencer.js';
import type { Port } from '../../gcs/port.js';
import { Zones } from './zones.js';

const zonedFrames = frames({
  /** To rank 0. The cast follows. */
  submitted: kind(1, { number: [1, safeInt] }),
  /** From rank 0: the position of a cast that the receiver has submitted. */
  placed: kind(2, { number: [1, safeInt], position: [2, safeInt], time: [3, double] }),
  /** From rank 0, or forwarded within a zone. The cast follows. */
  ordered: kind(3, { position: [1, safeInt], time: [2, double], sender: [3, text] }),
});

/**
 * The sequencer of a view that spans zones. Rank 0 orders the casts, and each cast enters each zone once.
 *
 * A member keeps each cast that it submits. Rank 0 sends back only the position, and the member then sends the cast to
 * its own zone.
 */
class ZonedSequencer implements Sequencer {
  readonly #port: Port;
  readonly #sequence: Sequence;
  readonly #zones: Zones;
  readonly #oldest: string;
  /** Submitted casts that have no position yet, by number. This member's window bounds them. */
  readonly #unplaced = new Map<number, Uint8Array>();
  /** By position: casts that took a quicker route than an earlier cast. Their senders' windows bound them. */
  readonly #reorderBuffer = new Map<number, Delivery>();
  #submitted = 0;

  constructor(port: Port, sequence: Sequence, zones: Zones) {
    this.#port = port;
    this.#sequence = sequence;
    this.#zones = zones;
    this.#oldest = port.view.members[0]?.id ?? port.self;
  }

  submit(payload: Uint8Array, lazy: boolean): void {
    const { self } = this.#port;
    if (self === this.#oldest)
      return this.#sequence.announce(self, payload, lazy, (cast) => this.#send(this.#zones.receivers, cast));
    const number = ++this.#submitted;
    this.#unplaced.set(number, payload);
    this.#port.send(this.#oldest, [zonedFrames.encode({ kind: 'submitted', number }), payload]);
  }

  receive(from: string, bytes: Uint8Array): void {
    const frame = zonedFrames.decode(bytes);
    const { self } = this.#port;
    if (frame.kind === 'submitted') {
      if (self === this.#oldest) this.#order(from, frame.number, payloadOf(bytes));
    } else if (frame.kind === 'ordered') {
      const { position, time, sender } = frame;
      this.#take(from, { position, time, sender, payload: payloadOf(bytes) });
    } else {
      const payload = this.#unplaced.get(frame.number);
      this.#unplaced.delete(frame.number);
      if (payload) this.#take(from, { position: frame.position, time: frame.time, sender: self, payload });
    }
  }

  #order(sender: string, number: number, payload: Uint8Array): void {
    this.#sequence.announce(sender, payload, false, (cast) => {
      const { position, time } = cast;
      this.#port.send(sender, [zonedFrames.encode({ kind: 'placed', number, position, time })]);
      this.#send(this.#zones.receiversBeside(sender), cast);
    });
  }

  #take(from: string, cast: Delivery): void {
    if (from === this.#oldest) this.#zones.forward(from, encodeOrdered(cast));
    const sequence = this.#sequence;
    if (sequence.wedged) return;
    const buffer = this.#reorderBuffer;
    buffer.set(cast.position, cast);
    for (let next = buffer.get(sequence.held + 1); next; next = buffer.get(sequence.held + 1)) {
      buffer.delete(next.position);
      sequence.append(next.sender, next.payload, next.time);
    }
  }

  #send(receivers: readonly string[], cast: Delivery): void {
    const frame = encodeOrdered(cast);
    for (const receiver of receivers) this.#port.send(receiver, frame);
  }
}

/** In a view that does not span zones, this is the plain sequencer. */
export const zonedSequencer: SequencerFactory = (port, sequence, changed) => {
  const zones = Zones.of(port);
  return zones ? new ZonedSequencer(port, sequence, zones) : rankZeroSequencer(port, sequence, changed);
};

function encodeOrdered({ position, time, sender, payload }: Delivery): FrameParts {
  return [zonedFrames.encode({ kind: 'ordered', position, time, sender }), payload];
}
