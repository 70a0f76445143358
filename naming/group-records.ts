import { bool, list, message, safeInt, text, type Decoded } from '../orb/wire/message.js';
import { readValue, writeValue } from '../orb/wire/stored-value.js';
import type { Store } from './store.js';

const record = message({
  version: [1, safeInt],
  viewId: [2, safeInt],
  members: [3, list(text)],
  processes: [4, list(text)],
  /** The joiners that registered in this view or a later one. */
  joiners: [5, list(message({ address: [1, text], viewId: [2, safeInt] }))],
  former: [6, list(text)],
  destroyed: [7, bool],
  durable: [8, bool],
});
export type StoredRecord = Decoded<typeof record>;

export const GROUPS = 'groups';
const MAX_JOINERS = 256;
const MAX_FORMER = 16;
const NO_RECORD: StoredRecord = {
  version: 0,
  viewId: 0,
  members: [],
  processes: [],
  joiners: [],
  former: [],
  destroyed: false,
  durable: false,
};

export async function readRecord(store: Store, group: string): Promise<StoredRecord> {
  const stored = await store.get(GROUPS, group);
  return stored === undefined ? NO_RECORD : parseRecord(stored);
}

export function parseRecord(stored: string): StoredRecord {
  return readValue(record, stored);
}

/** `change` returns what to alter, or undefined to leave the record as it is. Returns the record if it changed. */
export async function updateRecord(
  store: Store,
  group: string,
  change: (before: StoredRecord) => Partial<StoredRecord> | undefined,
): Promise<StoredRecord | undefined> {
  const before = await readRecord(store, group);
  const changes = before.destroyed ? undefined : change(before);
  if (!changes) return undefined;
  const { viewId, members, processes, joiners, destroyed, durable } = before;
  const merged = { viewId, members, processes, joiners, destroyed, durable, ...changes };
  const current = merged.joiners.filter((joiner) => joiner.viewId >= merged.viewId).slice(-MAX_JOINERS);
  const departed = new Set(
    [...before.former, ...before.members].filter((address) => !merged.members.includes(address)),
  );
  const former = merged.members.length > 0 ? [...departed].slice(-MAX_FORMER) : [];
  const after = { ...merged, joiners: current, former, version: before.version + 1 };
  store.put(GROUPS, group, writeValue(record, after));
  return after;
}

export function addressesOf({ members, joiners }: StoredRecord): string[] {
  return [...new Set([...members, ...joiners.map(({ address }) => address)])];
}
