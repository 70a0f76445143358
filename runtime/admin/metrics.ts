import { Counter, Gauge, type Registry, type RegistryContentType } from 'prom-client';
import { BAD_PARAM } from '../../orb/exceptions.js';
import type { Counts, MemberReport } from '../../orb/protocol/member-report.js';
import type { LocalMember } from '../member/request-router.js';

/** Groups beyond this many share one label. */
export const MAX_GROUP_LABELS = 200;
const OTHERS = '(others)';
const PREFIX = 'objectgroup_';

const COUNTERS: readonly (readonly [name: string, count: keyof Counts, help: string])[] = [
  ['calls_total', 'calls', 'Operations run here that are not readonly.'],
  ['reads_total', 'reads', 'Readonly operations run here.'],
  ['call_failures_total', 'failures', 'Operations that threw what they do not raise, or whose result was not valid.'],
  ['view_changes_total', 'views', 'Views installed here.'],
  ['members_lost_total', 'losses', 'Other members that were left out of a view without having asked to leave.'],
  ['exclusions_total', 'exclusions', 'Times that the group went on without a member of this process.'],
];

type Sample = (reports: readonly MemberReport[]) => number;
type Measure = (report: MemberReport) => number;
const sum =
  (of: Measure): Sample =>
  (reports) =>
    reports.reduce((total, report) => total + of(report), 0);
const most =
  (of: Measure): Sample =>
  (reports) =>
    reports.reduce((greatest, report) => Math.max(greatest, of(report)), 0);

const GAUGES: readonly (readonly [name: string, reading: Sample, help: string])[] = [
  ['servants', sum(() => 1), 'Servants of this process that are in the group, or on their way in.'],
  ['serving', sum(({ state }) => Number(state === 'serving')), 'Those of them that can take calls.'],
  ['view_id', most(({ viewId }) => viewId), 'The id of the latest view.'],
  ['view_members', most(({ members }) => members.length), 'Members in the latest view.'],
  ['lag_seconds', most(({ lagMs }) => lagMs / 1000), 'How long the oldest waiting work has waited.'],
  ['backlog_bytes', sum(({ backlogBytes }) => backlogBytes), 'Calls that are ordered, and not yet run here.'],
  ['holding_calls', most(({ holding }) => Number(holding)), '1 while new calls wait for a member that is behind.'],
  ['transfer_bytes', sum(({ transfers }) => transfers[0]?.bytes ?? 0), 'State moved by the transfer under way.'],
];

/**
 * Adds one ORB's metrics to the registry, and returns a function that removes them. Every value is read from the
 * members at scrape time, so metrics add no cost to a call.
 */
export function registerMetrics(
  registry: Registry<RegistryContentType>,
  localMembers: () => LocalMember[],
): () => void {
  const names = [...COUNTERS, ...GAUGES].map(([name]) => PREFIX + name);
  if (names.some((name) => registry.getSingleMetric(name)))
    throw new BAD_PARAM(
      'the registry in the metrics option already holds the metrics of another ORB; give each ORB its own registry',
    );
  const shared = { labelNames: ['group'], registers: [registry] };
  const groups = new GroupLabels(localMembers);

  for (const [name, count, help] of COUNTERS) {
    // Servants that share a label come and go, so each adds what it has counted since the last scrape.
    const seen = new WeakMap<LocalMember, number>();
    let labels = new Set<string>();
    new Counter({
      ...shared,
      name: PREFIX + name,
      help,
      collect() {
        const current = groups.read();
        for (const group of labels) if (!current.has(group)) this.remove({ group });
        labels = new Set(current.keys());
        for (const [group, members] of current) {
          for (const localMember of members) {
            const total = localMember.counts[count];
            this.inc({ group }, total - (seen.get(localMember) ?? 0));
            seen.set(localMember, total);
          }
        }
      },
    });
  }
  for (const [name, reading, help] of GAUGES) {
    new Gauge({
      ...shared,
      name: PREFIX + name,
      help,
      collect() {
        this.reset();
        for (const [group, members] of groups.read())
          this.set({ group }, reading(members.map((localMember) => localMember.report())));
      },
    });
  }
  return () => names.forEach((name) => registry.removeSingleMetric(name));
}

/** A group keeps its label for as long as it has a servant here. */
class GroupLabels {
  readonly #localMembers: () => LocalMember[];
  #labels = new Map<string, string>();

  constructor(localMembers: () => LocalMember[]) {
    this.#localMembers = localMembers;
  }

  read(): Map<string, LocalMember[]> {
    const localMembers = this.#localMembers();
    const names = new Set(localMembers.map(({ name }) => name));
    this.#labels = new Map([...this.#labels].filter(([name]) => names.has(name)));
    let room = MAX_GROUP_LABELS - [...this.#labels.values()].filter((label) => label !== OTHERS).length;
    const groups = new Map<string, LocalMember[]>();
    for (const localMember of localMembers) {
      const { name } = localMember;
      const label = this.#labels.get(name) ?? (room-- > 0 ? name : OTHERS);
      this.#labels.set(name, label);
      const members = groups.get(label) ?? [];
      members.push(localMember);
      groups.set(label, members);
    }
    return groups;
  }
}
