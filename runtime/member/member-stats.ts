import type { Environment } from '../../orb/environment/environment.js';
import { memberToWire } from '../../orb/object/labels.js';
import { dumpToWire, type Counts, type MemberReport } from '../../orb/protocol/member-report.js';
import { absentees } from '../gcs/register.js';
import type { GroupView } from '../gcs/view.js';
import type { Replica, ReplicaStats } from '../replica/replica.js';
import type { ReplicaEnding } from '../replica/replica-status.js';
import type { MemberExtension } from './extension.js';

const STARTING = 'it is looking for the group';
const NO_STATS: ReplicaStats = {
  position: 0,
  holding: false,
  running: '',
  transfers: [],
  joiners: [],
  counts: { calls: 0, reads: 0, failures: 0 },
  dump: [],
};

/** Counts and logs the events of one servant in one group, across all its replicas. */
export class MemberStats implements MemberExtension {
  readonly #name: string;
  readonly #environment: Environment;
  /** Excludes the calls of the current replica. */
  #counts: Counts = { ...NO_STATS.counts, views: 0, losses: 0, exclusions: 0 };
  #replica: Replica | undefined;

  constructor(environment: Environment, name: string) {
    this.#environment = environment;
    this.#name = name;
  }

  get counts(): Counts {
    const { calls, reads, failures } = (this.#replica?.stats ?? NO_STATS).counts;
    const past = this.#counts;
    return { ...past, calls: past.calls + calls, reads: past.reads + reads, failures: past.failures + failures };
  }

  follow(replica: Replica): void {
    this.#counts = this.counts;
    this.#replica = replica;
  }

  /** Joins and leaves are routine, so they are logged as information. A lost member is logged as a warning. */
  onView(_replica: Replica, { id, members, cause }: GroupView): void {
    const { reason, lost = [] } = cause ?? {};
    const past = this.#counts;
    this.#counts = { ...past, views: past.views + 1, losses: past.losses + lost.length };
    // Only in a bootstrap view did every member enter with that view.
    const founded = members.every(({ since }) => since === id) && { founded: true };
    const fields = { group: this.#name, view: id, members: members.map(({ address }) => address), reason, ...founded };
    if (lost.length > 0) this.#environment.logger.warn({ event: 'view.installed', ...fields, lost }, 'new view');
    else this.#environment.logger.info({ event: 'view.installed', ...fields }, 'new view');
  }

  onBlockedChanged({ channel: { blocked } }: Replica): void {
    const [{ logger }, group] = [this.#environment, this.#name];
    if (blocked === undefined) logger.info({ event: 'member.serving', group }, 'this member serves again');
    else logger.warn({ event: 'member.cut-off', group, reason: blocked }, 'this member is cut off, and refuses calls');
  }

  onEnded(replica: Replica, ending: ReplicaEnding): void {
    if (replica.emptied)
      this.#environment.logger.info(
        { event: 'group.emptied', group: this.#name, reason: ending.reason },
        'the last member has left',
      );
    if (ending.why === 'excluded' || ending.why === 'split-off')
      this.#counts = { ...this.#counts, exclusions: this.#counts.exclusions + 1 };
  }

  /** `problem` is why the servant's last attempt to join failed. */
  report(problem: string | undefined): MemberReport {
    const ending = this.#replica?.ending;
    const replica = ending ? undefined : this.#replica;
    const { dump, ...stats } = replica?.stats ?? NO_STATS;
    const atMs = this.#environment.clock.now();
    const view = replica?.groupView;
    return {
      ...stats,
      ...(replica ? stateOf(replica) : { state: 'waiting', reason: problem ?? ending?.reason ?? STARTING }),
      id: replica?.id ?? '',
      atMs,
      viewId: view?.id ?? 0,
      members: view?.members.map(memberToWire) ?? [],
      viewReason: view?.cause?.reason ?? '',
      lagMs: atMs - (replica?.executor.oldestQueuedAt ?? atMs),
      backlogBytes: replica?.executor.backlogBytes ?? 0,
      counts: this.counts,
      dump: dump.map(dumpToWire),
      absentees: view ? absentees(view) : [],
    };
  }
}

function stateOf({ installedView, channel, unavailability }: Replica): Pick<MemberReport, 'state' | 'reason'> {
  if (!unavailability) return { state: 'serving', reason: '' };
  const { reason } = unavailability;
  if (!installedView) return { state: 'joining', reason };
  return { state: channel.blocked === undefined ? 'waiting' : 'cut off', reason };
}
