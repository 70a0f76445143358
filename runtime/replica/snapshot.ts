import type { Clock } from '../../orb/environment.js';
import { MAX_VALUE_BYTES } from '../../orb/limits.js';
import type { ReferenceParser } from '../../orb/operation.js';
import type { Servant } from '../../orb/servant.js';
import { decodeAny } from '../../orb/types/any.js';
import { within } from '../../orb/waiting.js';
import { STALL_MS } from './stall-watch.js';
import { fragmentsOf, StateError } from './state-stream.js';

/** A servant's state, as encoded items. */
export type Snapshot = readonly Uint8Array[];

/** Awaited between items, so that a large state does not keep the event loop from its heartbeats. */
export type Breathe = () => Promise<void> | undefined;

const ITEM_OVERHEAD_BYTES = 6;

/** The servant must be running nothing. The whole travels as one cast, so that no member ever merges a part. */
export async function snapshotOf(clock: Clock, servant: Servant<unknown>, breathe: Breathe): Promise<Snapshot> {
  const fragments = fragmentsOf([], servant);
  const snapshot: Uint8Array[] = [];
  const stuck = (): never => {
    throw new StateError(`get_state has made no progress in ${STALL_MS} ms`);
  };
  try {
    for (let bytes = 0; ; await breathe()) {
      const step = await within(clock, STALL_MS, fragments.next(), stuck);
      if (step.done) return snapshot;
      for (const item of step.value.items) {
        snapshot.push(item);
        bytes += item.length + ITEM_OVERHEAD_BYTES;
      }
      if (bytes > MAX_VALUE_BYTES) throw new StateError(`its state is over the limit of ${MAX_VALUE_BYTES} bytes`);
    }
  } finally {
    // Nobody is left to hear how a get_state that is still running ends.
    fragments.return(undefined).catch(() => undefined);
  }
}

export async function* itemsIn(snapshot: Snapshot, parse: ReferenceParser, breathe: Breathe): AsyncIterable<unknown> {
  for (const item of snapshot) {
    const pause = breathe();
    if (pause) await pause;
    yield decodeAny(item, parse);
  }
}
