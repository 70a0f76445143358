import type { GroupClient } from '../../../orb/client/group-client.js';
import type { RawReply } from '../../../orb/client/results.js';
import { TRANSIENT } from '../../../orb/exceptions.js';
import { TypedOperation } from '../../../orb/marshal/typed-operation.js';
import { ALL } from '../../../orb/object/call-options.js';
import { decodeFailure, Status } from '../../../orb/protocol/client-messages.js';
import { watchedState, type WatchedState } from '../../../orb/protocol/subscription-messages.js';
import { READ_SOURCE } from '../../../orb/protocol/system-operations.js';
import { NOTHING } from '../../replica/call-result.js';
import { sourceReply } from '../watch/watch.js';

export interface SourceState extends Pick<WatchedState, 'sites' | 'state'> {
  /** The source has finished the protocols for every member that its view has lost. */
  readonly settled: boolean;
}

const operation = new TypedOperation({
  method: READ_SOURCE,
  readonly: true,
  oneway: false,
  signature: { parameters: [], returns: undefined, raises: [] },
});

export async function readSource(client: GroupClient, timeoutMs: number, signal: AbortSignal): Promise<SourceState> {
  const invocation = { operation, body: NOTHING, options: { style: ALL, timeoutMs, signal } as const, chain: [] };
  const [first] = await new Promise<RawReply[]>((replied, failed) => client.submit(invocation, { replied, failed }));
  if (!first || first.status === Status.skipped) throw new TRANSIENT(`no member of ${client.label} replied`);
  if (first.status !== Status.returned) throw decodeFailure(first.body);
  // A copy, since the state value may be kept.
  const reply = sourceReply.decode(Buffer.from(first.body));
  const { sites, state } = watchedState.decode(reply.watchedState);
  return { sites, state, settled: reply.settled };
}
