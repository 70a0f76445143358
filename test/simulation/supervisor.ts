import type { LedgerGroup } from '../support/simulation.js';

/** Restarts each member that has ended, as systemd or Kubernetes would. Returns a function that makes it stop. */
export function supervise(group: LedgerGroup) {
  const { sim } = group;
  const longestMs = sim.pick([0.2, 1, 3]) * sim.paceMs;
  let active = true;
  group.onCrash = (slot) => {
    if (!group.slots.includes(slot)) return;
    // A process that could not join would otherwise fail many times a second.
    const delayMs = sim.between(0.1, 1) * (slot.joining ? Math.max(longestMs, sim.paceMs) : longestMs);
    sim.scheduler.after(delayMs, () => active && !slot.process && void group.start(slot));
  };
  return () => void (active = false);
}

/** Gives later members a reference that lists today's members, which lets them join with no naming service. */
export function refreshReferences(group: LedgerGroup) {
  group.sim.logWatchers.add(({ event, process }) => {
    const slot = event === 'view.installed' && group.slots.find((each) => each.process === process);
    if (slot?.membership && slot.inView) group.reference = process.parts.orb.object_to_string(slot.membership.group);
  });
}
