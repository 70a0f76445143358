/** The intervals of group communication. All are derived from the failure timeout, which users set. */
export interface Timing {
  /** A peer that is silent for this long is suspected. */
  readonly failureTimeoutMs: number;
  readonly heartbeatMs: number;
  readonly leaseMs: number;
}

export const DEFAULT_FAILURE_TIMEOUT_MS = 2000;
export const MAX_FAILURE_TIMEOUT_MS = 600_000;
export const HEARTBEATS_TO_SUSPECT = 8;

/**
 * The giver honours a lease this much longer than the holder relies on it. That covers clocks that each run 5% fast or
 * slow.
 */
export const LEASE_MARGIN = 1.15;

export function timingFor(failureTimeoutMs: number): Timing {
  return {
    failureTimeoutMs,
    heartbeatMs: failureTimeoutMs / HEARTBEATS_TO_SUSPECT,
    // The lease and its margin end before a silent peer is suspected, so excluding that peer needs no further wait.
    leaseMs: failureTimeoutMs * 0.85,
  };
}
