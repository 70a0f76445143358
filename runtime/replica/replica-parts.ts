import type { Environment } from '../../orb/environment/environment.js';
import type { Labels } from '../../orb/object/labels.js';
import type { ReferenceParser } from '../../orb/object/operation.js';
import type { Servant } from '../../orb/object/servant.js';
import type { View } from '../../orb/object/view.js';
import type { Chain } from '../../orb/protocol/client-messages.js';
import type { FrameParts } from '../../orb/transport/framing.js';
import { Cohort } from '../features/cohort/cohort.js';
import { DurableReplica, type Storage } from '../features/durability/durable-replica.js';
import { StateMerge } from '../features/partitions/state-merge.js';
import type { ServicesMember } from '../features/services/services-member.js';
import { ServicesReplica } from '../features/services/services-replica.js';
import { Subscribers } from '../features/watch/subscribers.js';
import { refuseToShare } from '../features/weak-order/request-ordering.js';
import type { Ending, Endpoint, Toolkit } from '../gcs/endpoint.js';
import type { GroupMember, GroupView } from '../gcs/view.js';
import { ClientHandler } from './client-handler.js';
import { Dispatcher } from './dispatcher.js';
import { Executor } from './executor.js';
import { FlowControl } from './flow-control.js';
import { SharedSessionCalls } from './nested-calls.js';
import { casts, replicaMessages, type ReplicaMessage, type StateRecord } from './protocol.js';
import { ReadHandler } from './read-handler.js';
import { ReplyRelay } from './reply-relay.js';
import { StallDetector } from './stall-detector.js';
import { StateMachine, type ViewContext } from './state-machine.js';
import { StateTransfer } from './state-transfer.js';
import { Unicast } from './unicast.js';

export interface ReplicaEnding extends Omit<Ending, 'why'> {
  readonly why: Ending['why'] | 'destroyed';
  readonly cause?: unknown;
}

export interface ReplicaEvents {
  /** This member is in a new view, which its data folder may not have yet. */
  seated(view: GroupView): void;
  /** A view that holds this member has been installed. The servant may not have reached it yet. */
  installed(view: GroupView): void;
  /** The servant has had the view. */
  reached(view: View): void;
  /** A joiner is getting somewhere. */
  progressed(): void;
  /** A joiner has caught up, and enters once this resolves, unless that is with the reason not to. */
  entering(): Promise<string | undefined>;
  blockedChanged(): void;
  ended(ending: ReplicaEnding): void;
}

export interface ReplicaDeps {
  readonly environment: Environment;
  readonly toolkit: Toolkit;
  readonly group: Chain[number];
  readonly servant: Servant<unknown>;
  readonly storage: Storage | undefined;
  readonly schema: string;
  readonly labels: Labels;
  readonly parse: ReferenceParser;
  readonly events: ReplicaEvents;
  /** Only rank 0 runs the calls. */
  readonly coordinated: boolean;
  /** Only with the policy `services`. */
  readonly servicesMember: ServicesMember | undefined;
  readonly partitionable: boolean;
  /** Why the group's policy does not let this view serve, if it does not. */
  readonly inactivity: (view: { readonly members: readonly Pick<GroupMember, 'labels'>[] }) => string | undefined;
}

/** What the parts need of the replica. None of it is used while they are being made. */
export interface Owner {
  endpoint(): Endpoint;
  follower(): { readonly groupView?: GroupView; readonly latest?: ViewContext; readonly reached?: ViewContext };
  abort(why: ReplicaEnding['why'], reason: string, cause?: unknown): void;
  onStall(): void;
  onFault(error: unknown): void;
}

/** Makes the parts of one replica, and connects them to each other. */
export class ReplicaParts {
  readonly executor: Executor;
  readonly outbound: SharedSessionCalls;
  readonly dispatcher: Dispatcher;
  readonly stalls: StallDetector;
  readonly cohort: Cohort | undefined;
  readonly servicesReplica: ServicesReplica | undefined;
  readonly machine: StateMachine;
  readonly clients: ClientHandler;
  readonly relay: ReplyRelay;
  readonly flowControl: FlowControl;
  readonly reads: ReadHandler;
  readonly archive: DurableReplica | undefined;
  readonly transfer: StateTransfer;
  readonly unicast: Unicast;
  readonly merging: StateMerge;

  constructor(deps: ReplicaDeps, owner: Owner) {
    const { environment, group, servant, storage, schema, parse, events } = deps;
    const note = (receiver: string, frame: ReplicaMessage, payload: FrameParts = []): void => {
      const endpoint = owner.endpoint();
      if (receiver !== endpoint.self.id) endpoint.send(receiver, [replicaMessages.encode(frame), ...payload]);
    };
    this.executor = new Executor(
      environment,
      () => {
        this.flowControl.review();
        if (!owner.follower().reached) events.progressed();
      },
      (error) => owner.onFault(error),
    );
    this.outbound = new SharedSessionCalls(environment.clock, (payload) => owner.endpoint().cast(payload, false));
    this.dispatcher = new Dispatcher(servant, parse, environment);
    this.stalls = new StallDetector(environment.clock, this.executor, () => owner.onStall());
    this.cohort = deps.coordinated
      ? new Cohort({
          environment,
          group: group.name,
          servant,
          parse,
          executor: this.executor,
          dispatcher: this.dispatcher,
          cast: (payload) => owner.endpoint().cast(payload, false),
          onlyCopy: () =>
            owner
              .follower()
              .groupView?.members.every(({ id, durable }) => id === owner.endpoint().self.id && !durable) ?? false,
        })
      : undefined;
    this.servicesReplica =
      deps.servicesMember &&
      new ServicesReplica({
        ...deps,
        servicesMember: deps.servicesMember,
        owner,
        executor: this.executor,
        cohort: this.cohort,
        excusedUntil: () => (this.cohort?.waiting ? Infinity : this.flowControl.exemptUntil),
        revised: (servicesState) => this.machine.changeLog.write(servicesState),
        onSynced: (callback) => (this.archive ? this.archive.onSynced(callback) : callback()),
      });
    this.machine = new StateMachine({
      servicesReplica: this.servicesReplica,
      cohort: this.cohort,
      environment,
      group,
      servant,
      dispatcher: this.dispatcher,
      executor: this.executor,
      share: (...call) => (owner.endpoint().ordering === 'total' ? this.outbound.share : refuseToShare)(...call),
      time: () => owner.endpoint().time,
      destroyed: () => owner.abort('destroyed', 'the group was destroyed'),
    });
    this.clients = new ClientHandler({
      schema,
      subscribers: new Subscribers({
        changeLog: this.machine.changeLog,
        whenCurrent: (run) => owner.endpoint().whenCurrent(() => this.executor.push({ bytes: 0, run })),
      }),
      spreads: () => owner.endpoint().ordering !== 'total',
      mayCast: () => !owner.endpoint().congested && !this.flowControl.holding,
      cast: (attachment, request, lazy) => {
        const header = casts.encode({ kind: 'request', attachment, finished: this.relay.finished });
        const ordering = this.machine.orderingOf(request, owner.endpoint().ordering, owner.follower().latest);
        owner.endpoint().cast(Buffer.concat([header, request]), lazy, ordering);
      },
    });
    this.relay = new ReplyRelay({
      clock: environment.clock,
      executor: this.executor,
      clients: this.clients,
      send: (receiver, frame) => owner.endpoint().send(receiver, frame),
      unsent: (receiver) => owner.endpoint().unsent(receiver),
    });
    this.flowControl = new FlowControl(
      environment.clock,
      this.executor,
      () => this.outbound.backlogBytes + (this.cohort?.backlogBytes ?? 0),
      () => this.relay.contacts,
      (member, on) => note(member, { kind: 'flowControl', on }),
      () => this.clients.pump(),
    );
    this.reads = new ReadHandler({
      machine: this.machine,
      executor: this.executor,
      viewContext: () => owner.follower().reached,
      whenCurrent: (callback) => owner.endpoint().whenCurrent(callback),
    });
    const keeping = {
      servant,
      parse,
      executor: this.executor,
      flowControl: this.flowControl,
      load: (record: StateRecord) =>
        record.kind === 'outbound' ? this.outbound.load(record) : this.machine.load(record),
    };
    this.archive =
      storage &&
      new DurableReplica({
        ...storage,
        ...keeping,
        environment,
        self: () => owner.endpoint().self.id,
        save: () => [this.outbound.save(), ...this.machine.save()],
        progressed: () => events.progressed(),
        failed: (reason, cause) => owner.abort('refused', reason, cause),
      });
    this.transfer = new StateTransfer({
      ...keeping,
      send: note,
      refuse: (joiner, reason) => owner.endpoint().refuse(joiner, reason),
    });
    this.merging = new StateMerge({
      ...keeping,
      environment,
      name: group.name,
      endpoint: () => owner.endpoint(),
      progressed: () => events.progressed(),
    });
    this.unicast = new Unicast({
      environment,
      servant,
      parse,
      executor: this.executor,
      send: (receiver, frame) =>
        owner.endpoint().send(receiver, [replicaMessages.encode({ kind: 'unicast' }), ...frame]),
      reached: () => owner.follower().reached?.view,
      progress: () => {
        const { positions } = owner.endpoint();
        return { ...positions, ran: (this.relay.unfinished ?? positions.stable + 1) - 1 };
      },
    });
  }

  /** The member is out. The executor may still run what it has, but gets nothing more from the group. */
  close(reason: string): void {
    const out = `this member is out of its group: ${reason}`;
    if (this.executor.stopped) this.archive?.abandon();
    this.outbound.close(out, () => this.executor.stop());
    this.cohort?.close(out);
    this.servicesReplica?.close(reason);
    this.transfer.stopGiving();
    this.transfer.stopTaking(reason);
    this.flowControl.stop();
    this.stalls.stop();
    this.unicast.stop();
    this.relay.clear();
    this.reads.redirectAll('it is no longer a member', { keepLocal: false });
  }
}
