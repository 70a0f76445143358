import { asBuffer } from '../bytes.js';
import { MARSHAL } from '../exceptions.js';

const HEADER_BYTES = 4;
/** Each packet is a sign of life, and on a slow network they must still come often. */
const PACKET_BYTES = 256 * 1024;

const NO_PACKET = Buffer.alloc(0);
/** Scratch space. */
const header = Buffer.alloc(HEADER_BYTES);

/** A frame in pieces, so that one payload can go to many peers under different envelopes with no copy for each. */
export type FrameParts = readonly Uint8Array[];

/** Packs frames into as few packets as fit them. */
export function toPackets(frames: readonly FrameParts[], packetBytes = PACKET_BYTES): Uint8Array[] {
  let remaining = 0;
  for (const frame of frames) remaining += sizeOf(frame);
  const packets: Buffer[] = [];
  let packet = NO_PACKET;
  let used = 0;
  const append = (bytes: Uint8Array): void => {
    for (let offset = 0; offset < bytes.length;) {
      if (used === packet.length) {
        packet = Buffer.allocUnsafe(Math.min(remaining, packetBytes));
        packets.push(packet);
        used = 0;
      }
      const length = Math.min(bytes.length - offset, packet.length - used);
      packet.set(length === bytes.length ? bytes : bytes.subarray(offset, offset + length), used);
      offset += length;
      used += length;
      remaining -= length;
    }
  };
  for (const frame of frames) {
    header.writeUInt32BE(sizeOf(frame) - HEADER_BYTES);
    append(header);
    frame.forEach(append);
  }
  return packets;
}

/** Like `toPackets`, but splits only a frame that no packet could hold: joining the pieces costs the receiver a copy. */
export function toAlignedPackets(frames: readonly FrameParts[]): Uint8Array[] {
  const packets: Uint8Array[] = [];
  let start = 0;
  let bytes = 0;
  frames.forEach((frame, index) => {
    if ((bytes += sizeOf(frame)) <= PACKET_BYTES) return;
    packets.push(...toPackets(frames.slice(start, index)));
    [start, bytes] = [index, sizeOf(frame)];
  });
  return start === 0 ? toPackets(frames) : [...packets, ...toPackets(frames.slice(start))];
}

/** The bytes that a frame takes in packets. */
export function sizeOf(frame: FrameParts): number {
  let size = HEADER_BYTES;
  for (const part of frame) size += part.length;
  return size;
}

/** Finds the frames in a stream of packets. It allocates for bytes that arrived, never for a length that is claimed. */
export class FrameAssembler {
  #parts: Buffer[] = [];
  #heldBytes = 0;
  #frameBytes: number | undefined;

  add(packet: Uint8Array): void {
    if (packet.length === 0) return;
    this.#parts.push(asBuffer(packet));
    this.#heldBytes += packet.length;
  }

  next(limitBytes: number): Uint8Array | undefined {
    this.#frameBytes ??= this.#take(HEADER_BYTES)?.readUInt32BE();
    if (this.#frameBytes === undefined) return undefined;
    if (this.#frameBytes > limitBytes) {
      throw new MARSHAL(`a frame of ${this.#frameBytes} bytes is over the limit of ${limitBytes}`);
    }
    const frame = this.#take(this.#frameBytes);
    if (frame) this.#frameBytes = undefined;
    return frame;
  }

  #take(length: number): Buffer | undefined {
    if (this.#heldBytes < length) return undefined;
    let all = this.#parts[0];
    if (!all || all.length < length) {
      all = Buffer.concat(this.#parts);
      this.#parts = [all];
    }
    if (all.length === length) this.#parts.shift();
    else this.#parts[0] = all.subarray(length);
    this.#heldBytes -= length;
    return all.subarray(0, length);
  }
}
