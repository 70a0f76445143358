import { crc32 } from 'node:zlib';
import { messageOf } from '../../../orb/exceptions.js';
import { MAX_FRAME_BYTES, MAX_VALUE_BYTES, MiB } from '../../../orb/limits.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import { frames, kind, payloadOf, uint32 } from '../../../orb/wire/message.js';
import type { StackedLayer } from './layer.js';

const pieceFrames = frames({
  /**
   * The header of a piece. `index` counts from 0 within the frame. For each of the lowest `ends` layers, this is the
   * last piece that the layer made from one input. The last piece of a frame ends all layers, and carries the
   * `checksum` of the original frame.
   */
  piece: kind(1, { index: [1, uint32], ends: [2, uint32], checksum: [3, uint32] }),
});

// Limits on what the layers may turn one frame into. A piece and its headers must fit in a frame of the link.
const MAX_PIECES = 2 ** 20;
const MAX_PIECE_BYTES = MAX_FRAME_BYTES - MiB / 16;
const MAX_TOTAL_BYTES = 2 * MAX_VALUE_BYTES;

/** Takes a frame down through the layers, top first. Throws, naming the layer, if one fails. */
export function descend(layers: readonly StackedLayer[], parts: FrameParts): FrameParts[] {
  const frame = Buffer.concat(parts);
  const checksum = crc32(frame);
  let pieces: { bytes: Uint8Array; ends: number }[] = [{ bytes: frame, ends: 0 }];
  for (const { name, layer } of layers) {
    pieces = inLayer(name, 'down', () => {
      const lower = pieces.flatMap(({ bytes, ends }) => {
        const made = [layer.down(bytes)].flat();
        if (made.length === 0 || !made.every(isBytes)) throw new TypeError('it must return one Uint8Array or more');
        return made.map((piece, index) => ({ bytes: piece, ends: index === made.length - 1 ? ends + 1 : 0 }));
      });
      const total = lower.reduce((sum, { bytes }) => sum + bytes.length, 0);
      if (
        lower.length > MAX_PIECES ||
        total > MAX_TOTAL_BYTES ||
        lower.some(({ bytes }) => bytes.length > MAX_PIECE_BYTES)
      )
        throw new RangeError(`it made ${total} bytes in ${lower.length} pieces of one frame, which is too much`);
      return lower;
    });
  }
  return pieces.map(({ bytes, ends }, index) => [pieceFrames.encode({ kind: 'piece', index, ends, checksum }), bytes]);
}

/** Reassembles the frames from one link, whose pieces arrive in order, and passes them up through the layers. */
export class PieceAssembler {
  /** The layers, lowest first. Each holds its pieces until they form one whole input. */
  readonly #levels: readonly (StackedLayer & { readonly held: Uint8Array[] })[];
  #next = 0;
  #bytes = 0;

  constructor(layers: readonly StackedLayer[]) {
    this.#levels = layers.map((layer) => ({ ...layer, held: [] })).reverse();
  }

  /** Returns the frame once it is complete. Throws, naming the layer, if one fails. */
  add(input: Uint8Array): Uint8Array | undefined {
    const { index, ends, checksum } = pieceFrames.decode(input);
    // A broken link can lose the end of a frame. The members learn of the break separately, so the rest is just
    // dropped.
    if (index !== this.#next) this.#reset();
    if (index !== this.#next) return undefined;
    this.#next++;
    let bytes = payloadOf(input);
    this.#bytes += bytes.length;
    if (this.#next > MAX_PIECES || this.#bytes > MAX_TOTAL_BYTES) throw new RangeError('a frame has too many pieces');
    for (const [level, { name, layer, held }] of this.#levels.entries()) {
      held.push(bytes);
      if (level >= ends) return undefined;
      const [first = bytes, ...rest] = held.splice(0);
      bytes = inLayer(name, 'up', () => {
        const whole = layer.up([first, ...rest]);
        if (!isBytes(whole)) throw new TypeError('it must return a Uint8Array');
        return whole;
      });
    }
    this.#reset();
    if (crc32(bytes) === checksum) return bytes;
    const names = this.#levels.map(({ name }) => name).reverse();
    throw new Error(`${names.join(':')} did not give back the frame that was sent`);
  }

  #reset(): void {
    for (const { held } of this.#levels) held.length = 0;
    this.#next = this.#bytes = 0;
  }
}

function isBytes(value: unknown): boolean {
  return value instanceof Uint8Array;
}

function inLayer<T>(name: string, method: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new Error(`${name}.${method} failed: ${messageOf(cause)}`, { cause });
  }
}
