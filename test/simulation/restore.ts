import { SimulatedFolder } from '../../testing/disk.js';
import type { LedgerGroup } from './scene.js';
import type { Caller } from './workload.js';

/**
 * Backs up a durable group that is at rest, goes on for a while, and then restores it as docs/guide/operations.md says. The
 * group then has a new history, which starts from the backup. Other groups remember the calls of the old one.
 */
export async function backUpAndRestore(group: LedgerGroup, callers: Caller[]) {
  const { scene, slots } = group;
  const write = async (count: number) => {
    for (let made = 0; made < count; made++) {
      const caller = scene.pick(callers);
      await caller.call(caller.other ? 'forward' : 'append');
    }
    await scene.scheduler.sleep(scene.failureTimeoutMs / 4);
  };
  await write(scene.pick([0, 1, 1]));
  const original = scene.pick(group.running);
  const { length } = original.servant.entries;
  const backup = new SimulatedFolder(scene.random);
  backup.replace(group.folderOf(original).names);
  scene.note(`the operator takes a snapshot of the folder of ${original.address}`);
  await write(scene.pick([1, 2, 8]));
  group.finish();

  await Promise.all(group.running.map((slot) => group.stop(slot)));
  const first = scene.pick(slots);
  for (const slot of slots) group.folderOf(slot).replace(slot === first ? backup.names : undefined);
  scene.note(`the operator restores the snapshot at ${first.address}`);
  const folder = await scene.start('operator:1').parts.adapter.openFolder(first.address);
  await folder.markRescued((await folder.examine()).readable);
  await folder.files.close();

  group.beginHistory(length);
  const error = await group.start(first);
  if (error) return void scene.problems.push(`the restored member did not start: ${error.message}`);
  if (first.servant.entries.length !== length)
    scene.problems.push(`the backup had ${length} entries, and the restored group has ${first.servant.entries.length}`);
  await write(scene.pick([2, 4]));
}
