import { BAD_INV_ORDER } from '../../../orb/exceptions.js';
import { requests, type Request } from '../../../orb/protocol/client-messages.js';
import type { Ordering } from '../../gcs/endpoint.js';
import { describeConflict } from '../../policy/conflicts.js';
import type { ShareCall } from '../../replica/call-frame.js';
import type { OrderingContext, ReplicaExtension } from '../../replica/extension.js';

// Guarantee: replicas that run calls in different orders still run the same calls, once, and each caller's in order.
//
// A session has one contact, and only that member's weakly ordered casts are accepted for it. Every other change to the
// tables is cast in total order: a session's start, its end, its move to another contact, and a call with an
// idempotency key. So between two such casts, a session's calls all come from one sender, whose casts every replica
// delivers in the same order.

/** Weakly ordered casts do not renew a session, so a batch is cast in total order after this long. */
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
  // A read must never be stale, whether it goes to one member or is ordered among the calls.
  return operations.some((operation) => operation?.readonly) ? 'causal' : promised;
}

/** Refuses nested calls. Replicas could each be inside a different call, and wait for ever for rank 0's nested call. */
const refuseToShare: ShareCall = (frame, _target, { operation }, outcome) => {
  const reason = `${operation.name} cannot be called from an operation of ${frame.invocationContext.group.name}`;
  outcome.failed(new BAD_INV_ORDER(`${reason}: ${describeConflict('weakOrder', 'nestedCalls')}`));
  frame.onNestedCallEnded();
};
