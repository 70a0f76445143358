import { BAD_PARAM, messageOf } from '../../orb/exceptions.js';
import { MAX_VALUE_BYTES } from '../../orb/limits.js';
import { decodeAny, encodeAny } from '../../orb/marshal/any.js';
import type { ReferenceParser } from '../../orb/object/operation.js';
import type { Servant } from '../../orb/object/servant.js';
import { records, type StateRecord } from './protocol.js';

export interface Fragment {
  /** The runtime's own state. */
  readonly records: readonly Uint8Array[];
  readonly items: readonly Uint8Array[];
  readonly last: boolean;
  /** How many items there are in all, if get_state returned a collection with a known size. */
  readonly total?: number;
}

/** With its last item, a fragment should still fit one packet. */
const FRAGMENT_BYTES = 160 * 1024;
const ITEM_OVERHEAD_BYTES = 4;

/** A failure of the servant's own get_state or set_state, which a retry will not fix. */
export class StateError extends Error {}

/** A replica's whole state, as fragments. The replica must run nothing else until the last fragment has been read. */
export async function* snapshotFragments(
  own: Iterable<StateRecord>,
  servant: Servant<unknown>,
): AsyncGenerator<Fragment> {
  let fragment = { records: new Array<Uint8Array>(), items: new Array<Uint8Array>() };
  let size = 0;
  let total: number | undefined;
  const add = (column: 'records' | 'items', bytes: Uint8Array): boolean => {
    fragment[column].push(bytes);
    size += bytes.length + ITEM_OVERHEAD_BYTES;
    return size >= FRAGMENT_BYTES;
  };
  const take = (last: boolean): Fragment => {
    const full = fragment;
    fragment = { records: [], items: [] };
    size = 0;
    return { ...full, last, total };
  };

  for (const record of own) if (add('records', records.encode(record))) yield take(false);
  try {
    const items = await itemsOf(servant);
    if (Array.isArray(items)) total = items.length;
    else if (items instanceof Map || items instanceof Set) total = items.size;
    // Awaiting each item of a plain iterable would double the time for which the donor runs no calls.
    if (Symbol.iterator in items) {
      for (const item of items) if (add('items', encodeItem(item))) yield take(false);
    } else {
      for await (const item of items) if (add('items', encodeItem(item))) yield take(false);
    }
  } catch (cause) {
    throw new StateError(`get_state failed: ${messageOf(cause)}`, { cause });
  }
  yield take(true);
}

export async function itemsOf(servant: Servant<unknown>): Promise<Iterable<unknown> | AsyncIterable<unknown>> {
  const items = await servant.get_state();
  if (!isIterable(items)) throw new TypeError('it must return an Iterable or an AsyncIterable of items');
  return items;
}

function isIterable(value: unknown): boolean {
  return typeof value === 'object' && value !== null && (Symbol.iterator in value || Symbol.asyncIterator in value);
}

function encodeItem(item: unknown): Uint8Array {
  const bytes = encodeAny(item);
  if (bytes.length <= MAX_VALUE_BYTES) return bytes;
  throw new BAD_PARAM(`an item of state takes ${bytes.length} bytes; the limit is ${MAX_VALUE_BYTES}`);
}

export interface StateSink {
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
  readonly load: (record: StateRecord) => void;
  /** Called with the size of each item that is passed to set_state. */
  readonly onItem?: (bytes: number) => void;
}

/** Replaces a replica's state. If `next` throws, set_state sees that throw, and so does the caller. */
export async function installSnapshot(
  next: () => Promise<Fragment>,
  { servant, parse, load, onItem }: StateSink,
): Promise<void> {
  let fragment: Fragment | undefined;
  let index = 0;
  let interruption: { readonly error: unknown } | undefined;

  const fill = async (): Promise<Fragment> => {
    while (!fragment || (index >= fragment.items.length && !fragment.last)) {
      fragment = await next().catch((error: unknown) => {
        interruption = { error };
        throw error;
      });
      index = 0;
      for (const record of fragment.records) load(records.decode(record));
    }
    return fragment;
  };
  const iterator: AsyncIterator<unknown> = {
    async next() {
      const item = fragment?.items[index] ?? (await fill()).items[index];
      if (!item) return { done: true, value: undefined };
      index++;
      onItem?.(item.length);
      return { done: false, value: decodeAny(item, parse) };
    },
  };

  // The servant keeps its old state until the first fragment has arrived.
  await fill();
  try {
    await servant.set_state({ [Symbol.asyncIterator]: () => iterator });
  } catch (cause) {
    throw interruption ? interruption.error : new StateError(`set_state failed: ${messageOf(cause)}`, { cause });
  }
  if (interruption) throw interruption.error;
  if (!(await iterator.next()).done) throw new StateError('set_state returned before it had read all the state');
}
