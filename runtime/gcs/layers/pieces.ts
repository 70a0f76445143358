import { crc32 } from 'node:zlib';
import { messageOf } from '../../../orb/exceptions.js';
import { MAX_FRAME_BYTES, MAX_VALUE_BYTES, MiB } from '../../../orb/limits.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import { frames, kind, payloadOf, uint32 } from '../../../orb/wire/message.js';
import type { StackedLayer } from './layer.js';

const pieceFrames = frames({
  /**
   * A piece follows. `index` counts from 0 within its frame. For the lowest `ends` layers it completes what they made
   * of one input. The last piece of a frame ends them all, and has the `checksum` of the frame as it was.
   */
  piece: kind(1, { index: [1, uint32], ends: [2, uint32], checksum: [3, uint32] }),
});

// What the layers may make of one frame. A piece and its headers must fit a frame of the link.
const MAX_PIECES = 2 ** 20;
const MAX_PIECE_BYTES = MAX_FRAME_BYTES - MiB / 16;
const MAX_TOTAL_BYTES = 2 * MAX_VALUE_BYTES;

/** Takes a frame down through the layers, top first. Throws, naming the layer, if one fails. */
export function descend(layers: readonly StackedLayer[], parts: FrameParts): FrameParts[] {
  const frame = Buffer.concat(parts);
  const checksum = crc32(frame);
  let pieces: { bytes: Uint8Array; ends: number }[] = [{ bytes: frame, ends: 0 }];
  for (const { name, layer } of layers) {
    pieces = blaming(name, 'down', () => {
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

/** The frame that is on its way up from one link, whose pieces come one after another. */
export class PieceAssembler {
  /** Lowest first, each with the pieces that it has yet to be given. */
  readonly #levels: readonly (StackedLayer & { readonly held: Uint8Array[] })[];
  #next = 0;
  #bytes = 0;

  constructor(layers: readonly StackedLayer[]) {
    this.#levels = layers.map((layer) => ({ ...layer, held: [] })).reverse();
  }

  /** Gives the frame once it is whole. Throws, naming the layer, if one fails. */
  add(input: Uint8Array): Uint8Array | undefined {
    const { index, ends, checksum } = pieceFrames.decode(input);
    // A link that breaks loses the end of a frame. Its members find that out for themselves.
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
      bytes = blaming(name, 'up', () => {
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

function blaming<T>(name: string, method: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new Error(`${name}.${method} failed: ${messageOf(cause)}`, { cause });
  }
}
