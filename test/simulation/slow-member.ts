import type { Faults } from './faults.js';
import type { LedgerGroup } from './scene.js';
import type { Caller } from './workload.js';

const PATIENCE_TIMEOUTS = 25;

/**
 * Liveness while a fault lasts. One member of three or more becomes slow, and stays so. The rest are a majority with
 * sound links and disks, so the group must answer reads and writes again, with that member or without it.
 */
export async function outlastSlowMember(group: LedgerGroup, faults: Faults, caller: Caller) {
  const { scene, running } = group;
  const { scheduler, failureTimeoutMs } = scene;
  const patienceMs = PATIENCE_TIMEOUTS * failureTimeoutMs;
  const slot = scene.pick(running);
  const others = running.filter((each) => each !== slot).map(({ address }) => address);
  const lagMs = scene.pick([scene.between(0.4, 1), scene.between(0.85, 2.5)]) * failureTimeoutMs;
  if (group.checkpointBytes && scene.chance(0.5)) faults.slowDisk(group, slot, 4 * lagMs, 2 * patienceMs);
  else faults.slowDown(slot.address, scene.chance(0.7) ? others : [scene.pick(others)], lagMs, 2 * patienceMs);

  // The leases from before the fault must have run out.
  await scheduler.sleep(2 * failureTimeoutMs);
  const giveUpAt = scheduler.now + patienceMs;
  // Each has its own turn, since a read that follows a write under way is ordered, and needs no lease.
  for (const kind of ['append', 'read', 'read'] as const) {
    while (!(await caller.call(kind, 4 * failureTimeoutMs)).acknowledged && scheduler.now < giveUpAt)
      await scheduler.sleep(failureTimeoutMs / 4);
  }
  if (scheduler.now >= giveUpAt) scene.problems.push(`one slow member, ${slot.address}, has stopped the group`);
  faults.lasting.endAll();
}
