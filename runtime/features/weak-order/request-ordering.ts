import { BAD_INV_ORDER } from '../../../orb/exceptions.js';
import { requests, type Request } from '../../../orb/protocol/client-messages.js';
import type { Ordering } from '../../gcs/endpoint.js';
import { describeConflict } from '../../policy/conflicts.js';
import type { ShareCall } from '../../replica/call-frame.js';
import type { OrderingContext, ReplicaExtension } from '../../replica/extension.js';

// Guarantee: replicas that run calls in different orders still run the same calls, once, and each caller's in order.
//
// A session has one contact, and only that member's loose casts count for it. All else that touches the tables is cast
// in total order: a session's start, its end, its move to another contact, and a call with an idempotency key. Between
// two such casts each session is thus in the hands of one lane, which every replica is given in the same order.

/** Loose casts do not keep a session from expiring, so now and then a batch goes in total order. */
const RENEWAL_MS = 30_000;

/** What causal or FIFO order adds to a replica. */
export function weakRequestOrder(promised: Ordering): ReplicaExtension {
  return {
    orderingOf: (request, context) => orderingFor(requests.decode(request), promised, context),
    shareCall: refuseToShare,
  };
}

/** The client table may lag behind the deliveries. That costs a needless barrier or a resend, and never safety. */
function orderingFor(request: Request, promised: Ordering, { viewContext, clients, time }: OrderingContext): Ordering {
  if (request.kind !== 'calls' || request.batch.key !== '' || request.batch.vote) return 'total';
  const session = clients.find(request.session);
  if (session?.contact !== viewContext.self.id || time - session.activeAt >= RENEWAL_MS) return 'total';
  const operations = request.batch.names.map((name) => viewContext.interfaces.operation(name));
  // A name that is not the servant's may be the runtime's own, such as `$destroy`.
  if (operations.includes(undefined)) return 'total';
  // A read is never stale, whether it goes to one member or takes its place among the calls.
  return operations.some((operation) => operation?.readonly) ? 'causal' : promised;
}

/** Replicas that each waited inside another call for rank 0 to make theirs would wait for ever. */
const refuseToShare: ShareCall = (frame, _target, { operation }, outcome) => {
  const reason = `${operation.name} cannot be called from an operation of ${frame.invocationContext.group.name}`;
  outcome.failed(new BAD_INV_ORDER(`${reason}: ${describeConflict('weakOrder', 'nestedCalls')}`));
  frame.onNestedCallEnded();
};
