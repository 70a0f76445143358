import { MANIFEST, readManifest } from '../../runtime/features/durability/storage/manifest.js';
import type { SimulatedFolder } from '../../testing/disk.js';
import type { LedgerGroup } from '../support/simulation.js';

/** Checks a durable group's folders at the moments that matter, since few runs have a power cut at just those moments. */
export function auditDisks(group: LedgerGroup) {
  const { sim, slots } = group;
  group.onAcknowledged = (item) => {
    const copies = slots.filter((slot) => hasFlushed(group.folderOf(slot), item)).length;
    if (copies <= (group.majorityOf ?? 0) / 2)
      sim.problems.push(`flushed before acknowledged: ${item} is on ${copies} disks`);
  };
  sim.logWatchers.add(({ event, process, fields }) => {
    const firstMember = event === 'view.installed' && fields.founded && slots.find((slot) => slot.process === process);
    // Under majorityOf several may resume, and the one that gathers a majority goes on.
    if (!firstMember || group.majorityOf || group.servesAnother(process)) return;
    for (const slot of slots.filter((each) => each !== firstMember)) {
      void lastViewIn(group.folderOf(slot)).then((viewId) => {
        const later = `${slot.address} has stored view ${viewId}`;
        if (viewId >= fields.view)
          sim.problems.push(
            `resumed from the last view: ${firstMember.address} began view ${fields.view}, but ${later}`,
          );
      });
    }
  });
}

/** Logs and checkpoints both hold an item as its length and its text. */
function hasFlushed({ names }: SimulatedFolder, item: string) {
  const wanted = Buffer.from([item.length, ...Buffer.from(item)]);
  return [...names.values()].some(({ bytes, flushed }) => bytes.subarray(0, flushed).includes(wanted));
}

export async function lastViewIn({ names }: SimulatedFolder) {
  const { bytes } = names.get(MANIFEST) ?? {};
  if (!bytes) return 0;
  const { views } = await readManifest({ size: () => bytes.length, read: () => bytes }, MANIFEST, false);
  return views.at(-1)?.decision.viewId ?? 0;
}
