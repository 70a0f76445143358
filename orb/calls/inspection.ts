import { labelledMember } from '../labels.js';
import type { LayerDump } from '../layer-dump.js';
import { address, count, flag, list, message, oneOf, real, text, type Decoded } from '../link/message.js';

/** Since the servant first tried to join. They never go down. */
export const counts = message({
  /** Operations that this member has run, by whether they are `readonly`. */
  calls: [1, count],
  reads: [2, count],
  /** Those that threw what they do not raise, or whose result could not be sent. */
  failures: [3, count],
  views: [4, count],
  /** Other members that a view left out although they had not asked to leave. */
  losses: [5, count],
  exclusions: [6, count],
});
export type Counts = Decoded<typeof counts>;

/** `total` is the number of items, or 0 if get_state does not tell. */
const transfer = message({
  direction: [1, oneOf('in', 'out')],
  items: [2, count],
  bytes: [3, count],
  total: [4, count],
});
export type TransferProgress = Decoded<typeof transfer>;

const dumpField = message({ name: [1, text], type: [2, text], value: [3, text] });

/** What one servant's process knows of its place in a group, at one moment and with no help from the others. */
export const memberReport = message({
  id: [1, text],
  /** `serving`, `joining`, `cut off` or `waiting`. Not checked, so that a later release can add more. */
  state: [2, text],
  reason: [3, text],
  /** The process's own clock. Only differences mean anything. */
  atMs: [4, real],
  /** The latest view that it knows, which need not hold it. 0 if none. */
  viewId: [5, count],
  members: [6, list(labelledMember)],
  viewReason: [7, text],
  /** The last position in the order that it has run. */
  position: [8, count],
  /** How long its oldest waiting work has waited. */
  lagMs: [9, real],
  backlogBytes: [10, count],
  /** It takes no new calls for now, because it or another member is behind. */
  holding: [11, flag],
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
