import type { GroupTarget } from '../../orb/calls/group-target.js';
import type { Environment, Timer } from '../../orb/environment.js';
import type { Broker } from '../../orb/orb.js';
import type { Replica } from '../replica/replica.js';
import type { Timing } from '../toolkit/timing.js';
import { reasonToStepDown } from './majority-recovery.js';
import { recordsIn, type Registry } from './registry.js';
import { survey } from './survey.js';
import { canServe, gatherTestimonies, testimonyOf, type Testimony } from './testimony.js';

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
export function lookOut(setting: LookoutSetting, replica: Replica): Timer {
  const { environment, timing, broker, target, registries } = setting;
  let cancelled = false;
  const look = async (): Promise<void> => {
    const finding = await survey(broker, target.groupId, target.route.contact.addresses, registries);
    const own = testimonyOf(replica);
    const stuck = own && !canServe(own) && (finding.kind === 'unsettled' || own.quorum !== undefined);
    const reasonToStop = stuck && replica.archive ? await reasonToResume(setting, own) : undefined;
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

/** Why a durable member that cannot serve, and gives this testimony, should stop and wait with its folder. */
async function reasonToResume(
  { broker, target, registries }: LookoutSetting,
  own: Testimony,
): Promise<string | undefined> {
  const { members, quorum, address: asker } = own;
  const records = await recordsIn(registries, target.groupId);
  const addresses = [...members.map(({ address }) => address), ...records.flatMap((each) => each.addresses)];
  if (quorum) {
    const everywhere = [...addresses, ...target.route.contact.addresses, ...records.flatMap((each) => each.former)];
    return reasonToStepDown(own, await gatherTestimonies(broker, target.groupId, everywhere, { asker }));
  }
  const testimonies = await gatherTestimonies(broker, target.groupId, addresses);
  const restarted = members.filter(({ id }) =>
    testimonies.some(({ self, standing }) => self === id && standing === 'waiting'),
  );
  const outnumbered = 2 * restarted.length + (restarted[0] === members[0] ? 1 : 0) > members.length;
  return outnumbered
    ? 'most of its view has started again, and the group must resume from its data folders'
    : undefined;
}
