import type { GroupClient } from '../../../orb/client/group-client.js';
import type { RawReply } from '../../../orb/client/results.js';
import { TRANSIENT } from '../../../orb/exceptions.js';
import { TypedOperation } from '../../../orb/marshal/typed-operation.js';
import { ALL } from '../../../orb/object/call-options.js';
import type { View } from '../../../orb/object/view.js';
import { decodeFailure, Status } from '../../../orb/protocol/client-messages.js';
import { watchedState, type WatchedState } from '../../../orb/protocol/subscription-messages.js';
import { bool, bytes, message } from '../../../orb/wire/message.js';
import type { CallResult } from '../../replica/dispatcher.js';
import type { ChangeLog } from '../watch/change-log.js';

/**
 * The built-in operation by which a target looks at its source. It is ordered and waits for ALL, so it ends only once
 * the source has a view without any member that was dead when it began, and every member's servant has had that view.
 *
 * It is a read, so it runs anew in each view. The answer from the view that is ending would still list the dead as settled.
 */
export const READ_SOURCE = '$standing';

export interface SourceState extends Pick<WatchedState, 'sites' | 'state'> {
  /** No protocol has yet to deal with a member that the view has lost. */
  readonly settled: boolean;
}

const reply = message({ watchedState: [1, bytes], settled: [2, bool] });
const NOTHING = new Uint8Array(0);

const operation = new TypedOperation({
  method: READ_SOURCE,
  readonly: true,
  oneway: false,
  signature: { parameters: [], returns: undefined, raises: [] },
});

export function answerSourceRead({ latest }: ChangeLog, view: View): CallResult {
  // A joiner, or a member that runs its log, has nobody to answer.
  if (!latest || view.rank < 0) return { status: Status.skipped, body: NOTHING };
  const present = new Set(view.members.map(({ id }) => id));
  const settled = watchedState.decode(latest.watchedState).members.every(({ id }) => present.has(id));
  return { status: Status.returned, body: reply.encode({ watchedState: latest.watchedState, settled }) };
}

export async function readSource(route: GroupClient, timeoutMs: number, signal: AbortSignal): Promise<SourceState> {
  const invocation = { operation, body: NOTHING, options: { style: ALL, timeoutMs, signal } as const, chain: [] };
  const [first] = await new Promise<RawReply[]>((replied, failed) => route.submit(invocation, { replied, failed }));
  if (!first || first.status === Status.skipped) throw new TRANSIENT('no member answered');
  if (first.status !== Status.returned) throw decodeFailure(first.body);
  // A copy, since the state value may be kept.
  const answer = reply.decode(Buffer.from(first.body));
  const { sites, state } = watchedState.decode(answer.watchedState);
  return { sites, state, settled: answer.settled };
}
