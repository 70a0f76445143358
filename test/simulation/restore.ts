import { SimulatedFolder } from '../../testing/disk.js';
import type { LedgerGroup } from '../support/simulation.js';
import type { Caller } from './workload.js';

/**
 * Backs up a durable group that is at rest, goes on for a while, and then restores it as docs/guide/operations.md says. The
 * group then has a new history, which starts from the backup. Other groups remember the calls of the old one.
 */
export async function backUpAndRestore(group: LedgerGroup, callers: Caller[]) {
  const { sim, slots } = group;
  const write = async (count: number) => {
    for (let made = 0; made < count; made++) {
      const caller = sim.pick(callers);
      await caller.call(caller.other ? 'forward' : 'append');
    }
    await sim.scheduler.sleep(sim.failureTimeoutMs / 4);
  };
  await write(sim.pick([0, 1, 1]));
  const original = sim.pick(group.running);
  const { length } = original.servant.entries;
  const backup = new SimulatedFolder(sim.random);
  backup.replace(group.folderOf(original).names);
  sim.note(`the operator takes a snapshot of the folder of ${original.address}`);
  await write(sim.pick([1, 2, 8]));
  group.finish();

  await Promise.all(group.running.map((slot) => group.stop(slot)));
  const first = sim.pick(slots);
  for (const slot of slots) group.folderOf(slot).replace(slot === first ? backup.names : undefined);
  sim.note(`the operator restores the snapshot at ${first.address}`);
  const folder = await sim.start('operator:1').parts.features.openFolder(first.address);
  await folder.markRescued((await folder.examine()).readable);
  await folder.files.close();

  group.beginHistory(length);
  const error = await group.start(first);
  if (error) return void sim.problems.push(`the restored member did not start: ${error.message}`);
  if (first.servant.entries.length !== length)
    sim.problems.push(`the backup had ${length} entries, and the restored group has ${first.servant.entries.length}`);
  await write(sim.pick([2, 4]));
}
