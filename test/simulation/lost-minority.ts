import type { LedgerGroup } from '../support/simulation.js';
import { healingTimeoutMs } from './healing.js';
import type { Caller } from './workload.js';

/**
 * Under majorityOf, any majority of the folders must serve again by itself, whatever state the faults have left them in.
 * So a random minority stays down until a call is answered. One of those may then come back with an empty disk.
 */
export async function loseMinority(group: LedgerGroup, caller: Caller) {
  const { sim } = group;
  const { scheduler, failureTimeoutMs } = sim;
  const majority = [...group.slots];
  const minority = [];
  while (2 * (majority.length - 1) > group.slots.length)
    minority.push(...majority.splice(majority.indexOf(sim.pick(majority)), 1));
  sim.note(`only these come back: ${majority.map(({ address }) => address).join(' ')}`);
  for (const slot of sim.chance(0.6) ? group.slots : minority) if (slot.process) group.crash(slot);

  const giveUpAt = scheduler.now + healingTimeoutMs(group);
  do {
    if (scheduler.now > giveUpAt) {
      // With more members than that, one that is absent stops being a voter, so these may be too few of the voters.
      if (group.majorityOf === group.slots.length)
        sim.problems.push('a majority of the folders did not resume the group');
      return;
    }
    await scheduler.sleep(failureTimeoutMs / 4);
    for (const slot of majority) if (!slot.process) void group.start(slot);
  } while (!(await caller.call('append', 2 * failureTimeoutMs)).acknowledged);
  if (sim.chance(0.3)) group.folderOf(minority[0]).replace();
}
