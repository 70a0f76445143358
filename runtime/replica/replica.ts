import type { Environment } from '../../orb/environment/environment.js';
import { messageOf } from '../../orb/exceptions.js';
import { publicMember, type Labels } from '../../orb/object/labels.js';
import type { LayerDump } from '../../orb/object/layer-dump.js';
import type { ReferenceParser } from '../../orb/object/operation.js';
import type { Servant } from '../../orb/object/servant.js';
import type { Member, View } from '../../orb/object/view.js';
import type { Batch } from '../../orb/protocol/client-messages.js';
import type { Counts, MemberReport } from '../../orb/protocol/member-report.js';
import { DESTROY, DIGEST } from '../../orb/protocol/system-operations.js';
import { handle } from '../../orb/wire/handlers.js';
import { payloadOf, type OfKind } from '../../orb/wire/message.js';
import type {
  Delivery,
  Departure,
  Diagnostics,
  Endpoint,
  GroupChannel,
  Reconfiguration,
  Toolkit,
  Upcalls,
  WriteAheadLog,
} from '../gcs/endpoint.js';
import { keepsQuorum } from '../gcs/quorum.js';
import type { GroupMember, GroupView, Resumption } from '../gcs/view.js';
import { inactivity, type ActivityCriteria } from '../policy/activity.js';
import { admission } from './admission.js';
import { AppliedIndex } from './applied-index.js';
import { ApplyLoop } from './apply-loop.js';
import type { SystemOperations } from './batch-runner.js';
import { groupLabel, type GroupIdentity } from './call-frame.js';
import { DONE } from './call-result.js';
import { ClientHandler, type ClientChannel, type Unavailability } from './client-handler.js';
import { Dispatcher } from './dispatcher.js';
import { Executor } from './executor.js';
import type { CastHandlers, MessageHandlers, ReplicaExtension, ReplicaHost } from './extension.js';
import { FlowControl } from './flow-control.js';
import { SharedSessionCalls } from './nested-calls.js';
import { casts, replicaMessages, type Cast } from './protocol.js';
import { ReadHandler, redirect } from './read-handler.js';
import type { ReplicaEnding, ReplicaStatus } from './replica-status.js';
import { activeReplication, type Replication } from './replication.js';
import { ReplyRouter } from './reply-router.js';
import { StateError, type StateSink } from './snapshot.js';
import { StallDetector } from './stall-detector.js';
import { digestOperation } from './state-digest.js';
import { StateMachine } from './state-machine.js';
import { StateTransfer } from './state-transfer.js';
import { IN_MEMORY, type Replay, type Replayer, type ReplicaStorage } from './storage.js';
import { Unicast } from './unicast.js';
import { ViewActivity } from './view-activity.js';
import type { ViewContext } from './view-context.js';

export interface ReplicaEvents {
  /** A new view includes this member. The member's data folder may not have the view yet. */
  onView(view: GroupView): void;
  /** The view is stored, so other processes may be told of it. */
  onViewStored(view: GroupView): void;
  /** The servant's `view_change` has ended. */
  onViewReached(view: View): void;
  /** The replica is making progress towards its first view. */
  onProgress(): void;
  onBlockedChanged(): void;
  onEnded(ending: ReplicaEnding): void;
}

export interface ReplicaDeps extends Pick<ReplicaHost, 'environment' | 'group' | 'servant' | 'parse'> {
  readonly toolkit: Toolkit;
  readonly schema: string;
  readonly labels: Labels;
  readonly activity: ActivityCriteria;
  readonly extend: (host: ReplicaHost) => readonly ReplicaExtension[];
  readonly events: ReplicaEvents;
}

/** The replica's part of a member's statistics, for `status` and the metrics. */
export interface ReplicaStats extends Pick<MemberReport, 'position' | 'holding' | 'running' | 'transfers' | 'joiners'> {
  readonly counts: Pick<Counts, 'calls' | 'reads' | 'failures'>;
  readonly dump: readonly LayerDump[];
}

/** Resolves when a joiner that has caught up may enter the view, or with the reason that it may not. */
type BeforeEnter = () => Promise<string | undefined>;

const NOT_A_MEMBER = 'the process is no longer a member of the group';

/**
 * One servant as one member of its group, from bootstrap or join until that member ends.
 *
 * It takes the upcalls of the group communication layer, keeps the member's status, and passes each cast and message
 * to the part or the extension that handles its kind.
 */
export class Replica implements Upcalls, ReplicaHost {
  status: ReplicaStatus = 'joining';
  groupView: GroupView | undefined;
  ending: ReplicaEnding | undefined;
  readonly environment: Environment;
  readonly group: GroupIdentity;
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
  readonly schema: string;
  readonly channel: GroupChannel & Reconfiguration & Diagnostics;
  readonly executor: Executor;
  readonly dispatcher: Dispatcher;
  readonly flowControl: FlowControl;
  readonly transfer: StateTransfer;
  readonly replication: Replication;
  readonly storage: ReplicaStorage;
  readonly machine: StateMachine;
  readonly clients: ClientHandler;
  readonly unicast: Unicast;
  readonly #deps: ReplicaDeps;
  readonly #endpoint: Endpoint;
  readonly #extensions: readonly ReplicaExtension[];
  readonly #applied = new AppliedIndex();
  readonly #loop: ApplyLoop;
  readonly #nestedCalls: SharedSessionCalls;
  readonly #replies: ReplyRouter;
  readonly #reads: ReadHandler;
  readonly #stalls: StallDetector;
  readonly #activity: ViewActivity;
  #casts: CastHandlers = {
    request: (cast, delivery) => this.#loop.onRequest(cast, delivery, this.status === 'replaying'),
    session: (cast) => this.#nestedCalls.onCast(cast),
    outcome: (cast) => this.#nestedCalls.onCast(cast),
    transfer: (cast, delivery) => this.#onTransfer(cast, delivery),
  };
  #messages: MessageHandlers = {
    reply: (message, _sender, payload) => this.#replies.onForwarded(message, payload),
    flowControl: ({ on }, sender) => this.flowControl.onRequest(sender, on),
    unicast: (_message, sender, payload) => this.unicast.receive(sender, payload),
    fragment: (message, sender, payload) => this.transfer.receive(sender, message, payload),
    credit: (message, sender, payload) => this.transfer.receive(sender, message, payload),
  };
  /** The last view whose `view_change` has begun. */
  #reached: ViewContext | undefined;
  #beforeEnter: BeforeEnter | undefined;
  #joinerCatchingUp = false;
  #wasBlocked = false;

  constructor(deps: ReplicaDeps) {
    const { environment, group, servant, parse, schema } = (this.#deps = deps);
    const { clock, logger } = environment;
    this.environment = environment;
    this.group = group;
    this.servant = servant;
    this.parse = parse;
    this.schema = schema;
    const channel = deps.toolkit.open(group.groupId, { schema, labels: deps.labels }, this, group.name);
    this.channel = this.#endpoint = channel;
    const executor = (this.executor = new Executor(environment, this.#onTaskDone, this.#onTaskFailed));
    const dispatcher = (this.dispatcher = new Dispatcher({ environment, group, servant, parse }));
    const nestedCalls = (this.#nestedCalls = new SharedSessionCalls(clock, (payload) => channel.cast(payload, false)));
    const applied = this.#applied;
    const shared = { environment, clock, group, servant, parse, schema, channel, executor, dispatcher, applied };
    const flowControl = (this.flowControl = new FlowControl({
      ...shared,
      otherBytes: () => nestedCalls.backlogBytes + this.replication.backlogBytes,
      contacts: () => this.#replies.contacts,
      onRelease: () => this.clients.pump(),
    }));
    const load: StateSink['load'] = (record) => this.machine.load(record);
    this.transfer = new StateTransfer({ ...shared, endpoint: channel, flowControl, load });

    const extensions = (this.#extensions = deps.extend(this));
    const provided = <K extends keyof ReplicaExtension>(key: K): ReplicaExtension[K] | undefined =>
      extensions.find((extension) => extension[key] !== undefined)?.[key];
    let operations: SystemOperations = {
      [DIGEST]: digestOperation(shared),
      [DESTROY]: { run: () => DONE, afterReply: () => this.abort('destroyed', 'the group was destroyed') },
    };
    for (const extension of extensions) {
      this.#casts = { ...this.#casts, ...extension.casts };
      this.#messages = { ...this.#messages, ...extension.messages };
      operations = { ...operations, ...extension.operations };
    }
    this.storage = provided('storage') ?? IN_MEMORY;
    const replication = (this.replication = provided('replication') ?? activeReplication(dispatcher));
    const orderingOf = provided('orderingOf');

    const machine = (this.machine = new StateMachine({
      ...shared,
      replication,
      nestedCalls,
      extensions,
      shareCall: provided('shareCall') ?? nestedCalls.shareCall,
      systemOperations: new Map(Object.entries(operations)),
    }));
    this.clients = new ClientHandler({
      ...shared,
      flowControl,
      orderingOf: (request) => {
        const viewContext = this.#loop.latest;
        if (!orderingOf || !viewContext) return 'total';
        return orderingOf(request, { viewContext, clients: machine.clients, time: machine.time });
      },
      onSubscribe: (caller, after) => extensions.forEach((extension) => extension.onSubscribe?.(caller, after)),
      onUnsubscribe: (caller) => extensions.forEach((extension) => extension.onUnsubscribe?.(caller)),
    });
    this.#replies = new ReplyRouter({ ...shared, clients: this.clients });
    this.#loop = new ApplyLoop({ ...shared, replication, machine, nestedCalls, extensions, replies: this.#replies });
    this.#reads = new ReadHandler({ ...shared, machine, viewContext: () => this.#reached });
    this.unicast = new Unicast({ ...shared, reached: () => this.#reached?.view });
    this.#activity = new ViewActivity(logger, group.name, deps.activity);
    this.#stalls = new StallDetector({
      ...shared,
      unicast: this.unicast,
      abort: (why, reason) => this.abort(why, reason),
      exempt: () => !(this.#reached ?? this.recovering) || this.transfer.sending || replication.waiting,
      awaiting: () => provided('awaiting'),
    });
  }

  get id(): string {
    return this.channel.self.id;
  }

  /** The view that includes this member. Undefined before the member's first view, and after it has ended. */
  get installedView(): GroupView | undefined {
    return this.status === 'member' || this.status === 'resuming' ? this.groupView : undefined;
  }

  /** The servant has yet to reach the end of its log. */
  get recovering(): boolean {
    return this.status === 'replaying' || this.status === 'resuming';
  }

  /** This was the last member, and it left in good order. */
  get emptied(): boolean {
    return this.ending?.why === 'left' && this.ending.members?.length === 0;
  }

  /** Why callers must use another member. Undefined while this one serves. */
  get unavailability(): Unavailability | undefined {
    const because = (why: Unavailability['why'], reason: string): Unavailability => {
      const members = this.ending?.members ?? (this.recovering ? [] : this.groupView?.members) ?? [];
      return { why, reason, addresses: members.map(({ address }) => address) };
    };
    switch (this.status) {
      case 'joining':
        return because('absent', 'the process is waiting to join the group');
      case 'awaiting-state':
      case 'catching-up':
        return because('busy', 'the process is still joining the group');
      case 'replaying':
      case 'resuming':
        return because('busy', 'the member is replaying its write-ahead log');
      case 'member': {
        const { blocked } = this.channel;
        const { inactivity } = this.#activity;
        if (blocked !== undefined) return because('busy', blocked);
        return inactivity === undefined ? undefined : because('inactive', inactivity);
      }
      case 'ended':
        return because(this.ending?.why === 'destroyed' ? 'destroyed' : 'absent', NOT_A_MEMBER);
    }
  }

  get stats(): ReplicaStats {
    const { transfer, dispatcher } = this;
    return {
      position: this.#applied.finished,
      holding: this.flowControl.holding,
      running: dispatcher.awaiting ?? '',
      counts: dispatcher.counts,
      transfers: transfer.progress ? [transfer.progress] : [],
      joiners: transfer.joiner ? [transfer.joiner.address] : [],
      dump: this.channel.dump(),
    };
  }

  // The three ways to start, and the two ways to stop.

  /** Starts the group with this as its only member. With `past`, starts a partition of a group that goes on elsewhere. */
  bootstrap(viewId: number, past?: Resumption): void {
    this.storage.beforeBootstrap(() => this.#endpoint.bootstrap(viewId, past));
  }

  /** Runs a log as a joiner runs the casts that it has missed, and then bootstraps the group where the log ends. */
  async recover(viewId: number, replay: Replay): Promise<void> {
    this.status = 'replaying';
    try {
      const view: Replayer['view'] = (logged, writer) => this.#loop.onLoggedView(logged, writer);
      const past = await replay({ view, deliver: (delivery) => this.deliver(delivery) });
      this.#loop.latest?.interfaces.checkRunnable([]);
      for (const extension of this.#extensions) extension.onReplayed?.();
      if (past && !this.ending) this.#endpoint.bootstrap(viewId, past);
    } catch (error) {
      this.abort('refused', messageOf(error), error);
    }
  }

  /** The youngest member is the sponsor, and without zones the donor, since it is the least likely to be a contact. */
  join(viewId: number, members: readonly Member[], beforeEnter: BeforeEnter): void {
    this.#beforeEnter = beforeEnter;
    this.transfer.sponsorId = members.at(-1)?.id ?? '';
    this.#endpoint.join(viewId, members, this.transfer.sponsorId);
  }

  leave(departure: Departure): void {
    if (this.ending) return;
    if (!this.installedView) return this.abort('left', 'the servant left before its join had completed');
    const leaveAfter = ([last, ...earlier]: readonly ReplicaExtension[]): void => {
      if (!last) this.#endpoint.leave(departure);
      else if (last.beforeLeave) last.beforeLeave(() => leaveAfter(earlier));
      else leaveAfter(earlier);
    };
    leaveAfter(this.#extensions.toReversed());
  }

  abort(why: ReplicaEnding['why'], reason: string, cause?: unknown): void {
    this.#endpoint.stop();
    this.executor.stop();
    this.storage.abandon();
    this.ended({ why, reason, cause });
  }

  /** Takes reads that were sent to this member alone. A `local` read may be stale, so it needs no active view. */
  read(caller: ClientChannel, batch: Batch, local: boolean, frameBytes: number): void {
    const staleAllowed = local && !this.ending && (this.channel.blocked ?? this.#activity.inactivity) !== undefined;
    let reason = staleAllowed ? undefined : this.unavailability?.reason;
    if (this.transfer.sending && (this.groupView?.members.length ?? 0) > 1)
      reason ??= 'the member is sending its state to a joiner';
    if (reason === undefined) this.#reads.accept(caller, batch, local, frameBytes);
    else redirect(caller, batch, 0, reason);
    this.#stalls.start();
  }

  progressed(): void {
    this.#deps.events.onProgress();
  }

  // Upcalls from the group communication layer.

  get wal(): WriteAheadLog | undefined {
    return this.storage.wal;
  }

  get partitionable(): boolean {
    return this.#deps.activity.partitionable;
  }

  deliver(delivery: Delivery): void {
    const cast = casts.decode(delivery.payload);
    if (this.ending || !this.#loop.latest) return;
    this.#loop.position = delivery.position;
    if (this.status !== 'awaiting-state' || cast.kind === 'transfer') {
      handle(this.#casts, cast, delivery);
      this.storage.onQueued({ position: delivery.position, time: delivery.time }, this.#joinerCatchingUp);
      this.flowControl.review();
      this.#stalls.start();
    }
    const view = this.groupView;
    if (!view || !this.#activity.needsConfirmation(view)) return;
    this.#activity.confirm(view);
    if (this.installedView) this.#updateActivity(view);
  }

  view(groupView: GroupView): void {
    if (this.ending) return;
    this.groupView = groupView;
    this.#joinerCatchingUp = false;
    this.transfer.stopSending();
    // The status changes before the extensions get the view, since an extension may end the replica.
    const isMember = groupView.members.some(({ id }) => id === this.id);
    this.status = !isMember ? 'awaiting-state' : this.recovering ? 'resuming' : 'member';
    const { view } = this.#loop.onView(groupView, (context) => this.#giveViewToServant(context));
    if (!isMember) this.storage.onCatchUp(groupView);
    else if (this.installedView) this.#onInstalled(groupView, view);
  }

  /** Tells each part of a new view that includes this member. The servant hears of it later, in its turn. */
  #onInstalled(groupView: GroupView, view: View): void {
    const { events } = this.#deps;
    events.onView(groupView);
    this.unicast.onView(view);
    this.#replies.clear();
    this.#updateActivity(groupView);
    this.clients.onView(groupView);
    this.#nestedCalls.onView(view.rank === 0);
    this.changed();
    if (view.rank === 0 && this.#activity.needsConfirmation(groupView))
      this.channel.cast(casts.encode({ kind: 'confirm' }), false);
    // The group's record must not name a view that no data folder has.
    this.storage.onSynced(() => (this.ending ? undefined : events.onViewStored(groupView)));
    this.storage.onQueued({ viewId: view.id }, false);
  }

  departing(view: GroupView): void {
    this.#replies.muted = inactivity(this.#deps.activity, view.members) !== undefined;
  }

  receive(sender: string, bytes: Uint8Array): void {
    handle(this.#messages, replicaMessages.decode(bytes), sender, payloadOf(bytes));
  }

  changed(): void {
    if (this.ending) return;
    if ((this.channel.blocked !== undefined) !== this.#wasBlocked) {
      this.#wasBlocked = !this.#wasBlocked;
      this.#dismissCallers();
      this.#deps.events.onBlockedChanged();
    }
    this.clients.pump();
  }

  /** A member that a partitionable group left out would serve alone, and then stop again and again to merge. */
  canDoWithOnly(members: readonly Member[]): boolean {
    const ids = members.map(({ id }) => id);
    if (this.partitionable || (this.groupView && !keepsQuorum(this.groupView, ids))) return false;
    const labelled = members.map(({ name }) => ({ labels: { name } }));
    return inactivity(this.#deps.activity, labelled) === undefined;
  }

  incompatibility(schema: string): string | undefined {
    try {
      return this.#loop.latest?.interfaces.difference(schema);
    } catch (error) {
      return `the joiner's interface cannot be read: ${messageOf(error)}`;
    }
  }

  admit(joiner: Omit<GroupMember, 'since'>, over: AbortSignal): Promise<string | undefined> | undefined {
    let verdict = this.servant.$admit && admission(this, publicMember(joiner));
    for (const extension of this.#extensions) verdict = extension.admit?.(joiner, over, verdict) ?? verdict;
    return verdict;
  }

  joinStarted(joiner: Omit<GroupMember, 'since'>): void {
    const members = this.#loop.latest?.view.members ?? [];
    // A donor runs no calls while it sends its state, so rank 0 must not be the donor if only rank 0 runs calls.
    this.transfer.announce(joiner, this.replication.oneExecutor ? members.slice(1) : members);
  }

  joinEnded(): void {
    this.transfer.announceEnd();
  }

  joinQueued(): void {
    this.progressed();
  }

  ended(ending: ReplicaEnding): void {
    if (this.ending) return;
    const { executor, transfer } = this;
    this.ending = ending;
    this.status = 'ended';
    // A member that leaves runs what was delivered to it, for as long as that needs nothing more from the group.
    if (ending.why !== 'left' && ending.why !== 'split-off') executor.stop();
    if (executor.stopped) this.storage.abandon();
    this.#nestedCalls.close(`this member is out of its ${groupLabel(this.group)}: ${ending.reason}`, () =>
      executor.stop(),
    );
    for (const extension of this.#extensions) extension.close?.(ending.reason);
    transfer.stopSending();
    transfer.stopReceiving(ending.reason);
    for (const part of [this.flowControl, this.#stalls, this.unicast]) part.stop();
    this.#replies.clear();
    this.#reads.redirectAll(NOT_A_MEMBER, { keepLocal: false });
    // The last member has no other member to send its callers to, so it finishes their calls first.
    if (this.emptied) void executor.idle.then(() => this.#dismissCallers());
    else this.#dismissCallers();
    this.#deps.events.onEnded(ending);
  }

  #onTransfer(cast: OfKind<Cast, 'transfer'>, delivery: Delivery): void {
    const { transfer, storage } = this;
    this.#joinerCatchingUp = cast.joiner !== '';
    this.#loop.onJoiner(this.#joinerCatchingUp ? cast : undefined);
    // This is how a donor that is not the sponsor learns that its joiner has failed.
    transfer.stopSending();
    if (transfer.isDonor(cast)) {
      const nestedCalls = this.#nestedCalls.save();
      transfer.sendSnapshot(cast.joiner, () => this.machine.save(nestedCalls));
    } else if (cast.joiner === this.id) {
      this.status = 'catching-up';
      const caughtUp = (): void => storage.onSynced(() => void this.#enter());
      transfer.receiveSnapshot(cast.donors[0] ?? transfer.sponsorId, () => this.progressed(), caughtUp);
      storage.onTransfer(delivery);
    }
  }

  async #enter(): Promise<void> {
    const refusal = await this.#beforeEnter?.();
    if (refusal === undefined) this.#endpoint.enter();
    else this.abort('refused', refusal);
  }

  async #giveViewToServant(context: ViewContext): Promise<void> {
    await this.unicast.readBefore(context.view.id);
    this.#reached = context;
    if (this.status === 'resuming') this.status = 'member';
    await this.#loop.callViewChange(context.view);
    this.#deps.events.onViewReached(context.view);
  }

  #updateActivity(view: GroupView): void {
    if (!this.#activity.update(view)) return;
    this.#replies.muted = this.#activity.inactivity !== undefined;
    if (this.#replies.muted) this.#dismissCallers();
  }

  #dismissCallers(): void {
    const { unavailability } = this;
    if (!unavailability) return;
    this.clients.dismissAll(unavailability);
    this.#reads.redirectAll(unavailability.reason, { keepLocal: true });
  }

  readonly #onTaskDone = (): void => {
    this.flowControl.review();
    if (!this.#reached) this.progressed();
  };

  /** A task that has thrown may have left the state unlike that of the other members, so the member drops out. */
  readonly #onTaskFailed = (error: unknown): void => {
    if (this.ending) return;
    if (error instanceof StateError) return this.abort('refused', error.message, error.cause);
    const fields = { group: this.group.name, err: error };
    this.environment.logger.error(
      { event: 'member.internal-error', ...fields },
      'a replica failed with an internal error; please report it',
    );
    this.abort('excluded', messageOf(error), error);
  };
}
