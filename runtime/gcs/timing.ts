/** Every interval of the toolkit, derived from the one that users set. */
export interface Timing {
  /** A peer that is silent for this long is suspected. */
  readonly failureTimeoutMs: number;
  readonly heartbeatMs: number;
  readonly leaseMs: number;
}

export const DEFAULT_FAILURE_TIMEOUT_MS = 2000;
export const MAX_FAILURE_TIMEOUT_MS = 600_000;
export const HEARTBEATS_TO_SUSPECT = 8;

/** A lease is honoured for this much longer than it is relied on, which covers clocks that each run 5% fast or slow. */
export const LEASE_MARGIN = 1.15;

export function timingFor(failureTimeoutMs: number): Timing {
  return {
    failureTimeoutMs,
    heartbeatMs: failureTimeoutMs / HEARTBEATS_TO_SUSPECT,
    // Its margin too has run out by the time that a silent peer is suspected, so excluding that peer takes no more wait.
    leaseMs: failureTimeoutMs * 0.85,
  };
}
