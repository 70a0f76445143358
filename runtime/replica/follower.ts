import { requests } from '../../orb/calls/protocol.js';
import { publicMember } from '../../orb/labels.js';
import { payloadOf, type OfKind } from '../../orb/link/message.js';
import type { Member, View } from '../../orb/view.js';
import type { Readable } from '../storage/data-folder.js';
import type { Delivery, Endpoint, GroupMember, GroupView, Past } from '../toolkit/adaptor.js';
import { donorFor } from '../toolkit/membership/donor.js';
import { publicRegister } from '../toolkit/membership/register.js';
import { Interfaces } from './interfaces.js';
import { casts, type Cast } from './protocol.js';
import { REQUEST_OVERHEAD_BYTES } from './reception.js';
import type { Owner, ReplicaParts, ReplicaSetting } from './replica-parts.js';
import { NOWHERE, type Outlet } from './reply-relay.js';
import type { Scene } from './state-machine.js';

/** Turns the group's order, as the toolkit or the data folder gives it, into a replica's tasks. */
export class Follower {
  /** The latest view, which a joiner is not in yet. */
  groupView: GroupView | undefined;
  /** The view that casts are being delivered in, and the one that the servant has reached. */
  latest: Scene | undefined;
  reached: Scene | undefined;
  /** The servant has yet to get to the end of the data folder's log. */
  resuming = false;
  /** Who brings this replica in, and whom it is bringing in. */
  sponsor = '';
  joiner: Member | undefined;
  readonly #setting: ReplicaSetting;
  readonly #parts: ReplicaParts;
  readonly #endpoint: Endpoint;
  readonly #abort: Owner['abort'];
  /** A joiner is catching up. */
  #hosting = false;
  /** While deliveries come from the data folder: the view that they were first made in. */
  #replayed: GroupView | undefined;
  /** Those of the last view and the last delivery. */
  #lineage: string | undefined;
  #position = 0;

  constructor(setting: ReplicaSetting, parts: ReplicaParts, endpoint: Endpoint, abort: Owner['abort']) {
    this.#setting = setting;
    this.#parts = parts;
    this.#endpoint = endpoint;
    this.#abort = abort;
  }

  deliver(delivery: Delivery): void {
    const cast = casts.decode(delivery.payload);
    const scene = this.latest;
    if (!scene) return;
    this.#position = delivery.position;
    if (cast.kind === 'transfer') this.#onTransfer(cast, delivery, scene);
    // What comes before a joiner's own transfer is in the state that it will get.
    else if (scene.view.rank < 0 && !this.#parts.transfer.taken && !this.#replayed) return;
    else if (cast.kind === 'request') this.#queue(cast, delivery, scene);
    else if (cast.kind === 'update') this.#parts.cohort?.onUpdate(cast);
    else if (cast.kind === 'services')
      this.#parts.council?.onCast(delivery.sender, cast.ticket, payloadOf(delivery.payload));
    else if (cast.kind === 'merge') this.#parts.merging.onCast(cast);
    else if (cast.kind !== 'confirm') this.#parts.outbound.onCast(cast);
    this.#parts.archive?.passed({ position: delivery.position, time: delivery.time }, !this.#hosting);
    this.#parts.throttle.review();
    this.#parts.stalls.start();
  }

  /** Returns the view as the servant will have it. */
  view(groupView: GroupView): View {
    const scene = this.#sceneOf(groupView, this.#endpoint.self.id);
    const before = this.latest;
    this.groupView = groupView;
    this.latest = scene;
    this.#hosting = false;
    this.#parts.transfer.stopGiving();
    this.#cross(groupView);
    if (scene.view.rank >= 0) this.#queueView(groupView, scene.view, before, () => this.#reach(scene));
    if (scene.view.rank >= 0) this.#parts.council?.onView(groupView);
    return scene.view;
  }

  /** Runs the folder's log as a joiner runs what it has missed. Undefined if the replica has ended meanwhile. */
  async replay(readable: Readable): Promise<Past | undefined> {
    const view = (groupView: GroupView, self?: string): void => {
      const scene = this.#sceneOf(groupView, '');
      const before = this.latest;
      this.latest = scene;
      this.#replayed = groupView;
      if (self === undefined) return void (this.#lineage = groupView.lineage);
      this.#cross(groupView);
      const rank = groupView.members.findIndex(({ id }) => id === self);
      this.#queueView(groupView, scene.view, before, () => this.#tellServant(Object.freeze({ ...scene.view, rank })));
      this.#parts.council?.onView(groupView);
    };
    this.resuming = true;
    const past = await this.#parts.archive?.replay(readable, { view, deliver: (delivery) => this.deliver(delivery) });
    this.#replayed = undefined;
    this.latest?.interfaces.checkRunnable([]);
    this.#parts.council?.checkResumable();
    return past;
  }

  donate({ id, address, attributes, labels }: Omit<GroupMember, 'since'>): void {
    const members = this.latest?.view.members ?? [];
    // A donor runs no calls, and a coordinator is the only member that would.
    const donor = donorFor(labels.zone, this.#setting.coordinated ? members.slice(1) : members);
    const donors = donor === undefined || donor === this.#endpoint.self.id ? [] : [donor];
    this.joiner = { id, address };
    this.#endpoint.cast(casts.encode({ kind: 'transfer', joiner: id, address, attributes, donors }), false);
  }

  donationEnded(): void {
    this.joiner = undefined;
    this.#parts.transfer.stopGiving();
    this.#endpoint.cast(casts.encode({ kind: 'transfer', joiner: '', address: '', attributes: '', donors: [] }), false);
  }

  #onTransfer(cast: OfKind<Cast, 'transfer'>, delivery: Delivery, scene: Scene): void {
    const { events } = this.#setting;
    const members = (this.#replayed ?? this.groupView)?.members ?? [];
    this.#hosting = cast.joiner !== '';
    this.latest = { ...scene, interfaces: this.#interfaces(cast.joiner === '' ? members : [...members, cast]) };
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
        () => (this.#parts.archive ? this.#parts.archive.whenSafe(ask) : ask()),
      );
      this.#parts.archive?.onTransferred(delivery);
    }
  }

  /** Acts on what a view says of its start. A replica's first view began before the state that the replica gets. */
  #cross({ lineage, forced = false, timeStep }: GroupView): void {
    const { outbound, executor, machine } = this.#parts;
    const before = this.#lineage;
    this.#lineage = lineage;
    if (before === undefined) return;
    if (forced || lineage !== before) outbound.onDiscontinuity(this.#position, forced);
    if (timeStep !== undefined) executor.push({ bytes: 0, run: () => machine.onTimeStep(timeStep) });
  }

  #sceneOf(groupView: GroupView, member: string): Scene {
    const members = Object.freeze(groupView.members.map(publicMember));
    const rank = members.findIndex(({ id }) => id === member);
    const view = Object.freeze({ id: groupView.id, members, rank, ...publicRegister(groupView) });
    const interfaces = this.#interfaces(groupView.members);
    return { self: this.#endpoint.self, view, interfaces, since: groupView.members[view.rank]?.since ?? Infinity };
  }

  #interfaces(members: ConstructorParameters<typeof Interfaces>[0]): Interfaces {
    return new Interfaces(members, { schema: this.#setting.schema, type: this.#setting.servant.$interface });
  }

  #queueView(groupView: GroupView, view: View, before: Scene | undefined, tell: () => Promise<void>): void {
    const reach = async (): Promise<void> => {
      await tell();
      this.#parts.machine.chronicle.onView(groupView, !this.#parts.council);
    };
    this.#parts.executor.push({ bytes: 0, run: this.#parts.cohort?.onView(view, before?.view, reach) ?? reach });
  }

  #queue({ attachment, finished }: OfKind<Cast, 'request'>, delivery: Delivery, scene: Scene): void {
    const { position, sender, payload } = delivery;
    const { view } = scene;
    const path = { contact: sender, attachment, position };
    const outlet = view.rank < 0 ? NOWHERE : this.#parts.relay.outlet(path, sender === this.#endpoint.self.id);
    const replayed = this.#replayed !== undefined;
    const apply = (to: Outlet): Promise<unknown> | undefined => {
      const request = requests.decode(payloadOf(payload));
      if (replayed && request.kind === 'calls') scene.interfaces.checkRunnable(request.batch.names);
      return this.#parts.machine.apply(request, delivery, scene, to);
    };
    const applied = (): void => {
      this.#parts.relay.finish(position);
      this.#parts.outbound.onFinished(position);
    };
    const run =
      this.#parts.cohort?.onRequest({ position, view, outlet, apply, applied }) ??
      (async (): Promise<void> => {
        await apply(outlet);
        applied();
      });
    this.#parts.relay.onFinished(sender, finished);
    this.#parts.executor.push({
      bytes: payload.length + REQUEST_OVERHEAD_BYTES,
      afterLinks: sender !== this.#endpoint.self.id,
      run,
    });
  }

  async #reach(scene: Scene): Promise<void> {
    await this.#parts.talk.readBefore(scene.view.id);
    this.reached = scene;
    this.resuming = false;
    await this.#tellServant(scene.view);
    this.#setting.events.reached(scene.view);
  }

  async #tellServant(view: View): Promise<void> {
    const { servant, environment, group } = this.#setting;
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
