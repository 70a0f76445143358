import type { GroupTarget } from '../../orb/calls/group-target.js';
import type { Environment, Timer } from '../../orb/environment.js';
import type { Broker } from '../../orb/orb.js';
import type { Replica } from '../replica/replica.js';
import type { Timing } from '../toolkit/timing.js';
import type { Recovery } from './recovery.js';
import type { Registry } from './registry.js';
import { survey } from './survey.js';
import { canServe, testimonyOf } from './testimony.js';

export interface LookoutSetting {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly broker: Broker;
  readonly target: GroupTarget;
  readonly registries: readonly Registry[];
}

/**
 * While a member is cut off, all those that it knows may be replaced. Then only a search can tell it that it is out.
 * One that lacks a quorum searches too.
 */
export function lookOut(setting: LookoutSetting, replica: Replica, recovery: Recovery | undefined): Timer {
  const { environment, timing, broker, target, registries } = setting;
  let cancelled = false;
  const look = async (): Promise<void> => {
    const finding = await survey(broker, target.groupId, target.route.contact.addresses, registries);
    const own = testimonyOf(replica);
    const stuck = own && !canServe(own) && (finding.kind === 'unsettled' || own.quorum !== undefined);
    const reasonToStop = stuck ? await recovery?.reasonToStop(own) : undefined;
    if (cancelled) return;
    if (finding.kind === 'destroyed') {
      replica.abort('destroyed', 'the group was destroyed');
    } else if (
      finding.kind === 'serving' &&
      (!finding.inactive || canServe(finding.inactive)) &&
      finding.viewId > (replica.groupView?.id ?? 0) &&
      finding.members.every(({ id }) => id !== replica.id)
    ) {
      target.route.contact.follow(finding.members.map(({ address }) => address));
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
