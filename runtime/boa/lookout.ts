import type { GroupTarget } from '../../orb/calls/group-target.js';
import type { Environment, Timer } from '../../orb/environment.js';
import type { Broker } from '../../orb/orb.js';
import type { Replica } from '../replica/replica.js';
import type { Timing } from '../toolkit/timing.js';
import type { Recovery } from './recovery.js';
import type { Registry } from './registry.js';
import { survey } from './survey.js';

export interface LookoutSetting {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly broker: Broker;
  readonly target: GroupTarget;
  readonly registries: readonly Registry[];
}

/** While a member is cut off, all those that it knows may be replaced. Then only a search can tell it that it is out. */
export function lookOut(setting: LookoutSetting, replica: Replica, recovery: Recovery | undefined): Timer {
  const { environment, timing, broker, target, registries } = setting;
  let cancelled = false;
  const look = async (): Promise<void> => {
    const finding = await survey(broker, target.groupId, target.route.contact.addresses, registries);
    const { groupView } = replica;
    const outnumbered = finding.kind === 'unsettled' && groupView && (await recovery?.outnumbers(groupView));
    if (cancelled || replica.blocked === undefined) return;
    if (finding.kind === 'destroyed') {
      replica.abort('destroyed', 'the group was destroyed');
    } else if (
      finding.kind === 'serving' &&
      finding.viewId > (replica.groupView?.id ?? 0) &&
      finding.members.every(({ id }) => id !== replica.id)
    ) {
      target.route.contact.follow(finding.members.map(({ address }) => address));
      replica.abort('excluded', `the group has gone on to view ${finding.viewId}`);
    } else if (outnumbered) {
      replica.abort('excluded', 'most of its view has started again, and the group must resume from its data folders');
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
