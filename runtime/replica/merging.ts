import type { Environment } from '../../orb/environment.js';
import { messageOf } from '../../orb/exceptions.js';
import { MAX_VALUE_BYTES } from '../../orb/limits.js';
import type { OfKind } from '../../orb/link/message.js';
import type { ReferenceParser } from '../../orb/operation.js';
import type { Servant } from '../../orb/servant.js';
import { decodeAny } from '../../orb/types/any.js';
import { deferred } from '../../orb/waiting.js';
import type { Endpoint } from '../toolkit/adaptor.js';
import type { Executor } from './executor.js';
import { casts, notes, type Cast } from './protocol.js';
import { fragmentsOf, StateError } from './state-stream.js';
import type { Throttle } from './throttle.js';

/** A servant's state, as encoded items. */
export type Snapshot = readonly Uint8Array[];

export interface MergingSetting {
  readonly environment: Environment;
  readonly name: string;
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
  readonly executor: Executor;
  readonly throttle: Throttle;
  readonly endpoint: () => Endpoint;
}

const ITEM_OVERHEAD_BYTES = 6;

/** The servant must be running nothing. The whole travels as one cast, so that no member ever merges a part. */
export async function snapshotOf(servant: Servant<unknown>): Promise<Snapshot> {
  const snapshot: Uint8Array[] = [];
  let bytes = 0;
  for await (const { items } of fragmentsOf([], servant)) {
    for (const item of items) bytes += (snapshot[snapshot.length] = item).length + ITEM_OVERHEAD_BYTES;
    if (bytes > MAX_VALUE_BYTES) throw new StateError(`its state is over the limit of ${MAX_VALUE_BYTES} bytes`);
  }
  return snapshot;
}

export function itemsIn(snapshot: Snapshot, parse: ReferenceParser): AsyncIterable<unknown> {
  return {
    [Symbol.asyncIterator]() {
      const items = snapshot.values();
      const step = (item: Uint8Array | undefined): IteratorResult<unknown> =>
        item ? { done: false, value: decodeAny(item, parse) } : { done: true, value: undefined };
      return { next: () => Promise.resolve(items.next().value).then(step) };
    },
  };
}

/**
 * Guarantee: a joiner from another side enters only once every member holds its state, at one place in the order.
 *
 * Its sponsor casts that state. The joiner is given the cast like any other, which tells it that the cast is stable.
 */
export class Merging {
  readonly #setting: MergingSetting;
  readonly #merged = deferred<string | undefined>();

  constructor(setting: MergingSetting) {
    this.#setting = setting;
  }

  /** For a joiner that has caught up. Resolves once its own servant has merged the items, or with why it could not. */
  offer(sponsor: string, items: Snapshot): Promise<string | undefined> {
    const endpoint = this.#setting.endpoint();
    const cast = casts.encode({ kind: 'merge', joiner: endpoint.self.id, items });
    endpoint.send(sponsor, [notes.encode({ kind: 'offer' }), cast]);
    return this.#merged.promise;
  }

  onCast({ joiner, items }: OfKind<Cast, 'merge'>): void {
    const { environment, name, servant, parse, executor, throttle, endpoint } = this.#setting;
    const merge = async (): Promise<void> => {
      let trouble: string | undefined;
      try {
        await servant.$merge?.(itemsIn(items, parse));
      } catch (error) {
        environment.logger.warn({ group: name, err: error }, "a servant's $merge threw");
        trouble = `$merge threw: ${messageOf(error)}`;
      }
      if (joiner === endpoint().self.id) this.#merged.resolve(trouble);
    };
    executor.push({ bytes: items.reduce((sum, { length }) => sum + length, 0), run: () => throttle.excusing(merge) });
  }
}
