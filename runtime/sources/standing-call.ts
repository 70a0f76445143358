import { ALL } from '../../orb/call-options.js';
import type { RawReply } from '../../orb/calls/call.js';
import { decodeFailure, Status } from '../../orb/calls/protocol.js';
import type { Route } from '../../orb/calls/route.js';
import { standing, type Standing } from '../../orb/calls/subscription-protocol.js';
import { TRANSIENT } from '../../orb/exceptions.js';
import { bytes, flag, message } from '../../orb/link/message.js';
import { TypedOperation } from '../../orb/types/typed-operation.js';
import type { Answer } from '../replica/dispatcher.js';
import type { Chronicle } from '../subscribers/chronicle.js';
import type { View } from '../../orb/view.js';

/**
 * The built-in operation by which a target looks at its source. It is ordered and waits for ALL, so it ends only once
 * the source has a view without any member that was dead when it began, and every member's servant has had that view.
 *
 * It is a read, so it runs anew in each view. The answer from the view that is ending would still list the dead as settled.
 */
export const STANDING = '$standing';

export interface Reading extends Pick<Standing, 'sites' | 'state'> {
  /** No protocol has yet to deal with a member that the view has lost. */
  readonly settled: boolean;
}

const reply = message({ standing: [1, bytes], settled: [2, flag] });
const NOTHING = new Uint8Array(0);

const operation = new TypedOperation({
  method: STANDING,
  readonly: true,
  oneway: false,
  signature: { parameters: [], returns: undefined, raises: [] },
});

export function answerStanding({ latest }: Chronicle, view: View): Answer {
  // A joiner, or a member that runs its log, has nobody to answer.
  if (!latest || view.rank < 0) return { status: Status.skipped, body: NOTHING };
  const present = new Set(view.members.map(({ id }) => id));
  const settled = standing.decode(latest.standing).members.every(({ id }) => present.has(id));
  return { status: Status.returned, body: reply.encode({ standing: latest.standing, settled }) };
}

export async function askStanding(route: Route, timeoutMs: number, signal: AbortSignal): Promise<Reading> {
  const invocation = { operation, body: NOTHING, options: { style: ALL, timeoutMs, signal } as const, chain: [] };
  const [first] = await new Promise<RawReply[]>((replied, failed) => route.submit(invocation, { replied, failed }));
  if (!first || first.status === Status.skipped) throw new TRANSIENT('no member answered');
  if (first.status !== Status.returned) throw decodeFailure(first.body);
  // A copy, since the state value may be kept.
  const answer = reply.decode(Buffer.from(first.body));
  const { sites, state } = standing.decode(answer.standing);
  return { sites, state, settled: answer.settled };
}
