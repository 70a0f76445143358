import { messageOf } from '../../orb/exceptions.js';
import { publicMember } from '../../orb/object/labels.js';
import type { LayerDump } from '../../orb/object/layer-dump.js';
import type { Member } from '../../orb/object/view.js';
import type { Batch } from '../../orb/protocol/client-messages.js';
import { payloadOf } from '../../orb/wire/message.js';
import type { DurableReplica } from '../features/durability/durable-replica.js';
import type { ReadableLog } from '../features/durability/storage/data-folder.js';
import type { PartitionState } from '../features/partitions/partition-state.js';
import type { ServicesReplica } from '../features/services/services-replica.js';
import type { Delivery, Departure, Endpoint, Upcalls } from '../gcs/endpoint.js';
import { isQuorate, keepsQuorum, lackOfQuorum } from '../gcs/quorum.js';
import type { GroupMember, GroupView, RecoveryPoint, Resumption } from '../gcs/view.js';
import type { ReplicaStats } from '../member/member-stats.js';
import { admission } from './admission.js';
import { ApplyLoop } from './apply-loop.js';
import type { ClientChannel, ClientHandler, Unavailability } from './client-handler.js';
import type { Executor } from './executor.js';
import { casts, replicaMessages } from './protocol.js';
import { redirect } from './read-handler.js';
import { ReplicaParts, type Owner, type ReplicaDeps, type ReplicaEnding } from './replica-parts.js';
import { StateError } from './snapshot.js';
import { judgeStall } from './stall-verdict.js';
import type { Unicast } from './unicast.js';

const UNCONFIRMED = 'the group is not active: its members have yet to store the view';

/** One servant as one member of its group, from founding or joining until that member ends. */
export class Replica implements Upcalls {
  readonly clients: ClientHandler;
  readonly executor: Executor;
  readonly wal: DurableReplica | undefined;
  readonly unicast: Unicast;
  readonly #deps: ReplicaDeps;
  readonly #endpoint: Endpoint;
  readonly #parts: ReplicaParts;
  readonly #follower: ApplyLoop;
  #wasBlocked = false;
  #inactive: string | undefined;
  /** With the policy `majorityOf`: the latest epoch in which a cast has been delivered. */
  #confirmedEpoch: number | undefined;
  #ending: ReplicaEnding | undefined;

  constructor(deps: ReplicaDeps) {
    const abort: Owner['abort'] = (why, reason, cause) => this.abort(why, reason, cause);
    this.#deps = deps;
    this.#parts = new ReplicaParts(deps, {
      endpoint: () => this.#endpoint,
      follower: () => this.#follower,
      abort,
      onStall: () => void this.#onStall(),
      onFault: (error) => this.#onFault(error),
    });
    ({ clients: this.clients, executor: this.executor, archive: this.wal, unicast: this.unicast } = this.#parts);
    this.#endpoint = deps.toolkit.open(deps.group.groupId, { attributes: deps.schema, labels: deps.labels }, this);
    this.#follower = new ApplyLoop(deps, this.#parts, this.#endpoint, abort);
  }

  /** The latest view, which a joiner is not in yet. */
  get groupView(): GroupView | undefined {
    return this.#follower.groupView;
  }

  get servicesReplica(): ServicesReplica | undefined {
    return this.#parts.servicesReplica;
  }

  get resuming(): boolean {
    return this.#follower.resuming;
  }

  get id(): string {
    return this.#endpoint.self.id;
  }

  get schema(): string {
    return this.#deps.schema;
  }

  get blocked(): string | undefined {
    return this.#endpoint.blocked;
  }

  /** It has begun to replace its servant's state with a donor's. */
  get tookState(): boolean {
    return this.#parts.transfer.taken;
  }

  get time(): number {
    return this.#endpoint.time;
  }

  get partitionable(): boolean {
    return this.#deps.partitionable;
  }

  /** The view that it is a member of, until it ends. */
  get installedView(): GroupView | undefined {
    return this.#ending || (this.#follower.latest?.view.rank ?? -1) < 0 ? undefined : this.groupView;
  }

  /** For a replica that has ended: resolves when it has stopped using the servant and the data folder. */
  get settled(): Promise<void> {
    return this.executor.idle.then(() => this.wal?.close());
  }

  get stats(): ReplicaStats {
    const { transfer, relay, flowControl, dispatcher } = this.#parts;
    return {
      position: relay.finished,
      holding: flowControl.holding,
      running: dispatcher.awaiting ?? '',
      counts: dispatcher.counts,
      transfers: transfer.progress ? [transfer.progress] : [],
      joiners: this.#follower.joiner ? [this.#follower.joiner.address] : [],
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
    if (!this.#follower.latest) return { why: 'absent', reason: 'it is waiting to join', addresses: [] };
    if (this.#follower.latest.view.rank < 0)
      return { why: 'busy', reason: 'it is still joining', addresses: addresses() };
    if (blocked !== undefined) return { why: 'busy', reason: blocked, addresses: addresses() };
    const reason = this.#inactive;
    return reason === undefined ? undefined : { why: 'inactive', reason, addresses: addresses() };
  }

  read(caller: ClientChannel, batch: Batch, local: boolean, frameBytes: number): void {
    const excused = local && !this.#ending && (this.blocked ?? this.#inactive) !== undefined;
    let reason = excused ? undefined : this.unavailability?.reason;
    if (this.#parts.transfer.donating && (this.groupView?.members.length ?? 0) > 1)
      reason ??= 'it is sending its state to a joiner';
    if (reason === undefined) this.#parts.reads.accept(caller, batch, local, frameBytes);
    else redirect(caller, batch, 0, reason);
    this.#parts.stalls.start();
  }

  dump(): LayerDump[] {
    return this.#endpoint.dump();
  }

  /** With `past`, it founds another side of a group that goes on elsewhere. */
  bootstrap(viewId: number, past?: Resumption): void {
    if (this.wal) this.wal.begin(() => this.#endpoint.bootstrap(viewId));
    else this.#endpoint.bootstrap(viewId, past);
  }

  /** Founds the group where the data folder's log ends. */
  resume(viewId: number, readable: ReadableLog, terms: () => Omit<Resumption, keyof RecoveryPoint>): void {
    const bootstrap = (past: RecoveryPoint | undefined): void => {
      if (past && !this.#ending) this.#endpoint.bootstrap(viewId, { ...past, ...terms() });
    };
    this.#follower.replay(readable).then(bootstrap, (error: unknown) => this.abort('refused', messageOf(error), error));
  }

  giveUpOnMissing(lastViewId: number): void {
    this.#endpoint.giveUpOnMissing(lastViewId);
  }

  /** The youngest member is the sponsor, and without zones the donor: it is the least likely to be busy as a contact. */
  join(viewId: number, members: readonly Member[]): void {
    this.#follower.sponsor = members.at(-1)?.id ?? '';
    this.#endpoint.join(viewId, members, this.#follower.sponsor);
  }

  /** For a joiner that has caught up: has the group merge this state. Resolves with why it could not, if so. */
  offer(snapshot: PartitionState): Promise<string | undefined> {
    return this.#parts.merging.offer(this.#follower.sponsor, snapshot);
  }

  unregister(members: readonly string[]): void {
    this.#endpoint.unregister(members);
  }

  splitOff(reason: string, toward?: readonly Member[]): void {
    this.#endpoint.splitOff(reason, toward);
  }

  leave(departure: Departure): void {
    const { cohort, servicesReplica } = this.#parts;
    const depart = (): void => this.#endpoint.leave(departure);
    const leave = (): void => (cohort ? cohort.retire(depart) : depart());
    if (!this.#follower.latest || this.#follower.latest.view.rank < 0) this.abort('left', 'it gave up joining');
    else if (servicesReplica) servicesReplica.retire(leave);
    else leave();
  }

  /** Ends the member at once. The others see a crash. */
  abort(why: ReplicaEnding['why'], reason: string, cause?: unknown): void {
    this.#endpoint.stop();
    this.executor.stop();
    this.wal?.abandon();
    this.ended({ why, reason, cause });
  }

  deliver(delivery: Delivery): void {
    this.#follower.deliver(delivery);
    const view = this.groupView;
    if (!view?.quorum || !this.#unconfirmed(view)) return;
    this.#confirmedEpoch = view.quorum.firstQuorate;
    if (this.installedView) this.#testActivity(view);
  }

  view(groupView: GroupView): void {
    const view = this.#follower.view(groupView);
    if (view.rank < 0) return this.wal?.beginJoining(groupView);
    this.#deps.events.seated(groupView);
    this.unicast.onView(view);
    this.#parts.relay.clear();
    this.#testActivity(groupView);
    this.clients.onView(groupView);
    this.#parts.outbound.onView(view.rank === 0);
    this.changed();
    if (view.rank === 0 && this.#unconfirmed(groupView)) this.#endpoint.cast(casts.encode({ kind: 'confirm' }), false);
    const installed = (): void => (this.#ending ? undefined : this.#deps.events.installed(groupView));
    if (!this.wal) return installed();
    // No record may name a view that no folder has.
    this.wal.onSynced(installed);
    this.wal.passed({ viewId: view.id }, true);
  }

  departing(view: GroupView): void {
    this.#parts.relay.muted = this.#deps.inactivity(view) !== undefined;
  }

  receive(sender: string, payload: Uint8Array): void {
    const note = replicaMessages.decode(payload);
    switch (note.kind) {
      case 'relay':
        return this.#parts.relay.onRelayed(note, payloadOf(payload));
      case 'flowControl':
        return this.#parts.flowControl.onRequest(sender, note.on);
      case 'unicast':
        return this.unicast.receive(sender, payloadOf(payload));
      case 'offer':
        return sender === this.#follower.joiner?.id ? this.#endpoint.cast(payloadOf(payload), false) : undefined;
      case 'fragment':
      case 'credit':
        return this.#parts.transfer.receive(sender, note, payloadOf(payload));
    }
  }

  changed(): void {
    const { blocked } = this;
    if ((blocked !== undefined) !== this.#wasBlocked) {
      this.#wasBlocked = !this.#wasBlocked;
      this.#turnCallersAway();
      this.#deps.events.blockedChanged();
    }
    this.clients.pump();
  }

  /** A member that a partitionable group left out would serve apart, and then stop again and again to merge. */
  canDoWithOnly(members: readonly Member[]): boolean {
    const { partitionable, inactivity } = this.#deps;
    const ids = members.map(({ id }) => id);
    if (this.groupView && !keepsQuorum(this.groupView, ids)) return false;
    return !partitionable && inactivity({ members: members.map(({ name }) => ({ labels: { name } })) }) === undefined;
  }

  incompatibility(schema: string): string | undefined {
    try {
      return this.#follower.latest?.interfaces.difference(schema);
    } catch (error) {
      return `its interface cannot be read: ${messageOf(error)}`;
    }
  }

  admit(joiner: Omit<GroupMember, 'since'>, over: AbortSignal): Promise<string | undefined> | undefined {
    const { environment, servant } = this.#deps;
    const verdict = servant.$admit && admission(environment, servant, publicMember(joiner));
    return this.servicesReplica?.admit(joiner, over, verdict) ?? verdict;
  }

  donate(joiner: Omit<GroupMember, 'since'>): void {
    this.#follower.donate(joiner);
  }

  donationEnded(): void {
    this.#follower.donationEnded();
  }

  joinQueued(): void {
    this.#deps.events.progressed();
  }

  ended(ending: ReplicaEnding): void {
    if (this.#ending) return;
    this.#ending = ending;
    // A leaver runs what was delivered to it, for as long as that needs nothing more from the group.
    if (ending.why !== 'left' && ending.why !== 'seceded') this.executor.stop();
    this.#parts.close(ending.reason);
    const dismiss = (): void =>
      this.clients.dismissAll(this.unavailability ?? { why: 'absent', reason: '', addresses: [] });
    // The last member out has nobody to hand its callers to, so it answers them itself.
    if (this.emptied) void this.executor.idle.then(dismiss);
    else dismiss();
    this.#deps.events.ended(ending);
  }

  /** A state that was resumed may hold calls that only one folder had. Nobody may see it before a majority has stored the view. */
  #unconfirmed(view: GroupView): boolean {
    return view.quorum !== undefined && isQuorate(view) && view.quorum.firstQuorate !== this.#confirmedEpoch;
  }

  #testActivity(view: GroupView): void {
    const { environment, group, inactivity } = this.#deps;
    const unconfirmed = this.#unconfirmed(view) ? UNCONFIRMED : undefined;
    const [before, now] = [this.#inactive, lackOfQuorum(view) ?? inactivity(view) ?? unconfirmed];
    if (now === before) return;
    this.#inactive = now;
    this.#parts.relay.muted = now !== undefined;
    if (now === undefined)
      return environment.logger.info({ event: 'group.active', group: group.name }, 'the group is active');
    if (now !== UNCONFIRMED) environment.logger.warn({ event: 'group.inactive', group: group.name }, now);
    this.#turnCallersAway();
  }

  #turnCallersAway(): void {
    const { unavailability } = this;
    if (!unavailability) return;
    this.clients.dismissAll(unavailability);
    this.#parts.reads.redirectAll(unavailability.reason, { keepLocal: true });
  }

  async #onStall(): Promise<void> {
    if (!(this.#follower.reached ?? this.resuming)) return;
    await judgeStall(this.#deps, this.#parts, this.#endpoint.ordering, (reason) => this.abort('excluded', reason));
  }

  #onFault(error: unknown): void {
    if (this.#ending) return;
    if (error instanceof StateError) return this.abort('refused', error.message, error.cause);
    this.#deps.environment.logger.error(
      { event: 'member.internal-error', group: this.#deps.group.name, err: error },
      'a replica failed',
    );
    this.abort('excluded', messageOf(error), error);
  }
}
