import { eventually } from '../engines/eventually.js';
import { FAILURE_TIMEOUT_MS } from '../rig/rig.js';

/** The failure of the first call that is turned away, rather than left to time out on a member that still hopes. */
export function refusalOf(caller, kind) {
  return eventually(`${caller.label} is refused`, async () => {
    const call = await caller.ask('call', kind, FAILURE_TIMEOUT_MS / 2);
    return call.acknowledged || call.error.name !== 'TIMEOUT' ? call : undefined;
  });
}
