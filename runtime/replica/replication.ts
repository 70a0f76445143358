import type { Operation } from '../../orb/object/operation.js';
import type { View } from '../../orb/object/view.js';
import type { CallFrame } from './call-frame.js';
import type { CallResult } from './call-result.js';
import type { Dispatcher } from './dispatcher.js';
import type { ReplySink } from './reply-router.js';
import type { ReplyWriter } from './reply-writer.js';

/** A caller's request, at its position in the order. */
export interface OrderedRequest {
  readonly position: number;
  readonly view: View;
  readonly sink: ReplySink;
  /** Takes the request through the state machine, which calls `Replication.dispatch` for each call in it. */
  readonly apply: (sink: ReplySink) => Promise<unknown> | undefined;
  /** To be called once the request's effects can no longer be lost. */
  readonly applied: () => void;
}

/** Decides which members' servants run an ordered call. Every replica has exactly one. */
export interface Replication {
  /** Only rank 0 runs the calls, so it should not be a donor, and no other member can run an ordered read. */
  readonly oneExecutor: boolean;
  /** The bytes that wait for the servant, besides those in the executor's queue. */
  readonly backlogBytes: number;
  /** The running task is waiting for another member, and not for this member's servant. */
  readonly waiting: boolean;
  /** Called on delivery of a request. Returns the executor's task for it. */
  taskForRequest(request: OrderedRequest): () => Promise<void> | undefined;
  /** Called on delivery of a view. Returns the executor's task for it, which must call `giveToServant`. */
  taskForView(view: View, previous: View | undefined, giveToServant: () => Promise<void>): () => Promise<void>;
  /** Gives the result of a call. `replies` holds the results of the batch's earlier calls. */
  dispatch(
    operation: Operation,
    body: Uint8Array,
    frame: CallFrame,
    replies: Pick<ReplyWriter, 'flush'>,
  ): CallResult | Promise<CallResult>;
  /** Once this has settled, the servant has the effects of all the calls so far and of no later call. */
  align(): Promise<void> | undefined;
  /**
   * Keeps later calls from running ahead of a task that calls the servant on every member. Call it on delivery of the
   * task's cast or view. The task must then call the returned function, with whether the servant may have changed.
   */
  fence(): (changed: boolean) => void;
}

/** Active replication: every member's servant runs every call. */
export function activeReplication(dispatcher: Dispatcher): Replication {
  return {
    oneExecutor: false,
    backlogBytes: 0,
    waiting: false,
    taskForRequest:
      ({ apply, sink, applied }) =>
      async () => {
        await apply(sink);
        applied();
      },
    taskForView: (_view, _previous, giveToServant) => giveToServant,
    dispatch: (operation, body, frame) => dispatcher.dispatch(operation, body, frame),
    align: () => undefined,
    fence: () => () => undefined,
  };
}
