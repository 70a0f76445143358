import { isGoodDirectLink, isLinkField } from '../orb/object/layer-dump.js';
import type { GroupStatus, MemberSummary, Transfer } from '../runtime/admin/group-status.js';
import { table } from './terminal.js';

const BAR_WIDTH = 24;
const MARKER = '<=>';

export function statusLines(name: string, status: GroupStatus): string[] {
  const { health, view, members, callsPerSecond, readsPerSecond, troubles } = status;
  const load = `${figure(callsPerSecond)} calls/s, ${figure(readsPerSecond)} reads/s`;
  const header = ['RANK', 'ADDRESS', 'STATE', 'VIEW', 'LAG', 'BACKLOG', 'CALLS/S', 'READS/S'];
  const zoned = members.some(({ zone }) => zone);
  const rows = members.map((member) => [...cellsOf(member), ...(zoned ? [member.zone ?? '-'] : [])]);
  if (zoned) header.push('ZONE');
  const notes = members.flatMap((member) => notesOn(member).map((note) => `${member.address}  ${note}`));
  const absent = status.absentees.map(
    ({ name: own, address }) => `${address}  ${own ?? 'it'} is registered, and absent`,
  );
  const remarks = [...notes, ...absent, ...troubles];
  return [
    `${name} (${status.interface}): ${health}${view ? `, ${load}` : ''}`,
    ...(view ? [`view ${view.id}: ${view.reason}`] : []),
    '',
    ...(members.length > 0 ? table([header, ...rows]) : ['it has no members']),
    ...(remarks.length > 0 ? ['', ...remarks] : []),
  ];
}

function cellsOf(member: MemberSummary): string[] {
  const { rank, address, state, view = 0, lagMs = 0, backlogBytes = 0, callsPerSecond, readsPerSecond } = member;
  const rates = [callsPerSecond, readsPerSecond].map((rate) => (typeof rate === 'number' ? figure(rate) : '-'));
  const work = view > 0 ? [String(view), `${figure(lagMs)} ms`, size(backlogBytes)] : ['-', '-', '-'];
  return [String(rank ?? '-'), address, state, ...work, ...rates];
}

function notesOn({ state, reason, longCall, holding, transfer, dump = [] }: MemberSummary): string[] {
  const notes: string[] = [];
  if (transfer) notes.push(`${transfer.direction === 'in' ? 'taking state ' : 'sending state'} ${progress(transfer)}`);
  else if (reason !== '') notes.push(`${state}: ${reason}`);
  if (longCall) notes.push(`is in a long call of ${longCall}`);
  if (holding) notes.push('holds new calls back, because a member is behind');
  // The default stack's lines would only bury the notes above.
  const plain = dump.map(({ layer }) => layer).join(':') === 'TOTAL:MBRSHIP:COM';
  for (const { layer, fields } of plain ? [] : dump) {
    const pairs = Object.entries(fields).flatMap(([key, value]) => (isLinkField(key) ? [] : `${key}=${String(value)}`));
    notes.push(`${layer}: ${pairs.join(' ')}`);
  }
  for (const [key, value] of Object.entries(dump.at(-1)?.fields ?? {}))
    if (isLinkField(key) && !isGoodDirectLink(String(value))) notes.push(`${key}: ${String(value)}`);
  return notes;
}

/** With no total, a marker moves as the bytes do, and claims no fraction. */
export function progress({ items, bytes, totalItems }: Transfer): string {
  if (totalItems === null) {
    const offset = Math.floor(bytes / 4096) % (BAR_WIDTH - MARKER.length + 1);
    return `[${(' '.repeat(offset) + MARKER).padEnd(BAR_WIDTH)}] ${figure(items)} items, ${size(bytes)}`;
  }
  const share = Math.min(items / totalItems, 1);
  const bar = '#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '.');
  return `[${bar}] ${Math.floor(share * 100)}%, ${figure(items)} of ${figure(totalItems)} items, ${size(bytes)}`;
}

export function figure(value: number): string {
  return value.toLocaleString('en-US', { maximumFractionDigits: value < 10 ? 1 : 0 });
}

function size(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 3);
  return `${figure(bytes / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB'][power] ?? ''}`;
}
