import { crc32 } from 'node:zlib';
import { Queue } from '../../../orb/async/queue.js';
import type { AckCheck, Sequence } from '../../gcs/order/sequencer.js';

/**
 * Keeps a running digest of the casts that this member has read from the journal.
 *
 * Somebody may delete a node of the journal that only some members have read. Members then hold different casts at the
 * same position, and the digests in their acknowledgements reveal that before any of those casts is delivered.
 */
export class DigestLog implements AckCheck {
  readonly #sequence: Sequence;
  /** One for each position after `#stable`. */
  readonly #digests = new Queue<number>();
  #stable: number;
  #latest = 0;
  /** At rank 0: acknowledgements of casts that rank 0 has not yet read itself. */
  readonly #earlyAcks: Parameters<Sequence['onAck']>[] = [];

  constructor(sequence: Sequence) {
    this.#sequence = sequence;
    this.#stable = sequence.held;
  }

  /** Appends the cast to the sequence. Returns its position, or Infinity if the order is wedged. */
  append(sender: string, payload: Uint8Array, time: number): number {
    if (this.#sequence.wedged) return Infinity;
    const position = this.#sequence.held + 1;
    this.#latest = crc32(payload, crc32(`${sender} ${time}`, this.#latest));
    this.#digests.push(this.#latest);
    this.#sequence.append(sender, payload, time);
    for (const ack of this.#earlyAcks.splice(0)) this.#sequence.onAck(...ack);
    return position;
  }

  onStable(position: number): void {
    for (; this.#stable < position; this.#stable++) this.#digests.shift();
  }

  digestAt(position: number): number {
    return (position > this.#stable ? this.#digests.at(position - this.#stable - 1) : undefined) ?? this.#latest;
  }

  check(member: string, position: number, digest: number): ReturnType<AckCheck['check']> {
    if (position > this.#sequence.held) {
      this.#earlyAcks.push([member, position, digest]);
      return 'deferred';
    }
    return position > this.#stable && digest !== this.digestAt(position) ? 'diverged' : 'valid';
  }
}
