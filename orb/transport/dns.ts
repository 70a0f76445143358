import { isIP } from 'node:net';
import { sleep } from '../async/waiting.js';
import type { Clock } from '../environment/environment.js';
import { NotRunning, TRANSIENT } from '../exceptions.js';
import { isLoopback } from '../wire/address.js';

/** Twice the 30 s for which Kubernetes caches an answer, whether it is an old address or that there is no such name. */
export const DNS_TIMEOUT_MS = 60_000;
const RETRY_MS = 250;

/** Whether the host is a name that DNS may, for a while, fail to resolve or resolve wrongly. */
export function isDnsName(host: string): boolean {
  return isIP(host) === 0 && !isLoopback(host);
}

/** Repeats an attempt that cannot reach its server, while `wanted` holds and until a cached answer must have expired. */
export async function outlastDnsCache<T>(clock: Clock, wanted: () => boolean, attempt: () => Promise<T>): Promise<T> {
  const giveUpAt = clock.now() + DNS_TIMEOUT_MS;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      const unreachable = error instanceof TRANSIENT && !(error instanceof NotRunning);
      if (!unreachable || !wanted() || clock.now() >= giveUpAt) throw error;
      await sleep(clock, RETRY_MS);
    }
  }
}
