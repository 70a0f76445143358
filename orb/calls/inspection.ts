import { labelledMember } from '../labels.js';
import type { LayerDump } from '../layer-dump.js';
import { address, count, flag, list, message, oneOf, real, text, type Decoded } from '../link/message.js';

/** Since the servant first tried to join. They never go down. */
export const counts = message({
  /** Operations that this member has run, by whether they are `readonly`. */
  calls: count,
  reads: count,
  /** Those that threw what they do not raise, or whose result could not be sent. */
  failures: count,
  views: count,
  /** Other members that a view left out although they had not asked to leave. */
  losses: count,
  exclusions: count,
});
export type Counts = Decoded<typeof counts>;

/** `total` is the number of items, or 0 if get_state does not tell. */
const transfer = message({ direction: oneOf('in', 'out'), items: count, bytes: count, total: count });
export type TransferProgress = Decoded<typeof transfer>;

const dumpField = message({ name: text, type: text, value: text });

/** What one servant's process knows of its place in a group, at one moment and with no help from the others. */
export const memberReport = message({
  id: text,
  /** `serving`, `joining`, `cut off` or `waiting`. Not checked, so that a later release can add more. */
  state: text,
  reason: text,
  /** The process's own clock. Only differences mean anything. */
  atMs: real,
  /** The latest view that it knows, which need not hold it. 0 if none. */
  viewId: count,
  members: list(labelledMember),
  viewReason: text,
  /** The last position in the order that it has run. */
  position: count,
  /** How long its oldest waiting work has waited. */
  lagMs: real,
  backlogBytes: count,
  /** It takes no new calls for now, because it or another member is behind. */
  holding: flag,
  /** The operation that it is waiting for. */
  running: text,
  counts,
  /** At most one. */
  transfers: list(transfer),
  /** The address of the joiner that it sponsors. */
  joiners: list(address),
  dump: list(message({ layer: text, fields: list(dumpField) })),
  /** The registered members that are not in that view. A name may be empty. */
  absentees: list(message({ name: text, address })),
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
