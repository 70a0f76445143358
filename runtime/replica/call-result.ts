import type { SystemException } from '../../orb/exceptions.js';
import { encodeFailure, Status } from '../../orb/protocol/client-messages.js';

/** How one member's run of one call ended, as it is sent to the caller. */
export interface CallResult {
  readonly status: number;
  readonly body: Uint8Array;
}

export const NOTHING = new Uint8Array(0);
export const DONE: CallResult = { status: Status.returned, body: NOTHING };
export function refusal(exception: SystemException): CallResult {
  return { status: Status.refused, body: encodeFailure(exception) };
}

export function failure(exception: SystemException): CallResult {
  return { status: Status.failed, body: encodeFailure(exception) };
}
