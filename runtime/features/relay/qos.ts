import { BAD_PARAM } from '../../../orb/exceptions.js';
import { checkDuration, checkKeys } from '../../../orb/object/call-options.js';
import { MAX_FAILURE_TIMEOUT_MS } from '../../gcs/timing.js';

/** What a link between two member processes must do to count as good. */
export interface DetectorOptions {
  /** The longest round trip. A quarter of `failureTimeoutMs` by default, and at most. */
  readonly roundTripMs?: number;
  /** How many of the last 8 probes may be late or lost. 2 by default. */
  readonly omissions?: number;
  /** How long a link must stay bad, or good, before that counts. Twice `failureTimeoutMs` by default. */
  readonly debounceMs?: number;
}

export type Qos = Required<DetectorOptions>;

export const PROBES_JUDGED = 8;

export function settleQos(detector: boolean | DetectorOptions | undefined, failureTimeoutMs: number): Qos | undefined {
  if (detector === undefined || detector === false) return undefined;
  const options = detector === true ? {} : detector;
  checkKeys('detector option', options, ['roundTripMs', 'omissions', 'debounceMs']);
  // A relayed round trip takes twice as long, and leases must still be renewed in time.
  const longestMs = failureTimeoutMs / 4;
  const { roundTripMs = longestMs, omissions = 2, debounceMs = failureTimeoutMs * 2 } = options;
  checkDuration(`detector.roundTripMs, with a failureTimeoutMs of ${failureTimeoutMs},`, roundTripMs, 1, longestMs);
  checkDuration('detector.debounceMs', debounceMs, 0, MAX_FAILURE_TIMEOUT_MS * 2);
  if (!Number.isInteger(omissions) || omissions < 0 || omissions >= PROBES_JUDGED) {
    const range = `a whole number from 0 to ${PROBES_JUDGED - 1}`;
    throw new BAD_PARAM(`detector.omissions must be ${range}, not ${String(omissions)}`);
  }
  return { roundTripMs, omissions, debounceMs };
}
