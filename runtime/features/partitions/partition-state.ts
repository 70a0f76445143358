import { withTimeout } from '../../../orb/async/waiting.js';
import type { Clock } from '../../../orb/environment/environment.js';
import { MAX_VALUE_BYTES } from '../../../orb/limits.js';
import { decodeAny } from '../../../orb/marshal/any.js';
import type { ReferenceParser } from '../../../orb/object/operation.js';
import type { Servant } from '../../../orb/object/servant.js';
import { bytes, list, message } from '../../../orb/wire/message.js';
import { snapshotFragments, StateError } from '../../replica/snapshot.js';
import { STALL_MS } from '../../replica/stall-detector.js';

/**
 * A servant's state, as encoded bundles of items. Decoding a million items in one step would block every member for
 * long enough to be suspected.
 */
export type PartitionState = readonly Uint8Array[];

/** Awaited between items, so that a large state does not delay the heartbeats. */
export type YieldIfDue = () => Promise<void> | undefined;

const bundle = message({ items: [1, list(bytes)] });

/** The servant must be idle. The whole state travels as one cast, so that no member ever merges only a part. */
export async function captureState(
  clock: Clock,
  servant: Servant<unknown>,
  yieldIfDue: YieldIfDue,
): Promise<PartitionState> {
  const fragments = snapshotFragments([], servant);
  const snapshot: Uint8Array[] = [];
  const stuck = (): never => {
    throw new StateError(`get_state has made no progress in ${STALL_MS} ms`);
  };
  try {
    for (let size = 0; ; await yieldIfDue()) {
      const step = await withTimeout(clock, STALL_MS, fragments.next(), stuck);
      if (step.done) return snapshot;
      const encoded = bundle.encode({ items: step.value.items });
      snapshot.push(encoded);
      size += encoded.length;
      if (size > MAX_VALUE_BYTES) throw new StateError(`its state is over the limit of ${MAX_VALUE_BYTES} bytes`);
    }
  } finally {
    // Nothing waits for a get_state that is still running, so its error is dropped.
    fragments.return(undefined).catch(() => undefined);
  }
}

export async function* itemsIn(
  snapshot: PartitionState,
  parse: ReferenceParser,
  yieldIfDue: YieldIfDue,
): AsyncIterable<unknown> {
  for (const encoded of snapshot) {
    for (const item of bundle.decode(encoded).items) {
      const pause = yieldIfDue();
      if (pause) await pause;
      yield decodeAny(item, parse);
    }
  }
}
