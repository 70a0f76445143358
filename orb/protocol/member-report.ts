import { labelledMember } from '../object/labels.js';
import type { LayerDump } from '../object/layer-dump.js';
import { address, bool, double, list, message, oneOf, safeInt, text, type Decoded } from '../wire/message.js';

/** Counters since the servant first tried to join. They never decrease. */
export const counts = message({
  /** Operations that this member has run, by whether they are `readonly`. */
  calls: [1, safeInt],
  reads: [2, safeInt],
  /** Operations that threw an undeclared exception, or whose result could not be sent. */
  failures: [3, safeInt],
  views: [4, safeInt],
  /** Other members that a view left out although they had not asked to leave. */
  losses: [5, safeInt],
  exclusions: [6, safeInt],
});
export type Counts = Decoded<typeof counts>;

/** `total` is the number of items, or 0 if get_state does not tell. */
const transfer = message({
  direction: [1, oneOf('in', 'out')],
  items: [2, safeInt],
  bytes: [3, safeInt],
  total: [4, safeInt],
});
export type TransferProgress = Decoded<typeof transfer>;

const dumpField = message({ name: [1, text], type: [2, text], value: [3, text] });

/** One member's own report of its status at one moment. The member consults no other member for it. */
export const memberReport = message({
  id: [1, text],
  /** `serving`, `joining`, `cut off` or `waiting`. Not checked, so that a later release can add more. */
  state: [2, text],
  reason: [3, text],
  /** The process's own clock. Only differences mean anything. */
  atMs: [4, double],
  /** The latest view that the member knows, which need not contain the member. 0 if it knows none. */
  viewId: [5, safeInt],
  members: [6, list(labelledMember)],
  viewReason: [7, text],
  /** The last position in the order that it has run. */
  position: [8, safeInt],
  /** How long its oldest waiting work has waited. */
  lagMs: [9, double],
  backlogBytes: [10, safeInt],
  /** The member is taking no new calls for now, because it or another member is behind. */
  holding: [11, bool],
  /** The operation that it is waiting for. */
  running: [12, text],
  counts: [13, counts],
  /** At most one. */
  transfers: [14, list(transfer)],
  /** The address of the joiner that it sponsors. */
  joiners: [15, list(address)],
  dump: [16, list(message({ layer: [1, text], fields: [2, list(dumpField)] }))],
  /** The registered members that are not in that view. A name may be empty. */
  absentees: [17, list(message({ name: [1, text], address: [2, address] }))],
});
export type MemberReport = Decoded<typeof memberReport>;

export function dumpToWire({ layer, fields }: LayerDump): MemberReport['dump'][number] {
  const entries = Object.entries(fields);
  return { layer, fields: entries.map(([name, value]) => ({ name, type: typeof value, value: String(value) })) };
}

export function dumpFromWire({ layer, fields }: MemberReport['dump'][number]): LayerDump {
  const entries = fields.map(({ name, type, value }): [string, string | number | boolean] => {
    if (type === 'number') return [name, Number(value)];
    return [name, type === 'boolean' ? value === 'true' : value];
  });
  return { layer, fields: Object.fromEntries(entries) };
}
