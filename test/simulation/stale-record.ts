import { hostOf } from '../support/fault-record.js';
import type { LedgerGroup, Slot } from '../support/simulation.js';

/**
 * One member joins while the naming service is unreachable, and outlives every member in the service's record. `serve`
 * then restarts those members, and must find the survivor or wait. Random faults do this once in many thousand runs.
 */
export async function outliveRecord(group: LedgerGroup) {
  const { sim } = group;
  const { scheduler, network, faults, failureTimeoutMs } = sim;
  const addresses = (slots: Slot[]) => slots.map(({ address }) => address);
  const until = async (holds: () => boolean) => {
    for (let turn = 0; turn < 40 && !holds(); turn++) await scheduler.sleep(failureTimeoutMs / 4);
    return holds();
  };
  const host = hostOf(group.slots[0].address);
  const oneHost = group.slots.every(({ address }) => hostOf(address) === host);
  // A new member may join past a naming service only if that is known to be down.
  const newcomer = sim.durableNaming && hostOf(sim.namingAddress) === host && sim.chance(0.6);
  const survivor: Slot = newcomer ? { address: `${host}:199` } : sim.pick(group.running.slice(1));
  const others = group.running.filter((slot) => slot !== survivor);
  sim.note(`${survivor.address} is to outlive the group's record`);
  faults.namingFailed = true;
  faults.onDisturbance([survivor.address]);

  if (newcomer) {
    group.reference = others[0].process.parts.orb.object_to_string(others[0].membership.group);
    sim.naming.crash();
    group.slots.push(survivor);
    void group.start(survivor);
  } else {
    sim.separate([survivor.address], addresses(others));
    await until(() => !group.latest.addresses.includes(survivor.address));
    await scheduler.sleep(sim.between(0, failureTimeoutMs));
    network.heal();
    sim.separate([sim.namingAddress], addresses(group.slots));
  }
  const entered = await until(() => group.converged);
  for (const slot of entered ? others : []) {
    if (oneHost && sim.chance(0.7)) group.crash(slot);
    else await group.stop(slot);
    await until(() => group.converged);
  }

  network.heal();
  if (newcomer) await sim.startNaming();
  else sim.separate([survivor.address], [sim.namingAddress, ...addresses(others)], sim.pick(['drop', 'reject']));
  for (const slot of others) if (!slot.process) void group.start(slot);
  await scheduler.sleep(sim.between(3000, 10_000));
  network.heal();
}
