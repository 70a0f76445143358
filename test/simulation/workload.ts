import { sleep } from '../../orb/async/waiting.js';
import type { CallKind } from '../checkers/recorder.js';
import type { LedgerGroup, Simulation, Slot } from '../support/simulation.js';

export type Caller = ReturnType<LedgerGroup['caller']>;

/** Bursts of calls that do not wait for each other. A `sparse` caller waits for each, and is then idle for long. */
export async function work(
  sim: Simulation,
  caller: Caller,
  phase: { active: boolean },
  mostlyReads: boolean,
  sparse = false,
) {
  const forward = caller.other ? 'forward' : 'append';
  const writes: CallKind[] = ['append', 'append', 'majority', 'all', 'slow', 'post', 'vote', forward];
  const kinds: CallKind[] = mostlyReads && sim.chance(0.7) ? ['read'] : [...writes, 'read', 'read', 'chosen'];
  const underWay = [];
  while (phase.active) {
    const timeoutMs = sim.pick(sparse ? [0.005, 0.05, 0.05, 8] : [0.3, 2, 8, 8]) * sim.paceMs;
    const burst = Array.from({ length: sim.pick([1, 1, 2, 5]) }, () => caller.call(sim.pick(kinds), timeoutMs));
    underWay.push(...burst);
    const results = sparse || sim.chance(0.5) ? await Promise.all(burst) : [];
    // It backs off after a failure, for longer than an idle caller keeps its session.
    if (sparse && results.some(({ acknowledged }) => !acknowledged))
      await sleep(caller.process.clock, sim.between(10_000, 13_000));
    const longest = sparse ? sim.pick([0.2, 1.5]) : sim.pick([0.005, 0.2, 0.7]);
    if (phase.active) await sleep(caller.process.clock, sim.between(0, longest * sim.paceMs));
  }
  await Promise.all(underWay);
}

/** Calls a round trip or less apart, so that some are at every stage when a view ends. */
export async function rapidCalls(sim: Simulation, caller: Caller, timeoutMs = sim.pick([0.05, 8, 8]) * sim.paceMs) {
  const underWay = [];
  while (underWay.length < 10) {
    underWay.push(caller.call('append', timeoutMs));
    await sleep(caller.process.clock, sim.between(0, Math.min(sim.network.delayMs, 10) * 1.5));
  }
  await Promise.all(underWay);
}

/**
 * As soon as one caller's write is acknowledged, another caller reads. That read follows a write of its own, so it is
 * ordered among the calls. Its contact may not know yet that the first write is stable, and must still not overtake it.
 */
export async function readAfterOthersWrites(sim: Simulation, callers: Caller[]) {
  const timeoutMs = 8 * sim.paceMs;
  for (let round = 0; round < 8; round++) {
    const [writer, reader] = [callers[round % callers.length], callers[(round + 1) % callers.length]];
    await writer.call('append', timeoutMs);
    await Promise.all([reader.call('append', timeoutMs), reader.call('read', timeoutMs)]);
  }
}

/**
 * Each new view writes at once, and each member that it has left out then reads through its own ORB. That read needs no
 * network, so it shows at the earliest moment whether the member still trusts its leases.
 */
export function probeNewViews(group: LedgerGroup, phase: { active: boolean }) {
  const { sim } = group;
  const callers = new Map();
  const call = (slot: Slot, kind: CallKind) => {
    const { process, address } = slot;
    if (!callers.has(process)) {
      const caller = group.caller(address, undefined, process);
      const { onEnd } = caller;
      caller.onEnd = (record, error) => {
        // An ORB that shuts down fails its own calls.
        if (slot.process !== process || slot.stopping) caller.surprises.length = 0;
        onEnd(record, error);
      };
      callers.set(process, caller);
    }
    return new Promise((resolve) =>
      process.clock.run(() => callers.get(process).call(kind, sim.failureTimeoutMs).then(resolve)),
    );
  };
  const probe = async (writer: Slot) => {
    if (!(await call(writer, 'append')).acknowledged) return;
    for (const slot of group.running)
      if (slot.membership && !group.latest.addresses.includes(slot.address)) void call(slot, 'read');
  };
  let probed = group.latest;
  sim.logWatchers.add(({ process }) => {
    if (!phase.active || probed === group.latest) return;
    const writer = group.running.find((slot) => slot.process === process);
    probed = group.latest;
    if (writer) sim.scheduler.after(0, () => writer.process === process && void probe(writer));
  });
}
