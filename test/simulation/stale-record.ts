import { hostOf } from './fault-record.js';
import type { LedgerGroup, Slot } from './scene.js';

/**
 * One member enters while the naming service cannot hear of it, and outlives all that are on record. Those are then
 * started again by `serve`, which must find it or wait. Random faults line up like that once in many thousand runs.
 */
export async function outliveRecord(group: LedgerGroup) {
  const { scene } = group;
  const { scheduler, network, faults, failureTimeoutMs } = scene;
  const addresses = (slots: Slot[]) => slots.map(({ address }) => address);
  const until = async (holds: () => boolean) => {
    for (let turn = 0; turn < 40 && !holds(); turn++) await scheduler.sleep(failureTimeoutMs / 4);
    return holds();
  };
  const host = hostOf(group.slots[0].address);
  const oneHost = group.slots.every(({ address }) => hostOf(address) === host);
  // A new member may join past a naming service only if that is known to be down.
  const newcomer = scene.durableNaming && hostOf(scene.namingAddress) === host && scene.chance(0.6);
  const heir: Slot = newcomer ? { address: `${host}:199` } : scene.pick(group.running.slice(1));
  const others = group.running.filter((slot) => slot !== heir);
  scene.note(`${heir.address} is to outlive the group's record`);
  faults.namingFailed = true;
  faults.onDisturbance([heir.address]);

  if (newcomer) {
    group.reference = others[0].process.parts.orb.object_to_string(others[0].membership.group);
    scene.naming.crash();
    group.slots.push(heir);
    void group.start(heir);
  } else {
    scene.separate([heir.address], addresses(others));
    await until(() => !group.latest.addresses.includes(heir.address));
    await scheduler.sleep(scene.between(0, failureTimeoutMs));
    network.heal();
    scene.separate([scene.namingAddress], addresses(group.slots));
  }
  const entered = await until(() => group.converged);
  for (const slot of entered ? others : []) {
    if (oneHost && scene.chance(0.7)) group.crash(slot);
    else await group.stop(slot);
    await until(() => group.converged);
  }

  network.heal();
  if (newcomer) await scene.startNaming();
  else scene.separate([heir.address], [scene.namingAddress, ...addresses(others)], scene.pick(['drop', 'reject']));
  for (const slot of others) if (!slot.process) void group.start(slot);
  await scheduler.sleep(scene.between(3000, 10_000));
  network.heal();
}
