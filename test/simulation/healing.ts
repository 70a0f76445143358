import { hostOf } from '../support/fault-record.js';
import type { LedgerGroup, Slot } from '../support/simulation.js';
import type { RunResult } from './run-seed.js';

export const healingTimeoutMs = ({ sim }: LedgerGroup) => Math.max(90_000, 20 * sim.failureTimeoutMs);

/**
 * Waits until all the running members share one view, and keep it. If the faults may have cost the group its quorum, an
 * operator rescues the group. Returns false if the group did not recover, which fails the run unless no member survived.
 */
export async function converge(group: LedgerGroup, tally: RunResult['tally']) {
  const { sim } = group;
  const giveUpAt = sim.scheduler.now + healingTimeoutMs(group);
  // The last faults may still cause a view change or two, so the view must stay the same for several checks.
  for (let checks = 0, steady = 0, before = group.latest, stuck = 0; steady < 3; checks++) {
    // A durable group must always come back, once every folder has.
    const revived = group.checkpointBytes || mustStartAnew(group);
    for (const slot of revived ? group.slots : []) if (!slot.process) void group.start(slot);
    await sim.scheduler.sleep(sim.failureTimeoutMs / 2);
    const flushed = sim.scheduler.now > sim.faults.slowSyncsEndAt;
    steady = flushed && group.converged && before === group.latest ? steady + 1 : 0;
    stuck = steady === 0 && before === group.latest && excused(group) ? stuck + 1 : 0;
    before = group.latest;
    if (stuck > 6) {
      const survivor = survivorOf(group);
      if (!survivor) return false;
      stuck = 0;
      if (await rescue(group, survivor)) tally.rescued++;
    }
    if (sim.scheduler.now < giveUpAt) continue;
    sim.problems.push(`the group did not converge; its last view is ${group.latest.id}: ${group.latest.addresses}`);
    return false;
  }
  return true;
}

/**
 * Whether the group may need a rescue. Only the record of faults can justify one. A group whose last view still has a
 * majority needs none, unless the engine took its members for dead and deleted that view.
 */
function excused(group: LedgerGroup) {
  const { engine, faults } = group.sim;
  const survivor = survivorOf(group);
  const forgotten = survivor && engine?.lacksView(survivor.process.parts.adapter.hosted[0]?.target.groupId);
  return faults.mayHaveLost(group) && !(survivor && group.hasQuorum() && !forgotten) && !mustStartAnew(group);
}

function survivorOf({ running, latest }: LedgerGroup) {
  return running.find(({ inView, viewId }) => inView && viewId === latest.id);
}

/** `serve` starts a group anew when every member has died on this host, and the naming service has seen all of them. */
function mustStartAnew({ sim, name, slots, running, outsiders }: LedgerGroup) {
  const oneHost = new Set([...slots, ...outsiders].map(({ address }) => hostOf(address))).size === 1;
  return name && oneHost && !sim.engine && !sim.faults.namingFailed && !running.some(({ membership }) => membership);
}

/** Rescues the group as `objectgroup rescue --yes` does, but only if no acknowledged call can be lost. */
async function rescue(group: LedgerGroup, survivor: Slot) {
  const { sim } = group;
  const { orb, operator } = sim.start(`${hostOf(group.slots[0].address)}:400`).parts;
  // A reference that lists the survivor, since a naming service that has restarted may not know of it.
  const [{ target }] = survivor.process.parts.adapter.hosted;
  try {
    const { chosen, carryOut } = await operator.planRescue(orb.string_to_object(target.stringify()), 'the ledger');
    if (chosen.viewId < group.latest.id) return false;
    sim.note(`the operator rescues the group from ${chosen.address}`);
    await Promise.race([carryOut(), sim.scheduler.sleep(4 * sim.failureTimeoutMs)]);
    return true;
  } catch (error) {
    sim.note(`the rescue failed: ${error.message}`);
    if (!['BAD_INV_ORDER', 'TRANSIENT', 'TIMEOUT'].includes(error.name)) sim.problems.push(error.stack);
    return false;
  }
}
