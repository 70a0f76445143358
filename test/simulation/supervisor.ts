import type { LedgerGroup } from './scene.js';

/** Restarts each member that has ended, as systemd or Kubernetes would. Returns a function that makes it stop. */
export function supervise(group: LedgerGroup) {
  const { scene } = group;
  const longestMs = scene.pick([0.2, 1, 3]) * scene.paceMs;
  let active = true;
  group.onCrash = (slot) => {
    if (!group.slots.includes(slot)) return;
    // A process that could not join would otherwise fail many times a second.
    const delayMs = scene.between(0.1, 1) * (slot.joining ? Math.max(longestMs, scene.paceMs) : longestMs);
    scene.scheduler.after(delayMs, () => active && !slot.process && void group.start(slot));
  };
  return () => void (active = false);
}

/** Gives later members a reference that lists today's members, which lets them join with no naming service. */
export function refreshReferences(group: LedgerGroup) {
  group.scene.logWatchers.add(({ event, process }) => {
    const slot = event === 'view.installed' && group.slots.find((each) => each.process === process);
    if (slot?.membership && slot.seated) group.reference = process.parts.orb.object_to_string(slot.membership.group);
  });
}
