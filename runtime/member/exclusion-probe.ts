import type { GroupTarget } from '../../orb/client/group-target.js';
import type { OrbCore } from '../../orb/client/orb-core.js';
import type { Environment, Timer } from '../../orb/environment/environment.js';
import { reasonToStepDown } from '../features/durability/majority-recovery.js';
import type { Timing } from '../gcs/timing.js';
import type { Replica } from '../replica/replica.js';
import { discover } from './discovery.js';
import { recordsIn, type Registry } from './registry.js';
import { canServe, gatherViewReports, viewReportOf, type ViewReport } from './view-report.js';

export interface ProbeDeps {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly orbCore: OrbCore;
  readonly target: GroupTarget;
  readonly registries: readonly Registry[];
}

/**
 * While a member is cut off, all those that it knows may be replaced. Then only a search can tell it that it is out.
 * One that lacks a quorum searches too.
 */
export function probeForExclusion(deps: ProbeDeps, replica: Replica): Timer {
  const { environment, timing, orbCore, target, registries } = deps;
  let cancelled = false;
  const look = async (): Promise<void> => {
    const finding = await discover(orbCore, target.groupId, target.client.contact.addresses, registries);
    const own = viewReportOf(replica);
    const stuck = own && !canServe(own) && (finding.kind === 'unsettled' || own.quorum !== undefined);
    const reasonToStop = stuck && replica.wal ? await reasonToResume(deps, own) : undefined;
    if (cancelled) return;
    if (finding.kind === 'destroyed') {
      replica.abort('destroyed', 'the group was destroyed');
    } else if (
      finding.kind === 'serving' &&
      (!finding.inactive || canServe(finding.inactive)) &&
      finding.viewId > (replica.groupView?.id ?? 0) &&
      finding.members.every(({ id }) => id !== replica.id)
    ) {
      target.client.contact.follow(finding.members.map(({ address }) => address));
      replica.abort('excluded', `the group has gone on to view ${finding.viewId}`);
    } else if (reasonToStop !== undefined) {
      replica.abort('excluded', reasonToStop);
    } else {
      timer = schedule();
    }
  };
  const schedule = (): Timer => environment.clock.after(timing.failureTimeoutMs, () => void look());
  let timer = schedule();
  return {
    cancel() {
      cancelled = true;
      timer.cancel();
    },
  };
}

/** Why a durable member that cannot serve, and gives this testimony, should stop and wait with its folder. */
async function reasonToResume(
  { orbCore, target, registries }: ProbeDeps,
  own: ViewReport,
): Promise<string | undefined> {
  const { members, quorum, address: asker } = own;
  const records = await recordsIn(registries, target.groupId);
  const addresses = [...members.map(({ address }) => address), ...records.flatMap((each) => each.addresses)];
  if (quorum) {
    const everywhere = [...addresses, ...target.client.contact.addresses, ...records.flatMap((each) => each.former)];
    return reasonToStepDown(own, await gatherViewReports(orbCore, target.groupId, everywhere, { asker }));
  }
  const viewReports = await gatherViewReports(orbCore, target.groupId, addresses);
  const restarted = members.filter(({ id }) => viewReports.some(({ self, role }) => self === id && role === 'waiting'));
  const outnumbered = 2 * restarted.length + (restarted[0] === members[0] ? 1 : 0) > members.length;
  return outnumbered
    ? 'most of its view has started again, and the group must resume from its data folders'
    : undefined;
}
