import type { Chain } from '../../orb/calls/protocol.js';
import type { Environment } from '../../orb/environment.js';
import type { Labels } from '../../orb/labels.js';
import type { FrameParts } from '../../orb/link/framing.js';
import type { ReferenceParser } from '../../orb/operation.js';
import type { Servant } from '../../orb/servant.js';
import type { View } from '../../orb/view.js';
import { Subscribers } from '../subscribers/subscribers.js';
import { Council } from '../services/council.js';
import type { Mandate } from '../services/mandate.js';
import type { Endpoint, Ending, GroupMember, GroupView, Toolkit } from '../toolkit/adaptor.js';
import { Cohort } from './cohort/cohort.js';
import { Dispatcher } from './dispatcher.js';
import { Executor } from './executor.js';
import { refuseToShare } from './loose-calls.js';
import { MemberTalk } from './member-talk.js';
import { Merging } from './merging.js';
import { OutboundCalls } from './outbound-calls.js';
import { Persistence, type Storage } from './persistence.js';
import { casts, notes, type Note, type StateRecord } from './protocol.js';
import { ReadDesk } from './read-desk.js';
import { Reception } from './reception.js';
import { ReplyRelay } from './reply-relay.js';
import { StallWatch } from './stall-watch.js';
import { StateMachine, type Scene } from './state-machine.js';
import { StateTransfer } from './state-transfer.js';
import { Throttle } from './throttle.js';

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

export interface ReplicaSetting {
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
  readonly mandate: Mandate | undefined;
  readonly partitionable: boolean;
  /** Why the group's policy does not let this view serve, if it does not. */
  readonly inactivity: (view: { readonly members: readonly Pick<GroupMember, 'labels'>[] }) => string | undefined;
}

/** What the parts need of the replica. None of it is used while they are being made. */
export interface Owner {
  endpoint(): Endpoint;
  follower(): { readonly groupView?: GroupView; readonly latest?: Scene; readonly reached?: Scene };
  abort(why: ReplicaEnding['why'], reason: string, cause?: unknown): void;
  onStall(): void;
  onFault(error: unknown): void;
}

/** Makes the parts of one replica, and connects them to each other. */
export class ReplicaParts {
  readonly executor: Executor;
  readonly outbound: OutboundCalls;
  readonly dispatcher: Dispatcher;
  readonly stalls: StallWatch;
  readonly cohort: Cohort | undefined;
  readonly council: Council | undefined;
  readonly machine: StateMachine;
  readonly reception: Reception;
  readonly relay: ReplyRelay;
  readonly throttle: Throttle;
  readonly reads: ReadDesk;
  readonly archive: Persistence | undefined;
  readonly transfer: StateTransfer;
  readonly talk: MemberTalk;
  readonly merging: Merging;

  constructor(setting: ReplicaSetting, owner: Owner) {
    const { environment, group, servant, storage, schema, parse, events } = setting;
    const note = (receiver: string, frame: Note, payload: FrameParts = []): void => {
      const endpoint = owner.endpoint();
      if (receiver !== endpoint.self.id) endpoint.send(receiver, [notes.encode(frame), ...payload]);
    };
    this.executor = new Executor(
      environment,
      () => {
        this.throttle.review();
        if (!owner.follower().reached) events.progressed();
      },
      (error) => owner.onFault(error),
    );
    this.outbound = new OutboundCalls(environment.clock, (payload) => owner.endpoint().cast(payload, false));
    this.dispatcher = new Dispatcher(servant, parse, environment);
    this.stalls = new StallWatch(environment.clock, this.executor, () => owner.onStall());
    this.cohort = setting.coordinated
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
    this.council =
      setting.mandate &&
      new Council({
        ...setting,
        mandate: setting.mandate,
        owner,
        executor: this.executor,
        cohort: this.cohort,
        excusedUntil: () => (this.cohort?.waiting ? Infinity : this.throttle.excusedUntil),
        revised: (standing) => this.machine.chronicle.write(standing),
        whenSafe: (callback) => (this.archive ? this.archive.whenSafe(callback) : callback()),
      });
    this.machine = new StateMachine({
      council: this.council,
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
    this.reception = new Reception({
      schema,
      subscribers: new Subscribers({
        chronicle: this.machine.chronicle,
        whenCurrent: (run) => owner.endpoint().whenCurrent(() => this.executor.push({ bytes: 0, run })),
      }),
      spreads: () => owner.endpoint().ordering !== 'total',
      mayCast: () => !owner.endpoint().congested && !this.throttle.holding,
      cast: (attachment, request, lazy) => {
        const header = casts.encode({ kind: 'request', attachment, finished: this.relay.finished });
        const ordering = this.machine.orderingOf(request, owner.endpoint().ordering, owner.follower().latest);
        owner.endpoint().cast(Buffer.concat([header, request]), lazy, ordering);
      },
    });
    this.relay = new ReplyRelay({
      clock: environment.clock,
      executor: this.executor,
      reception: this.reception,
      send: (receiver, frame) => owner.endpoint().send(receiver, frame),
      unsent: (receiver) => owner.endpoint().unsent(receiver),
    });
    this.throttle = new Throttle(
      environment.clock,
      this.executor,
      () => this.outbound.backlogBytes + (this.cohort?.backlogBytes ?? 0),
      () => this.relay.contacts,
      (member, on) => note(member, { kind: 'throttle', on }),
      () => this.reception.pump(),
    );
    this.reads = new ReadDesk({
      machine: this.machine,
      executor: this.executor,
      scene: () => owner.follower().reached,
      whenCurrent: (callback) => owner.endpoint().whenCurrent(callback),
    });
    const keeping = {
      servant,
      parse,
      executor: this.executor,
      throttle: this.throttle,
      load: (record: StateRecord) =>
        record.kind === 'outbound' ? this.outbound.load(record) : this.machine.load(record),
    };
    this.archive =
      storage &&
      new Persistence({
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
    this.merging = new Merging({
      ...keeping,
      environment,
      name: group.name,
      endpoint: () => owner.endpoint(),
      progressed: () => events.progressed(),
    });
    this.talk = new MemberTalk({
      environment,
      servant,
      parse,
      executor: this.executor,
      send: (receiver, frame) => owner.endpoint().send(receiver, [notes.encode({ kind: 'talk' }), ...frame]),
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
    this.council?.close(reason);
    this.transfer.stopGiving();
    this.transfer.stopTaking(reason);
    this.throttle.stop();
    this.stalls.stop();
    this.talk.stop();
    this.relay.clear();
    this.reads.bounceAll('it is no longer a member', { keepLocal: false });
  }
}
