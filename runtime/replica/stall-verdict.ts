import type { Ordering } from '../gcs/endpoint.js';
import type { ReplicaDeps, ReplicaParts } from './replica-parts.js';
import { STALL_MS } from './stall-detector.js';

/** A stuck member would hold the whole group back for good, so it quits. A call that is slow on every member is only reported. */
export async function judgeStall(
  { environment, group }: ReplicaDeps,
  { transfer, cohort, servicesReplica, dispatcher, executor, relay, unicast }: ReplicaParts,
  ordering: Ordering,
  quit: (reason: string) => void,
): Promise<void> {
  if (transfer.donating || cohort?.waiting) return;
  const culprit = dispatcher.awaiting ?? cohort?.awaiting ?? servicesReplica?.awaiting ?? 'view_change';
  const reason = `${culprit} has not ended in ${STALL_MS} ms`;
  environment.logger.warn({ event: 'servant.stalled', group: group.name }, reason);
  if (executor.oldestQueuedAt !== undefined && dispatcher.abandonRead(STALL_MS)) return;
  const { steps } = executor;
  const next = relay.unfinished ?? Infinity;
  const others = await unicast.stability().catch(() => []);
  // In a weaker order, only a member with nothing left to run is known to have got past this call.
  const overtaken = others.some(({ ran, held }) => ran >= next && (ordering === 'total' || ran >= held));
  if (overtaken && executor.steps === steps) quit(`${reason}, while other members have gone on`);
}
