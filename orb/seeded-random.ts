import { createHash } from 'node:crypto';

/** SHA-256 in counter mode. Replicas of different releases run side by side, so the sequence must never change. */
export function seededRandom(seed: string): () => number {
  let block = Buffer.alloc(0);
  let blocks = 0;
  return () => {
    if (block.length < 6) block = createHash('sha256').update(`${seed} ${blocks++}`).digest();
    const fraction = block.readUIntBE(0, 6) / 2 ** 48;
    block = block.subarray(6);
    return fraction;
  };
}
