import { createHash } from 'node:crypto';

const FRACTION_BYTES = 6;

/** SHAKE256 in counter mode. Replicas of different releases run side by side, so the sequence must never change. */
export function seededRandom(seed: string): () => number {
  let block = Buffer.alloc(0);
  let used = 0;
  let blocks = 0;
  return () => {
    if (used === block.length) {
      // Blocks grow, so that one number is cheap and so are thousands.
      const outputLength = FRACTION_BYTES << Math.min(2 * blocks + 2, 10);
      block = createHash('shake256', { outputLength }).update(`${seed} ${blocks++}`).digest();
      used = 0;
    }
    used += FRACTION_BYTES;
    return block.readUIntBE(used - FRACTION_BYTES, FRACTION_BYTES) / 2 ** 48;
  };
}
