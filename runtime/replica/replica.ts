import { requests, type Batch, type Chain } from '../../orb/calls/protocol.js';
import type { Environment } from '../../orb/environment.js';
import { messageOf } from '../../orb/exceptions.js';
import type { LayerDump } from '../../orb/layer-dump.js';
import type { FrameParts } from '../../orb/link/framing.js';
import { payloadOf, type OfKind } from '../../orb/link/message.js';
import type { ReferenceParser } from '../../orb/operation.js';
import type { Servant } from '../../orb/servant.js';
import type { Member, View } from '../../orb/view.js';
import type { Vitals } from '../inspection/logbook.js';
import type { Readable } from '../storage/data-folder.js';
import type { Delivery, Endpoint, Ending, GroupMember, GroupView, Past, Toolkit, Upcalls } from '../toolkit/adaptor.js';
import { admission } from './admission.js';
import { Cohort } from './cohort/cohort.js';
import { Dispatcher } from './dispatcher.js';
import { Executor } from './executor.js';
import { Interfaces } from './interfaces.js';
import { refuseToShare } from './loose-calls.js';
import { MemberTalk } from './member-talk.js';
import { OutboundCalls } from './outbound-calls.js';
import { Persistence, type Storage } from './persistence.js';
import { casts, notes, type Cast, type Note, type StateRecord } from './protocol.js';
import { bounce, ReadDesk } from './read-desk.js';
import { Reception, REQUEST_OVERHEAD_BYTES, type Caller, type Unavailability } from './reception.js';
import { NOWHERE, ReplyRelay, type Outlet } from './reply-relay.js';
import { STALL_MS, StallWatch } from './stall-watch.js';
import { StateMachine, type Scene } from './state-machine.js';
import { StateError } from './state-stream.js';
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
  readonly parse: ReferenceParser;
  readonly events: ReplicaEvents;
  /** Only rank 0 runs the calls. */
  readonly coordinated: boolean;
}

/** One servant as one member of its group, from founding or joining until that member ends. */
export class Replica implements Upcalls {
  readonly reception: Reception;
  readonly executor: Executor;
  readonly archive: Persistence | undefined;
  readonly talk: MemberTalk;
  /** The latest view, which a joiner is not in yet. */
  groupView: GroupView | undefined;
  /** The servant has yet to get to the end of the data folder's log. */
  resuming = false;
  readonly #setting: ReplicaSetting;
  readonly #endpoint: Endpoint;
  readonly #dispatcher: Dispatcher;
  readonly #stalls: StallWatch;
  readonly #machine: StateMachine;
  readonly #outbound: OutboundCalls;
  readonly #cohort: Cohort | undefined;
  readonly #throttle: Throttle;
  readonly #relay: ReplyRelay;
  readonly #reads: ReadDesk;
  readonly #transfer: StateTransfer;
  /** The view that casts are being delivered in, and the one that the servant has reached. */
  #latest: Scene | undefined;
  #reached: Scene | undefined;
  #sponsor = '';
  #joiner: Member | undefined;
  /** A joiner is catching up. */
  #hosting = false;
  /** While deliveries come from the data folder: the view that they were first made in. */
  #replayed: GroupView | undefined;
  #wasBlocked = false;
  #ending: ReplicaEnding | undefined;

  constructor(setting: ReplicaSetting) {
    const { environment, group, servant, storage, schema, parse, events } = setting;
    this.#setting = setting;
    this.executor = new Executor(
      environment,
      () => {
        this.#throttle.review();
        if (!this.#reached) events.progressed();
      },
      (error) => this.#onFault(error),
    );
    this.#outbound = new OutboundCalls(environment.clock, (payload) => this.#endpoint.cast(payload, false));
    this.#dispatcher = new Dispatcher(servant, parse, environment);
    this.#stalls = new StallWatch(environment.clock, this.executor, () => void this.#onStall());
    this.#cohort = setting.coordinated
      ? new Cohort({
          environment,
          group: group.name,
          servant,
          parse,
          executor: this.executor,
          dispatcher: this.#dispatcher,
          cast: (payload) => this.#endpoint.cast(payload, false),
          onlyCopy: () => this.groupView?.members.every(({ id, durable }) => id === this.id && !durable) ?? false,
        })
      : undefined;
    this.#machine = new StateMachine({
      cohort: this.#cohort,
      environment,
      group,
      servant,
      dispatcher: this.#dispatcher,
      executor: this.executor,
      share: (...call) => (this.#endpoint.ordering === 'total' ? this.#outbound.share : refuseToShare)(...call),
      destroyed: () => this.abort('destroyed', 'the group was destroyed'),
    });
    this.reception = new Reception({
      schema,
      spreads: () => this.#endpoint.ordering !== 'total',
      mayCast: () => !this.#endpoint.congested && !this.#throttle.holding,
      cast: (attachment, request, lazy) => {
        const header = casts.encode({ kind: 'request', attachment, finished: this.#relay.finished });
        const ordering = this.#machine.orderingOf(request, this.#endpoint.ordering, this.#latest);
        this.#endpoint.cast(Buffer.concat([header, request]), lazy, ordering);
      },
    });
    this.#relay = new ReplyRelay({
      clock: environment.clock,
      executor: this.executor,
      reception: this.reception,
      send: (receiver, frame) => this.#endpoint.send(receiver, frame),
      unsent: (receiver) => this.#endpoint.unsent(receiver),
    });
    this.#throttle = new Throttle(
      environment.clock,
      this.executor,
      () => this.#outbound.backlogBytes + (this.#cohort?.backlogBytes ?? 0),
      () => this.#relay.contacts,
      (member, on) => this.#note(member, { kind: 'throttle', on }),
      () => this.reception.pump(),
    );
    this.#reads = new ReadDesk({
      machine: this.#machine,
      executor: this.executor,
      scene: () => this.#reached,
      whenCurrent: (callback) => this.#endpoint.whenCurrent(callback),
    });
    const keeping = {
      servant,
      parse,
      executor: this.executor,
      throttle: this.#throttle,
      load: (record: StateRecord) =>
        record.kind === 'outbound' ? this.#outbound.load(record) : this.#machine.load(record),
    };
    this.archive =
      storage &&
      new Persistence({
        ...storage,
        ...keeping,
        environment,
        self: () => this.id,
        save: () => [this.#outbound.save(), ...this.#machine.save()],
        progressed: () => events.progressed(),
        failed: (reason, cause) => this.abort('refused', reason, cause),
      });
    this.#transfer = new StateTransfer({
      ...keeping,
      send: (receiver, note, payload) => this.#note(receiver, note, payload),
      refuse: (joiner, reason) => this.#endpoint.refuse(joiner, reason),
    });
    this.talk = new MemberTalk({
      environment,
      servant,
      parse,
      executor: this.executor,
      send: (receiver, frame) => this.#endpoint.send(receiver, [notes.encode({ kind: 'talk' }), ...frame]),
      reached: () => this.#reached?.view,
      progress: () => {
        const { positions } = this.#endpoint;
        return { ...positions, ran: (this.#relay.unfinished ?? positions.stable + 1) - 1 };
      },
    });
    this.#endpoint = setting.toolkit.open(group.groupId, schema, this);
  }

  get id(): string {
    return this.#endpoint.self.id;
  }

  get schema(): string {
    return this.#setting.schema;
  }

  get blocked(): string | undefined {
    return this.#endpoint.blocked;
  }

  /** The view that it is a member of, until it ends. */
  get seat(): GroupView | undefined {
    return this.#ending || (this.#latest?.view.rank ?? -1) < 0 ? undefined : this.groupView;
  }

  /** For a replica that has ended: resolves when it has stopped using the servant and the data folder. */
  get settled(): Promise<void> {
    return this.executor.idle.then(() => this.archive?.close());
  }

  get vitals(): Vitals {
    const { progress } = this.#transfer;
    return {
      position: this.#relay.finished,
      holding: this.#throttle.holding,
      running: this.#dispatcher.awaiting ?? '',
      counts: this.#dispatcher.counts,
      transfers: progress ? [progress] : [],
      joiners: this.#joiner ? [this.#joiner.address] : [],
      dump: this.dump(),
    };
  }

  /** It was the last member, and left in good order. */
  get emptied(): boolean {
    return this.#ending?.why === 'left' && this.#ending.members?.length === 0;
  }

  /** Why callers must go elsewhere. */
  get unavailability(): Unavailability | undefined {
    const members = this.#ending?.members ?? this.groupView?.members ?? [];
    const addresses = (): string[] => members.map(({ address }) => address);
    const { blocked } = this;
    if (this.#ending) {
      const why = this.#ending.why === 'destroyed' ? 'destroyed' : 'absent';
      return { why, reason: 'it is no longer a member', addresses: addresses() };
    }
    if (this.resuming) return { why: 'busy', reason: 'it is running its log', addresses: [] };
    if (!this.#latest) return { why: 'absent', reason: 'it is waiting to join', addresses: [] };
    if (this.#latest.view.rank < 0) return { why: 'busy', reason: 'it is still joining', addresses: addresses() };
    return blocked === undefined ? undefined : { why: 'busy', reason: blocked, addresses: addresses() };
  }

  read(caller: Caller, batch: Batch, local: boolean, frameBytes: number): void {
    const excused = local && this.blocked !== undefined;
    let reason = excused ? undefined : this.unavailability?.reason;
    if (this.#transfer.donating && (this.groupView?.members.length ?? 0) > 1)
      reason ??= 'it is sending its state to a joiner';
    if (reason === undefined) this.#reads.accept(caller, batch, local, frameBytes);
    else bounce(caller, batch, 0, reason);
    this.#stalls.start();
  }

  dump(): LayerDump[] {
    return this.#endpoint.dump();
  }

  found(viewId: number): void {
    if (this.archive) this.archive.begin(() => this.#endpoint.found(viewId));
    else this.#endpoint.found(viewId);
  }

  /** Runs the folder's log as a joiner runs what it has missed, and founds the group where that ends. */
  resume(viewId: number, readable: Readable): void {
    const view = (groupView: GroupView, self?: string): void => {
      const scene = this.#sceneOf(groupView, '');
      const before = this.#latest;
      this.#latest = scene;
      this.#replayed = groupView;
      if (self === undefined) return;
      const rank = groupView.members.findIndex(({ id }) => id === self);
      this.#queueView(scene.view, before, () => this.#tellServant(Object.freeze({ ...scene.view, rank })));
    };
    const found = (past: Past | undefined): void => {
      this.#replayed = undefined;
      this.#latest?.interfaces.checkRunnable([]);
      if (past && !this.#ending) this.#endpoint.found(viewId, past);
    };
    this.resuming = true;
    this.archive
      ?.replay(readable, { view, deliver: (delivery) => this.deliver(delivery) })
      .then(found)
      .catch((error: unknown) => this.abort('refused', messageOf(error), error));
  }

  giveUpOnMissing(): void {
    this.#endpoint.giveUpOnMissing();
  }

  /** The youngest member is the donor: it is the least likely to be busy as a contact. */
  join(viewId: number, members: readonly Member[]): void {
    this.#sponsor = members.at(-1)?.id ?? '';
    this.#endpoint.join(viewId, members, this.#sponsor);
  }

  leave(): void {
    if (!this.#latest || this.#latest.view.rank < 0) this.abort('left', 'it gave up joining');
    else if (this.#cohort) this.#cohort.retire(() => this.#endpoint.leave());
    else this.#endpoint.leave();
  }

  /** Ends the member at once. The others see a crash. */
  abort(why: ReplicaEnding['why'], reason: string, cause?: unknown): void {
    this.#endpoint.stop();
    this.executor.stop();
    this.archive?.abandon();
    this.ended({ why, reason, cause });
  }

  deliver(delivery: Delivery): void {
    const cast = casts.decode(delivery.payload);
    const scene = this.#latest;
    if (!scene) return;
    if (cast.kind === 'transfer') this.#onTransfer(cast, delivery, scene);
    // What comes before a joiner's own transfer is in the state that it will get.
    else if (scene.view.rank < 0 && !this.#transfer.taken && !this.#replayed) return;
    else if (cast.kind === 'request') this.#queue(cast, delivery, scene);
    else if (cast.kind === 'update') this.#cohort?.onUpdate(cast);
    else this.#outbound.onCast(cast);
    this.archive?.passed({ position: delivery.position, time: delivery.time }, !this.#hosting);
    this.#throttle.review();
    this.#stalls.start();
  }

  view(groupView: GroupView): void {
    const scene = this.#sceneOf(groupView, this.id);
    const { view } = scene;
    const before = this.#latest;
    this.groupView = groupView;
    this.#latest = scene;
    this.#hosting = false;
    if (view.rank < 0) return this.archive?.beginJoining(groupView);
    this.#setting.events.seated(groupView);
    this.#queueView(view, before, () => this.#reach(scene));
    this.talk.onView(view);
    this.#relay.clear();
    this.reception.onView(groupView);
    this.#outbound.onView(view.rank === 0);
    this.changed();
    const installed = (): void => (this.#ending ? undefined : this.#setting.events.installed(groupView));
    if (!this.archive) return installed();
    // No record may name a view that no folder has.
    this.archive.whenSafe(installed);
    this.archive.passed({ viewId: view.id }, true);
  }

  receive(sender: string, payload: Uint8Array): void {
    const note = notes.decode(payload);
    switch (note.kind) {
      case 'relay':
        return this.#relay.onRelayed(note, payloadOf(payload));
      case 'throttle':
        return this.#throttle.onRequest(sender, note.on);
      case 'talk':
        return this.talk.receive(sender, payloadOf(payload));
      case 'fragment':
      case 'credit':
        return this.#transfer.receive(sender, note, payloadOf(payload));
    }
  }

  changed(): void {
    const { blocked } = this;
    if ((blocked !== undefined) !== this.#wasBlocked) {
      this.#wasBlocked = !this.#wasBlocked;
      const { unavailability } = this;
      if (unavailability) {
        this.reception.dismissAll(unavailability);
        this.#reads.bounceAll(unavailability.reason, { keepLocal: true });
      }
      this.#setting.events.blockedChanged();
    }
    this.reception.pump();
  }

  screen(schema: string): string | undefined {
    try {
      return this.#latest?.interfaces.difference(schema);
    } catch (error) {
      return `its interface cannot be read: ${messageOf(error)}`;
    }
  }

  admit(joiner: Member): Promise<string | undefined> | undefined {
    const { environment, servant } = this.#setting;
    return servant.$admit && admission(environment, servant, joiner);
  }

  donate({ id, address, attributes }: Omit<GroupMember, 'since'>): void {
    this.#joiner = { id, address };
    this.#endpoint.cast(casts.encode({ kind: 'transfer', joiner: id, address, attributes }), false);
  }

  donationEnded(): void {
    this.#joiner = undefined;
    this.#transfer.stopGiving();
    this.#endpoint.cast(casts.encode({ kind: 'transfer', joiner: '', address: '', attributes: '' }), false);
  }

  queued(): void {
    this.#setting.events.progressed();
  }

  ended(ending: ReplicaEnding): void {
    if (this.#ending) return;
    this.#ending = ending;
    // A leaver runs what was delivered to it, for as long as that needs nothing more from the group.
    if (ending.why !== 'left') this.executor.stop();
    if (this.executor.stopped) this.archive?.abandon();
    this.#outbound.close(`this member is out of its group: ${ending.reason}`, () => this.executor.stop());
    this.#cohort?.close(`this member is out of its group: ${ending.reason}`);
    this.#transfer.stopTaking(ending.reason);
    this.#throttle.stop();
    this.#stalls.stop();
    this.talk.stop();
    this.#relay.clear();
    this.#reads.bounceAll('it is no longer a member', { keepLocal: false });
    const dismiss = (): void =>
      this.reception.dismissAll(this.unavailability ?? { why: 'absent', reason: '', addresses: [] });
    // The last member out has nobody to hand its callers to, so it answers them itself.
    if (this.emptied) void this.executor.idle.then(dismiss);
    else dismiss();
    this.#setting.events.ended(ending);
  }

  #onTransfer(cast: OfKind<Cast, 'transfer'>, delivery: Delivery, scene: Scene): void {
    const { events } = this.#setting;
    const members = (this.#replayed ?? this.groupView)?.members ?? [];
    this.#hosting = cast.joiner !== '';
    this.#latest = { ...scene, interfaces: this.#interfaces(cast.joiner === '' ? members : [...members, cast]) };
    if (cast.joiner === this.#joiner?.id) {
      // This part of the state changes on delivery, and the rest as the calls run.
      const outbound = this.#outbound.save();
      this.#transfer.give(cast.joiner, () => [outbound, ...this.#machine.save()]);
    } else if (cast.joiner === this.id) {
      const enter = (reason: string | undefined): void =>
        reason === undefined ? this.#endpoint.enter() : this.abort('refused', reason);
      const ask = (): void => void events.entering().then(enter);
      this.#transfer.take(
        this.#sponsor,
        () => events.progressed(),
        () => (this.archive ? this.archive.whenSafe(ask) : ask()),
      );
      this.archive?.onTransferred(delivery);
    }
  }

  #sceneOf(groupView: GroupView, member: string): Scene {
    const members = Object.freeze(groupView.members.map(({ id, address }) => Object.freeze({ id, address })));
    const view = Object.freeze({ id: groupView.id, members, rank: members.findIndex(({ id }) => id === member) });
    const interfaces = this.#interfaces(groupView.members);
    return { self: this.#endpoint.self, view, interfaces, since: groupView.members[view.rank]?.since ?? Infinity };
  }

  #interfaces(members: ConstructorParameters<typeof Interfaces>[0]): Interfaces {
    return new Interfaces(members, { schema: this.#setting.schema, type: this.#setting.servant.$interface });
  }

  #queueView(view: View, before: Scene | undefined, reach: () => Promise<void>): void {
    this.executor.push({ bytes: 0, run: this.#cohort?.onView(view, before?.view, reach) ?? reach });
  }

  #queue({ attachment, finished }: OfKind<Cast, 'request'>, delivery: Delivery, scene: Scene): void {
    const { position, sender, payload } = delivery;
    const { view } = scene;
    const path = { contact: sender, attachment, position };
    const outlet = view.rank < 0 ? NOWHERE : this.#relay.outlet(path, sender === this.id);
    const replayed = this.#replayed !== undefined;
    const apply = (to: Outlet): Promise<unknown> | undefined => {
      const request = requests.decode(payloadOf(payload));
      if (replayed && request.kind === 'calls') scene.interfaces.checkRunnable(request.batch.names);
      return this.#machine.apply(request, delivery, scene, to);
    };
    const applied = (): void => {
      this.#relay.finish(position);
      this.#outbound.onFinished(position);
    };
    const run =
      this.#cohort?.onRequest({ position, view, outlet, apply, applied }) ??
      (async (): Promise<void> => {
        await apply(outlet);
        applied();
      });
    this.#relay.onFinished(sender, finished);
    this.executor.push({ bytes: payload.length + REQUEST_OVERHEAD_BYTES, afterLinks: sender !== this.id, run });
  }

  /** A stuck member would hold the whole group back for good. A call that is slow on every member is only reported. */
  async #onStall(): Promise<void> {
    const { environment, group } = this.#setting;
    if (this.#transfer.donating || !(this.#reached ?? this.resuming) || this.#cohort?.waiting) return;
    const reason = `${this.#dispatcher.awaiting ?? this.#cohort?.awaiting ?? 'view_change'} has not ended in ${STALL_MS} ms`;
    environment.logger.warn({ group: group.name }, reason);
    if (this.executor.oldestQueuedAt !== undefined && this.#dispatcher.abandonRead(STALL_MS)) return;
    const { steps } = this.executor;
    const next = this.#relay.unfinished ?? Infinity;
    const overtaken = (await this.talk.stability().catch(() => [])).some(({ ran }) => ran >= next);
    if (overtaken && this.executor.steps === steps)
      this.abort('excluded', `${reason}, while other members have gone on`);
  }

  async #reach(scene: Scene): Promise<void> {
    await this.talk.readBefore(scene.view.id);
    this.#reached = scene;
    this.resuming = false;
    await this.#tellServant(scene.view);
    this.#setting.events.reached(scene.view);
  }

  async #tellServant(view: View): Promise<void> {
    const { servant, environment, group } = this.#setting;
    try {
      await servant.view_change?.(view);
    } catch (error) {
      environment.logger.warn({ group: group.name, err: error }, "a servant's view_change threw");
    }
  }

  #note(receiver: string, note: Note, payload: FrameParts = []): void {
    if (receiver !== this.id) this.#endpoint.send(receiver, [notes.encode(note), ...payload]);
  }

  #onFault(error: unknown): void {
    if (this.#ending) return;
    if (error instanceof StateError) return this.abort('refused', error.message, error.cause);
    this.#setting.environment.logger.error({ group: this.#setting.group.name, err: error }, 'a replica failed');
    this.abort('excluded', messageOf(error), error);
  }
}
