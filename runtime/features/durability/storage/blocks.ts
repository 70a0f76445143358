import { crc32 } from 'node:zlib';
import { asBuffer } from '../../../../orb/bytes.js';
import { MiB } from '../../../../orb/limits.js';
import { DamageError, type Folder } from './disk.js';

// Every file is a sequence of blocks. A block is "OGB1", its body's length, its body's CRC-32 and a CRC-32 of those
// three, all little-endian, and then the body. The last checksum also covers the file's name and the block's offset, so
// that neither a block that has moved nor a caller's bytes inside a body can be mistaken for a block.

const MAGIC = Buffer.from('OGB1');
export const HEADER_BYTES = 16;
const READ_BYTES = MiB;

export function blockOf(name: string, offset: number, body: readonly Uint8Array[]): Uint8Array[] {
  const header = Buffer.alloc(HEADER_BYTES);
  MAGIC.copy(header);
  header.writeUInt32LE(sizeOf(body), 4);
  header.writeUInt32LE(sumOf(body), 8);
  header.writeUInt32LE(headerSum(name, offset, header), 12);
  return [header, ...body];
}

export function sizeOf(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, { length }) => sum + length, 0);
}

/** The body of the block that `bytes` start with, if it is whole. */
export function bodyOf(name: string, offset: number, bytes: Uint8Array): Uint8Array | undefined {
  const length = lengthOf(name, offset, bytes);
  if (length === undefined || bytes.length < HEADER_BYTES + length) return undefined;
  const body = bytes.subarray(HEADER_BYTES, HEADER_BYTES + length);
  return sumOf([body]) === asBuffer(bytes).readUInt32LE(8) ? body : undefined;
}

export interface Block {
  readonly body: Uint8Array;
  readonly end: number;
}

/**
 * The blocks of a file, which must be at least `bytes` long. A file that was `growing` may be longer. Each block is
 * synced before the next is written, so past `bytes` a bad block is a torn write if no other block follows it.
 */
export async function* blocksOf(folder: Folder, name: string, bytes: number, growing = false): AsyncGenerator<Block> {
  const size = await folder.size(name);
  if (size < bytes) throw new DamageError(`${name} has ${size} of its ${bytes} bytes`);
  let ahead: Uint8Array = new Uint8Array(0);
  for (let offset = 0; offset < (growing ? size : bytes);) {
    if (ahead.length < HEADER_BYTES) ahead = await folder.read(name, offset, Math.min(READ_BYTES, size - offset));
    const length = HEADER_BYTES + (lengthOf(name, offset, ahead) ?? 0);
    if (ahead.length < length) ahead = await folder.read(name, offset, Math.min(length + READ_BYTES, size - offset));
    const body = bodyOf(name, offset, ahead);
    if (!body) {
      if (offset >= bytes && !(await anyBlockAfter(folder, name, offset, size))) return;
      throw new DamageError(`${name} fails its checksum at byte ${offset}`);
    }
    offset += length;
    ahead = ahead.subarray(length);
    yield { body, end: offset };
  }
}

async function anyBlockAfter(folder: Folder, name: string, offset: number, size: number): Promise<boolean> {
  for (let start = offset + 1; start < size; start += READ_BYTES) {
    const bytes = asBuffer(await folder.read(name, start, READ_BYTES + HEADER_BYTES));
    for (let at = bytes.indexOf(MAGIC); at >= 0; at = bytes.indexOf(MAGIC, at + 1))
      if (lengthOf(name, start + at, bytes.subarray(at)) !== undefined) return true;
  }
  return false;
}

function lengthOf(name: string, offset: number, bytes: Uint8Array): number | undefined {
  if (bytes.length < HEADER_BYTES) return undefined;
  const header = asBuffer(bytes);
  return header.readUInt32LE(12) === headerSum(name, offset, header) ? header.readUInt32LE(4) : undefined;
}

function headerSum(name: string, offset: number, header: Buffer): number {
  return crc32(header.subarray(0, 12), crc32(`${name} ${offset}`));
}

function sumOf(parts: readonly Uint8Array[]): number {
  // For an empty input, zlib may return its initial value instead of the running checksum.
  return parts.reduce((sum, part) => (part.length > 0 ? crc32(part, sum) : sum), 0);
}
