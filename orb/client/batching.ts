import { BATCH_BYTES, BATCH_CALLS } from '../limits.js';
import { encodeMetadata } from '../object/metadata.js';
import type { Batch } from '../protocol/client-messages.js';
import type { Call } from './call.js';

/** Packs numbered calls, in order, into as few batches as hold them. */
export function toBatches(calls: Iterable<Call>): Batch[] {
  const batches: Batch[] = [];
  let open: ReturnType<typeof startBatch> | undefined;
  let openBytes = 0;
  for (const call of calls) {
    const full = !open || open.bodies.length === BATCH_CALLS || openBytes >= BATCH_BYTES || open.key + call.key !== '';
    if (!open || full || call.number !== open.first + open.bodies.length || call.chain !== open.chain) {
      open = startBatch(call);
      openBytes = 0;
      batches.push(open);
    }
    const known = open.names.indexOf(call.operation.name);
    open.operations.push(known >= 0 ? known : open.names.push(call.operation.name) - 1);
    open.wanted.push(call.wanted);
    if (call.options.vote) open.vote = true;
    if (call.metadata.length > 0 || open.metadata.length > 0) {
      while (open.metadata.length < open.bodies.length) open.metadata.push(encodeMetadata(undefined));
      open.metadata.push(call.metadata);
    }
    open.bodies.push(call.body);
    openBytes += call.bytes;
  }
  return batches;
}

function startBatch({ number, chain, key }: Call) {
  const names: string[] = [];
  const operations: number[] = [];
  const wanted: number[] = [];
  const bodies: Uint8Array[] = [];
  const metadata: Uint8Array[] = [];
  return { first: number, names, operations, wanted, bodies, chain, key, metadata, vote: false };
}
