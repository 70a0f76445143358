import type { LedgerGroup } from '../support/simulation.js';
import type { Faults } from './faults.js';
import type { Caller } from './workload.js';

const RECOVERY_TIMEOUTS = 25;

/**
 * Liveness while a fault lasts. One member of three or more becomes slow, and stays so. The rest are a majority with
 * sound links and disks, so the group must answer reads and writes again, with that member or without it.
 */
export async function keepMemberSlow(group: LedgerGroup, faults: Faults, caller: Caller) {
  const { sim, running } = group;
  const { scheduler, failureTimeoutMs } = sim;
  const healingTimeoutMs = RECOVERY_TIMEOUTS * failureTimeoutMs;
  const slot = sim.pick(running);
  const others = running.filter((each) => each !== slot).map(({ address }) => address);
  const lagMs = sim.pick([sim.between(0.4, 0.9), sim.between(0.92, 1), sim.between(0.92, 2.5)]) * failureTimeoutMs;
  const [disk, toAll] = [group.checkpointBytes && sim.chance(0.5), sim.chance(0.7)];
  if (disk) faults.slowDisk(group, slot, 4 * lagMs, 2 * healingTimeoutMs);
  else faults.slowDown(slot.address, toAll ? others : [sim.pick(others)], lagMs, 2 * healingTimeoutMs);
  // A member that takes longer than a lease must be left out, and then calls are quick again.
  const timeoutMs = (lagMs > 0.91 * failureTimeoutMs && (disk || toAll) ? 0.6 : 4) * failureTimeoutMs;

  // The leases from before the fault must have run out.
  await scheduler.sleep(2 * failureTimeoutMs);
  const giveUpAt = scheduler.now + healingTimeoutMs;
  // One at a time, since a read that follows a write under way is ordered, and needs no lease.
  for (let answered = 0; answered < 6 && scheduler.now < giveUpAt;) {
    answered = (await caller.call(answered % 2 ? 'read' : 'append', timeoutMs)).acknowledged ? answered + 1 : 0;
    if (answered === 0) await scheduler.sleep(failureTimeoutMs / 4);
  }
  if (scheduler.now >= giveUpAt) sim.problems.push(`one slow member, ${slot.address}, holds the group up`);
  faults.lasting.endAll();
  // A packet that is still on its way, such as the reset of a link, can end one more view.
  await scheduler.sleep(lagMs);
}
