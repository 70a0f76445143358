import { MAX_VALUE_BYTES } from '../../../orb/limits.js';
import type { LayerFields, StackLayer } from './layer.js';

/** With smaller pieces, the largest frame would exceed the limit on the number of pieces. */
const MIN_BYTES = 256;

/** Guarantee: the layers beneath this one get no piece of more than `size` bytes. */
export class Frag implements StackLayer {
  static readonly parameters = ['size'];
  readonly #size: number;
  #split = 0;
  #fragments = 0;
  #joined = 0;

  constructor({ size = '65536' }: Readonly<Record<string, string>>) {
    this.#size = Number(size);
    if (!/^\d+$/.test(size) || this.#size < MIN_BYTES || this.#size > MAX_VALUE_BYTES)
      throw new RangeError(`size must be a whole number from ${MIN_BYTES} to ${MAX_VALUE_BYTES}, not ${size}`);
  }

  down(frame: Uint8Array): Uint8Array | Uint8Array[] {
    const size = this.#size;
    if (frame.length <= size) return frame;
    const length = Math.ceil(frame.length / size);
    this.#split++;
    this.#fragments += length;
    return Array.from({ length }, (_, index) => frame.subarray(index * size, (index + 1) * size));
  }

  up(pieces: readonly [Uint8Array, ...Uint8Array[]]): Uint8Array {
    if (pieces.length === 1) return pieces[0];
    this.#joined++;
    return Buffer.concat(pieces);
  }

  dump(): LayerFields {
    return { size: this.#size, split: this.#split, fragments: this.#fragments, joined: this.#joined };
  }
}
