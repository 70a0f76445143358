import type { Rig } from '../rig/rig.js';

/** Three members, in the order of their ranks, and a caller that keeps every kind of call under way. */
export async function loadedGroup(rig: Rig) {
  const members = await rig.members(3);
  const caller = await rig.caller();
  await caller.ask('startLoad', { timeoutMs: 90_000 });
  await rig.progress([caller]);
  return { members, caller };
}
