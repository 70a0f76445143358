import { Roster } from '../../runtime/toolkit/membership/roster.js';
import type { LedgerGroup, Slot } from './scene.js';

/** By address. No public interface says whose leases a member holds, so the audit watches each roster being set. */
let rosters = new Map<string, { id: string; roster: Roster }>();
const { setMembers } = Roster.prototype;
Roster.prototype.setMembers = function (members) {
  setMembers.call(this, members);
  const self = members.find(({ id }) => !this.has(id));
  if (self) rosters.set(self.address, { id: self.id, roster: this });
};

/**
 * Once a member has installed a view that excludes another, the other must never again rely on its lease. Reads and
 * counting out the dead both rest on that. A breach does visible harm only if a second fault comes within one lease, so
 * the audit finds in one run what the histories would show in hundreds. It serves one group at a time.
 */
export function auditLeases(group: LedgerGroup) {
  const { scene } = group;
  rosters = new Map();
  const audit = async (holder: Slot, giver: Slot, viewId: number) => {
    const { process } = holder;
    const [{ roster }, { id: giverId }] = [rosters.get(holder.address), rosters.get(giver.address)];
    while (holder.process === process && holder.viewId < viewId && roster.has(giverId)) {
      if (process.clock.state === 'running' && !roster.unleased.includes(giverId)) {
        const excluder = `${giver.address}, which has excluded it from view ${viewId}`;
        return void scene.problems.push(`leases end first: ${holder.address} relies on a lease from ${excluder}`);
      }
      await scene.scheduler.sleep(scene.failureTimeoutMs / 16);
    }
  };
  scene.logWatchers.add(({ event, process, fields }) => {
    const giver = event === 'view.installed' && group.slots.find((slot) => slot.process === process);
    for (const holder of giver ? group.slots : [])
      if (holder.seated && fields.lost?.includes(holder.address)) void audit(holder, giver, fields.view);
  });
}
