import { MemberLiveness } from '../../runtime/gcs/membership/member-liveness.js';
import type { LedgerGroup, Slot } from '../support/simulation.js';

/** No public interface says whose leases a member holds, so the audit intercepts `setMembers`. */
let livenessByAddress = new Map<string, { id: string; liveness: MemberLiveness }>();
const { setMembers } = MemberLiveness.prototype;
MemberLiveness.prototype.setMembers = function (members) {
  setMembers.call(this, members);
  const self = members.find(({ id }) => !this.has(id));
  if (self) livenessByAddress.set(self.address, { id: self.id, liveness: this });
};

/**
 * Once a member has installed a view that excludes another, the other must never again rely on its lease. Reads and
 * confirming a death both rest on that. A breach does visible harm only if a second fault comes within one lease, so
 * the audit finds in one run what the histories would show in hundreds. It audits one group at a time.
 */
export function auditLeases(group: LedgerGroup) {
  const { sim } = group;
  livenessByAddress = new Map();
  const audit = async (holder: Slot, giver: Slot, viewId: number) => {
    const { process } = holder;
    const [{ liveness }, { id: giverId }] = [
      livenessByAddress.get(holder.address),
      livenessByAddress.get(giver.address),
    ];
    while (holder.process === process && holder.viewId < viewId && liveness.has(giverId)) {
      if (process.clock.state === 'running' && !liveness.unleased.includes(giverId)) {
        const excluder = `${giver.address}, which has excluded it from view ${viewId}`;
        return void sim.problems.push(`leases end first: ${holder.address} relies on a lease from ${excluder}`);
      }
      await sim.scheduler.sleep(sim.failureTimeoutMs / 16);
    }
  };
  sim.logWatchers.add(({ event, process, fields }) => {
    const giver = event === 'view.installed' && group.slots.find((slot) => slot.process === process);
    for (const holder of giver ? group.slots : [])
      if (holder.inView && fields.lost?.includes(holder.address)) void audit(holder, giver, fields.view);
  });
}
