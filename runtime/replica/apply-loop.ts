import { publicMember } from '../../orb/object/labels.js';
import type { Member, View } from '../../orb/object/view.js';
import { requests } from '../../orb/protocol/client-messages.js';
import { payloadOf, type OfKind } from '../../orb/wire/message.js';
import type { ReadableLog } from '../features/durability/storage/data-folder.js';
import { donorFor } from '../gcs/donor.js';
import type { Delivery, Endpoint } from '../gcs/endpoint.js';
import { publicRegister } from '../gcs/register.js';
import type { GroupMember, GroupView, RecoveryPoint } from '../gcs/view.js';
import { REQUEST_OVERHEAD_BYTES } from './client-handler.js';
import { Interfaces } from './interfaces.js';
import { casts, type Cast } from './protocol.js';
import type { Owner, ReplicaDeps, ReplicaParts } from './replica-parts.js';
import { NOWHERE, type ReplySink } from './reply-relay.js';
import type { ViewContext } from './state-machine.js';

/** Turns the group's order, as the toolkit or the data folder gives it, into a replica's tasks. */
export class ApplyLoop {
  /** The latest view, which a joiner is not in yet. */
  groupView: GroupView | undefined;
  /** The view that casts are being delivered in, and the one that the servant has reached. */
  latest: ViewContext | undefined;
  reached: ViewContext | undefined;
  /** The servant has yet to get to the end of the data folder's log. */
  resuming = false;
  /** Who brings this replica in, and whom it is bringing in. */
  sponsor = '';
  joiner: Member | undefined;
  readonly #deps: ReplicaDeps;
  readonly #parts: ReplicaParts;
  readonly #endpoint: Endpoint;
  readonly #abort: Owner['abort'];
  /** A joiner is catching up. */
  #hosting = false;
  /** While deliveries come from the data folder: the view that they were first made in. */
  #replayed: GroupView | undefined;
  /** Those of the last view and the last delivery. */
  #epoch: string | undefined;
  #position = 0;

  constructor(deps: ReplicaDeps, parts: ReplicaParts, endpoint: Endpoint, abort: Owner['abort']) {
    this.#deps = deps;
    this.#parts = parts;
    this.#endpoint = endpoint;
    this.#abort = abort;
  }

  deliver(delivery: Delivery): void {
    const cast = casts.decode(delivery.payload);
    const viewContext = this.latest;
    if (!viewContext) return;
    this.#position = delivery.position;
    if (cast.kind === 'transfer') this.#onTransfer(cast, delivery, viewContext);
    // What comes before a joiner's own transfer is in the state that it will get.
    else if (viewContext.view.rank < 0 && !this.#parts.transfer.taken && !this.#replayed) return;
    else if (cast.kind === 'request') this.#queue(cast, delivery, viewContext);
    else if (cast.kind === 'update') this.#parts.cohort?.onUpdate(cast);
    else if (cast.kind === 'services')
      this.#parts.servicesReplica?.onCast(delivery.sender, cast.ticket, payloadOf(delivery.payload));
    else if (cast.kind === 'merge') this.#parts.merging.onCast(cast);
    else if (cast.kind !== 'confirm') this.#parts.outbound.onCast(cast);
    this.#parts.archive?.passed({ position: delivery.position, time: delivery.time }, !this.#hosting);
    this.#parts.flowControl.review();
    this.#parts.stalls.start();
  }

  /** Returns the view as the servant will have it. */
  view(groupView: GroupView): View {
    const viewContext = this.#sceneOf(groupView, this.#endpoint.self.id);
    const before = this.latest;
    this.groupView = groupView;
    this.latest = viewContext;
    this.#hosting = false;
    this.#parts.transfer.stopGiving();
    this.#cross(groupView);
    if (viewContext.view.rank >= 0)
      this.#queueView(groupView, viewContext.view, before, () => this.#reach(viewContext));
    if (viewContext.view.rank >= 0) this.#parts.servicesReplica?.onView(groupView);
    return viewContext.view;
  }

  /** Runs the folder's log as a joiner runs what it has missed. Undefined if the replica has ended meanwhile. */
  async replay(readable: ReadableLog): Promise<RecoveryPoint | undefined> {
    const view = (groupView: GroupView, self?: string): void => {
      const viewContext = this.#sceneOf(groupView, '');
      const before = this.latest;
      this.latest = viewContext;
      this.#replayed = groupView;
      if (self === undefined) return void (this.#epoch = groupView.epoch);
      this.#cross(groupView);
      const rank = groupView.members.findIndex(({ id }) => id === self);
      this.#queueView(groupView, viewContext.view, before, () =>
        this.#tellServant(Object.freeze({ ...viewContext.view, rank })),
      );
      this.#parts.servicesReplica?.onView(groupView);
    };
    this.resuming = true;
    const past = await this.#parts.archive?.replay(readable, { view, deliver: (delivery) => this.deliver(delivery) });
    this.#replayed = undefined;
    this.latest?.interfaces.checkRunnable([]);
    this.#parts.servicesReplica?.checkResumable();
    return past;
  }

  donate({ id, address, attributes, labels }: Omit<GroupMember, 'since'>): void {
    const members = this.latest?.view.members ?? [];
    // A donor runs no calls, and a coordinator is the only member that would.
    const donor = donorFor(labels.zone, this.#deps.coordinated ? members.slice(1) : members);
    const donors = donor === undefined || donor === this.#endpoint.self.id ? [] : [donor];
    this.joiner = { id, address };
    this.#endpoint.cast(casts.encode({ kind: 'transfer', joiner: id, address, attributes, donors }), false);
  }

  donationEnded(): void {
    this.joiner = undefined;
    this.#parts.transfer.stopGiving();
    this.#endpoint.cast(casts.encode({ kind: 'transfer', joiner: '', address: '', attributes: '', donors: [] }), false);
  }

  #onTransfer(cast: OfKind<Cast, 'transfer'>, delivery: Delivery, viewContext: ViewContext): void {
    const { events } = this.#deps;
    const members = (this.#replayed ?? this.groupView)?.members ?? [];
    this.#hosting = cast.joiner !== '';
    this.latest = { ...viewContext, interfaces: this.#interfaces(cast.joiner === '' ? members : [...members, cast]) };
    const [donor] = cast.donors;
    // This is how a donor that is not the sponsor learns that its joiner has failed.
    this.#parts.transfer.stopGiving();
    if (donor === undefined ? cast.joiner === this.joiner?.id : donor === this.#endpoint.self.id) {
      // This part of the state changes on delivery, and the rest as the calls run.
      const outbound = this.#parts.outbound.save();
      this.#parts.transfer.give(cast.joiner, () => [outbound, ...this.#parts.machine.save()]);
    } else if (cast.joiner === this.#endpoint.self.id) {
      const enter = (reason: string | undefined): void =>
        reason === undefined ? this.#endpoint.enter() : this.#abort('refused', reason);
      const ask = (): void => void events.entering().then(enter);
      this.#parts.transfer.take(
        donor ?? this.sponsor,
        () => events.progressed(),
        () => (this.#parts.archive ? this.#parts.archive.onSynced(ask) : ask()),
      );
      this.#parts.archive?.onTransferred(delivery);
    }
  }

  /** Acts on what a view says of its start. A replica's first view began before the state that the replica gets. */
  #cross({ epoch, forced = false, timeStep }: GroupView): void {
    const { outbound, executor, machine } = this.#parts;
    const before = this.#epoch;
    this.#epoch = epoch;
    if (before === undefined) return;
    if (forced || epoch !== before) outbound.onDiscontinuity(this.#position, forced);
    if (timeStep !== undefined) executor.push({ bytes: 0, run: () => machine.onTimeStep(timeStep) });
  }

  #sceneOf(groupView: GroupView, member: string): ViewContext {
    const members = Object.freeze(groupView.members.map(publicMember));
    const rank = members.findIndex(({ id }) => id === member);
    const view = Object.freeze({ id: groupView.id, members, rank, ...publicRegister(groupView) });
    const interfaces = this.#interfaces(groupView.members);
    return { self: this.#endpoint.self, view, interfaces, since: groupView.members[view.rank]?.since ?? Infinity };
  }

  #interfaces(members: ConstructorParameters<typeof Interfaces>[0]): Interfaces {
    return new Interfaces(members, { schema: this.#deps.schema, type: this.#deps.servant.$interface });
  }

  #queueView(groupView: GroupView, view: View, before: ViewContext | undefined, tell: () => Promise<void>): void {
    const reach = async (): Promise<void> => {
      await tell();
      this.#parts.machine.changeLog.onView(groupView, !this.#parts.servicesReplica);
    };
    this.#parts.executor.push({ bytes: 0, run: this.#parts.cohort?.onView(view, before?.view, reach) ?? reach });
  }

  #queue({ attachment, finished }: OfKind<Cast, 'request'>, delivery: Delivery, viewContext: ViewContext): void {
    const { position, sender, payload } = delivery;
    const { view } = viewContext;
    const path = { contact: sender, attachment, position };
    const sink = view.rank < 0 ? NOWHERE : this.#parts.relay.sinkFor(path, sender === this.#endpoint.self.id);
    const replayed = this.#replayed !== undefined;
    const apply = (to: ReplySink): Promise<unknown> | undefined => {
      const request = requests.decode(payloadOf(payload));
      if (replayed && request.kind === 'calls') viewContext.interfaces.checkRunnable(request.batch.names);
      return this.#parts.machine.apply(request, delivery, viewContext, to);
    };
    const applied = (): void => {
      this.#parts.relay.finish(position);
      this.#parts.outbound.onFinished(position);
    };
    const run =
      this.#parts.cohort?.onRequest({ position, view, sink, apply, applied }) ??
      (async (): Promise<void> => {
        await apply(sink);
        applied();
      });
    this.#parts.relay.onFinished(sender, finished);
    this.#parts.executor.push({
      bytes: payload.length + REQUEST_OVERHEAD_BYTES,
      afterLinks: sender !== this.#endpoint.self.id,
      run,
    });
  }

  async #reach(viewContext: ViewContext): Promise<void> {
    await this.#parts.unicast.readBefore(viewContext.view.id);
    this.reached = viewContext;
    this.resuming = false;
    await this.#tellServant(viewContext.view);
    this.#deps.events.reached(viewContext.view);
  }

  async #tellServant(view: View): Promise<void> {
    const { servant, environment, group } = this.#deps;
    try {
      await servant.view_change?.(view);
    } catch (error) {
      environment.logger.warn(
        { event: 'servant.view-change-threw', group: group.name, err: error },
        "a servant's view_change threw",
      );
    }
  }
}
