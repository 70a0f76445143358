import { memberFromWire } from '../../orb/object/labels.js';
import type { LayerDump } from '../../orb/object/layer-dump.js';
import type { Member } from '../../orb/object/view.js';
import { dumpFromWire, type Counts, type MemberReport } from '../../orb/protocol/member-report.js';

/** The result of asking one address. */
export interface ProcessReport {
  readonly denied?: true;
  readonly address: string;
  readonly reports: readonly MemberReport[];
  /** The reports from the previous inspection, for computing rates. */
  readonly earlier: readonly MemberReport[];
  /** Why there are no reports. */
  readonly absence?: { readonly why: string; readonly reason: string };
  /** Other addresses worth asking. */
  readonly moreAddresses: readonly string[];
}

/** The figures that only the member itself can report. */
export interface CallRates {
  readonly view: number;
  readonly position: number;
  readonly lagMs: number;
  readonly backlogBytes: number;
  readonly holding: boolean;
  /** An operation that was running at both inspections, with no call started in between. */
  readonly longCall: string | null;
  readonly callsPerSecond: number | null;
  readonly readsPerSecond: number | null;
  readonly counts: Counts;
  readonly transfer: Transfer | null;
  readonly dump: readonly LayerDump[];
}

export interface Transfer {
  readonly direction: 'in' | 'out';
  readonly items: number;
  readonly bytes: number;
  readonly totalItems: number | null;
}

export interface MemberSummary extends Partial<CallRates> {
  readonly address: string;
  readonly id: string | null;
  /** The member's rank in the group's view. */
  readonly rank: number | null;
  /** The member's zone, according to the view. */
  readonly zone: string | null;
  /** As in a report, or `unreachable` or `absent`. */
  readonly state: string;
  readonly reason: string;
}

/** `status --json` and `ls --json` print this, so its keys and those of its parts never change. */
export interface GroupStatus {
  readonly id: string;
  readonly interface: string;
  /**
   * `degraded`: the group serves, but some process is neither serving nor joining, or a member is far behind or reports
   * a problem.
   */
  readonly health: 'healthy' | 'degraded' | 'unavailable' | 'destroyed';
  /** The latest view that any member is in. */
  readonly view: { readonly id: number; readonly size: number; readonly reason: string } | null;
  readonly callsPerSecond: number;
  readonly readsPerSecond: number;
  readonly members: readonly MemberSummary[];
  /** In a sticky group: the registered members that are not in that view. */
  readonly absentees: readonly { readonly name: string | null; readonly address: string }[];
  /** The errors from looking the group up in the registries. */
  readonly troubles: readonly string[];
}

const FAR_BEHIND_MS = 5000;
const NOT_ASKED = 'its address was learned too late to ask it';

export function summarize(
  processReports: readonly ProcessReport[],
  { destroyed, troubles }: { readonly destroyed: boolean; readonly troubles: readonly string[] },
): Omit<GroupStatus, 'id' | 'interface'> {
  const inView = processReports
    .flatMap(({ reports }) => reports)
    .filter(({ id, members }) => rankOf(id, members) !== null);
  const [latest] = inView.sort((a, b) => b.viewId - a.viewId);
  const view = latest?.members.map(memberFromWire) ?? [];
  const heard = processReports.flatMap((processReport) =>
    processReport.reports.map((report) => rowOf(report, processReport, view)),
  );
  const serving = heard.filter(({ state, rank }) => state === 'serving' && rank !== null);

  const silent = view.flatMap(({ id, address, zone = null }, rank): MemberSummary[] => {
    if (heard.some((row) => row.id === id)) return [];
    const processReport = processReports.find((each) => each.address === address);
    return [{ ...absenceAt(address, processReport), id, rank, zone }];
  });
  // While the group serves, an address with no member is only a stale record.
  const outsiders = processReports
    .filter(({ address, absence }) => absence && !view.some((member) => member.address === address))
    .map((processReport) => absenceAt(processReport.address, processReport))
    .filter(({ state }) => serving.length === 0 || state === 'waiting');
  const members = [...heard, ...silent, ...outsiders].sort(
    (a, b) => (a.rank ?? view.length) - (b.rank ?? view.length) || a.address.localeCompare(b.address),
  );

  const keepsUp = ({ lagMs = 0, transfer }: MemberSummary): boolean => lagMs < FAR_BEHIND_MS || Boolean(transfer);
  const healthy = members.every(
    (row) => row.state === 'joining' || (serving.includes(row) && keepsUp(row) && row.reason === ''),
  );
  let health: GroupStatus['health'] = healthy ? 'healthy' : 'degraded';
  if (serving.length === 0) health = 'unavailable';
  if (destroyed || processReports.some(({ absence }) => absence?.why === 'destroyed')) health = 'destroyed';
  return {
    health,
    view: latest ? { id: latest.viewId, size: view.length, reason: latest.viewReason } : null,
    // Every member runs each call, and one member each read.
    callsPerSecond: Math.max(0, ...serving.map(({ callsPerSecond }) => callsPerSecond ?? 0)),
    readsPerSecond: tenths(heard.reduce((sum, { readsPerSecond }) => sum + (readsPerSecond ?? 0), 0)),
    members,
    absentees: latest?.absentees.map(({ name, address }) => ({ name: name || null, address })) ?? [],
    troubles,
  };
}

function rankOf(id: string, view: readonly Member[]): number | null {
  const rank = view.findIndex((member) => member.id === id);
  return rank < 0 ? null : rank;
}

function rowOf(report: MemberReport, { address, earlier }: ProcessReport, view: readonly Member[]): MemberSummary {
  const { id, state, reason, viewId, position, lagMs, backlogBytes, holding, running, counts, atMs } = report;
  const before = earlier.find((each) => each.id === id && id !== '' && each.atMs < atMs);
  const rate = (of: keyof Counts): number | null =>
    before ? tenths(((counts[of] - before.counts[of]) * 1000) / (atMs - before.atMs)) : null;
  const still =
    before?.running === running && before.counts.calls + before.counts.reads === counts.calls + counts.reads;
  const [transfer] = report.transfers.map(({ total, direction, items, bytes }) => {
    return { direction, items, bytes, totalItems: total > 0 ? total : null };
  });
  return {
    address,
    id: id === '' ? null : id,
    rank: rankOf(id, view),
    zone: view.find((member) => member.id === id)?.zone ?? null,
    state,
    reason,
    view: viewId,
    position,
    lagMs: Math.round(lagMs),
    backlogBytes,
    holding,
    longCall: still && running !== '' ? running : null,
    callsPerSecond: rate('calls'),
    readsPerSecond: rate('reads'),
    counts: { ...counts },
    transfer: transfer ?? null,
    dump: report.dump.map(dumpFromWire),
  };
}

function absenceAt(address: string, processReport: ProcessReport | undefined): MemberSummary {
  const replaced = { why: 'absent', reason: 'its process no longer has this member' };
  const { why, reason } = processReport
    ? (processReport.absence ?? replaced)
    : { why: 'unreachable', reason: NOT_ASKED };
  const state = why === 'unreachable' ? why : ['absent', 'destroyed'].includes(why) ? 'absent' : 'waiting';
  return { address, id: null, rank: null, zone: null, state, reason };
}

function tenths(value: number): number {
  return Math.round(value * 10) / 10;
}
