import type { Environment } from '../../orb/environment/environment.js';
import type { ReferenceParser } from '../../orb/object/operation.js';
import type { Servant } from '../../orb/object/servant.js';
import type { Cursor } from '../../orb/protocol/subscription-messages.js';
import type { ByKind, Handlers } from '../../orb/wire/handlers.js';
import type { Delivery, GroupChannel, Ordering } from '../gcs/endpoint.js';
import type { GroupMember, GroupView } from '../gcs/view.js';
import type { SystemOperations } from './batch-runner.js';
import type { GroupIdentity, ShareCall } from './call-frame.js';
import type { ClientChannel } from './client-handler.js';
import type { ClientTable } from './client-table.js';
import type { Dispatcher } from './dispatcher.js';
import type { Executor } from './executor.js';
import type { FlowControl } from './flow-control.js';
import type { Cast, ReplicaMessage, StateRecord } from './protocol.js';
import type { ReplicaEnding } from './replica-status.js';
import type { Replication } from './replication.js';
import type { StateMachine } from './state-machine.js';
import type { StateTransfer } from './state-transfer.js';
import type { ReplicaStorage } from './storage.js';
import type { ViewContext } from './view-context.js';

// The seam between a replica and the optional features.

export type CastHandlers = Handlers<ByKind<Cast>, [delivery: Delivery]>;
export type MessageHandlers = Handlers<ByKind<ReplicaMessage>, [sender: string, payload: Uint8Array]>;
export type RecordHandlers = Handlers<ByKind<StateRecord>, []>;

/** All that an extension may use of its replica. */
export interface ReplicaHost {
  readonly environment: Environment;
  readonly group: GroupIdentity;
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
  readonly channel: GroupChannel;
  /** Runs all work on the servant, one task at a time. */
  readonly executor: Executor;
  readonly dispatcher: Dispatcher;
  readonly flowControl: Pick<FlowControl, 'exempt' | 'exemptUntil'>;
  readonly transfer: Pick<StateTransfer, 'sponsorId' | 'joiner'>;
  /** These three are not set until all the extensions have been made. */
  readonly replication: Replication;
  readonly storage: Pick<ReplicaStorage, 'onSynced'>;
  readonly machine: Pick<StateMachine, 'save' | 'load'>;
  /** The latest view. It does not include a replica that is catching up. */
  readonly groupView: GroupView | undefined;
  /** Tells a join that waits for this replica that the replica is making progress. */
  progressed(): void;
  /** Ends the replica at once. The other members see a crash. */
  abort(why: ReplicaEnding['why'], reason: string, cause?: unknown): void;
}

/** What one optional feature adds to one replica. Hooks are called in the order of the extensions. */
export interface ReplicaExtension {
  // Each of these four replaces the default, so at most one extension may have it.
  readonly replication?: Replication;
  readonly storage?: ReplicaStorage;
  /** Makes the calls that the servant makes to other groups. */
  readonly shareCall?: ShareCall;
  /** The weakest ordering that is enough for an encoded request. By default every request is totally ordered. */
  readonly orderingOf?: (request: Uint8Array, context: OrderingContext) => Ordering;

  /** Called on delivery, which may be well ahead of the servant. To reach the servant, push a task to the executor. */
  readonly casts?: CastHandlers;
  /** For point-to-point messages from other replicas. */
  readonly messages?: MessageHandlers;
  readonly operations?: SystemOperations;
  /** The extension's part of a snapshot, as of the last task that has run, and the handlers that install it. */
  save?(): StateRecord;
  readonly records?: RecordHandlers;

  /** The name of the servant's method that the extension is waiting for. */
  readonly awaiting?: string | undefined;
  /** On delivery of a view that includes this replica, or of a view from its log. */
  onView?(view: GroupView): void;
  /** The servant's `view_change` for that view has ended. */
  onViewReached?(view: GroupView): void;
  /** The whole log has been delivered. A throw prevents the group from resuming. */
  onReplayed?(): void;
  /** A caller has subscribed to the group's changes after this one, or has gone. */
  onSubscribe?(caller: ClientChannel, after: Cursor | undefined): void;
  onUnsubscribe?(caller: ClientChannel): void;
  /** At the sponsor. Resolves with the reason to deny a joiner, if there is one. `earlier` is the verdict so far. */
  admit?(
    joiner: Omit<GroupMember, 'since'>,
    over: AbortSignal,
    earlier: Promise<string | undefined> | undefined,
  ): Promise<string | undefined>;
  /** Calls `next` once the member may leave. This hook runs in the reverse order of the extensions. */
  beforeLeave?(next: () => void): void;
  /** The replica has ended. The executor may still run the tasks that it has. */
  close?(reason: string): void;
}

export interface OrderingContext {
  readonly viewContext: ViewContext;
  readonly clients: Pick<ClientTable, 'find'>;
  /** The group's time. */
  readonly time: number;
}
