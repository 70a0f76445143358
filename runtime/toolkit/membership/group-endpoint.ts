import { messageOf } from '../../../orb/exceptions.js';
import { publicMember } from '../../../orb/labels.js';
import type { LayerDump } from '../../../orb/layer-dump.js';
import type { FrameParts } from '../../../orb/link/framing.js';
import type { Member } from '../../../orb/view.js';
import type { Departure, Endpoint, Ending, Ordering, Profile, Resumption, Upcalls } from '../adaptor.js';
import { Conduit } from '../layers/conduit.js';
import { GroupClock } from '../order/group-clock.js';
import type { Mark } from '../order/order.js';
import { ReadFence } from '../order/read-fence.js';
import type { Peer } from '../peers/peer.js';
import type { Envelope } from '../peers/protocol.js';
import type { Receiver, Switchboard } from '../peers/switchboard.js';
import { Layer } from '../port.js';
import type { Stack } from '../stack.js';
import { Candidacy } from './candidacy.js';
import { founding, fromWire, toWire, type Decision } from './decision.js';
import { DiskWatch } from './disk-watch.js';
import { dumpEndpoint } from './dump.js';
import { Farewell } from './farewell.js';
import { Lines } from './lines.js';
import { membershipFrames, type MembershipFrame, type Tell } from './protocol.js';
import { MAX_ABSENT } from './register.js';
import { Roster } from './roster.js';
import { Tenure } from './tenure.js';

/**
 * Guarantee: members install the same views, each after the same deliveries.
 *
 * It takes one member through its life: a candidacy unless it founds the group, a tenure for each view, and a farewell.
 */
export class GroupEndpoint implements Endpoint, Receiver {
  readonly self: Member;
  readonly groupId: string;
  readonly #switchboard: Switchboard;
  readonly #stack: Stack;
  readonly #profile: Profile;
  readonly #upcalls: Upcalls;
  readonly #roster: Roster;
  readonly #fence = new ReadFence();
  readonly #groupClock: GroupClock;
  readonly #disk: DiskWatch;
  /** The default stack has none. */
  readonly #conduit: Conduit | undefined;
  readonly #lines: Lines;
  /** The last view in which this member's layers have lost a frame. */
  #faultyIn = -1;
  #viewId = 0;
  #lineage: string | undefined;
  /** The `install` that made the current view, for members that missed it. */
  #installFrame: MembershipFrame | undefined;
  #candidacy: Candidacy | undefined;
  #tenure: Tenure | undefined;
  #farewell: Farewell | undefined;
  #departure: Departure | undefined;
  /** Set once an operator has given up on the missing members of this view: the last view that they are known to have had. */
  #rescuedAfter: number | undefined;
  #struck: readonly string[] = [];
  #reviewDeferred = false;

  constructor(switchboard: Switchboard, stack: Stack, groupId: string, profile: Profile, upcalls: Upcalls) {
    this.#profile = profile;
    this.#switchboard = switchboard;
    this.#stack = stack;
    this.groupId = groupId;
    this.#upcalls = upcalls;
    this.self = switchboard.newMember(groupId);
    this.#groupClock = new GroupClock(switchboard.environment.clock);
    this.#disk = new DiskWatch(switchboard.timing);
    if (stack.layers.length > 0)
      this.#conduit = new Conduit(stack.layers, switchboard.environment.clock, this.#onFault);
    this.#lines = new Lines({
      switchboard,
      groupClock: this.#groupClock,
      groupId,
      self: this.self.id,
      conduit: this.#conduit,
      loopBack: (envelope, frame) => this.receive(envelope, frame, undefined),
    });
    this.#roster = new Roster(switchboard, this.self.id, {
      changed: () => this.#review(),
      probe: (member) => this.#tell(member, { kind: 'probe' }),
      suffice: (members) => upcalls.suffice(members),
      linkBroke: (member) => {
        (this.#candidacy ?? this.#tenure)?.onLinkBroke(member);
        this.#review();
      },
    });
    switchboard.register(this.self.id, this);
  }

  found(viewId: number, past?: Resumption): void {
    const { archive } = this.#upcalls;
    const founder = { ...this.self, ...this.#profile, durable: archive !== undefined };
    const decision = founding(founder, viewId, past, this.#stack.majorityOf);
    this.#groupClock.observe(past ? Math.max(past.time, past.now) : this.time);
    archive?.install(decision.view, decision.cut);
    this.#takeOffice(decision, { position: decision.cut, time: past?.time ?? 0 });
  }

  join(viewId: number, members: readonly Member[], sponsor: string): void {
    this.#viewId = viewId;
    this.#candidacy = new Candidacy({
      sponsor,
      profile: this.#profile,
      stack: this.#stack,
      roster: this.#roster,
      upcalls: this.#upcalls,
      tell: this.#tell,
      orderPort: (view) => this.#lines.port(view, Layer.order),
      fail: (why, reason) => this.#end({ why, reason }),
    });
    this.#roster.setMembers(members);
    this.#roster.probe(false);
  }

  get ordering(): Ordering {
    return this.#stack.ordering;
  }

  get blocked(): string | undefined {
    return this.#tenure?.blocked;
  }

  get congested(): boolean {
    return this.#tenure?.order.window.full ?? false;
  }

  get time(): number {
    return this.#groupClock.now();
  }

  get positions(): Endpoint['positions'] {
    const order = (this.#tenure ?? this.#candidacy)?.order;
    return { held: order?.held ?? 0, stable: order?.settled ?? 0 };
  }

  dump(): LayerDump[] {
    return dumpEndpoint(this, this.#stack, this.#viewId, this.#roster, this.#tenure);
  }

  cast(payload: Uint8Array, lazy: boolean, ordering: Ordering = 'total'): void {
    this.#tenure?.cast(payload, lazy, ordering);
  }

  send(receiver: string, payload: FrameParts): void {
    if (this.#tenure ?? this.#candidacy) this.#lines.to(receiver, this.#viewId, Layer.application)(payload);
  }

  unsent(receiver: string): number {
    return this.#roster.unsent(receiver);
  }

  whenCurrent(callback: () => void): void {
    this.#fence.add(this.#switchboard.leaseClock.now(), callback);
    this.#tenure?.advanceReads();
  }

  enter(): void {
    this.#candidacy?.enter();
    this.#review();
  }

  refuse(joiner: string, reason: string): void {
    const sponsorship = this.#tenure?.sponsorship;
    if (sponsorship?.joiners.includes(joiner)) sponsorship.drop(joiner, 'refusal', reason);
    else if (sponsorship) this.#tell(joiner, { kind: 'refusal', reason });
  }

  giveUpOnMissing(lastViewId: number): void {
    this.#rescuedAfter = lastViewId;
    this.#roster.giveUpOnMissing();
    this.#review();
  }

  strikeOff(members: readonly string[]): void {
    this.#struck = [...new Set([...this.#struck, ...members])].slice(-MAX_ABSENT);
    this.#review();
  }

  /** What it holds may have been acknowledged, though it has not heard that it is stable. Beyond `cut` nothing was. */
  secede(reason: string, members: readonly Member[] = [], cut = Infinity): void {
    const order = this.#tenure?.order;
    if (!order) return;
    order.finish({ cut: Math.min(order.held, cut) });
    this.#end({ why: 'seceded', reason, members });
  }

  leave(departure: Departure): void {
    this.#departure = departure;
    this.#review();
  }

  stop(): void {
    const tenure = this.#tenure;
    const acquaintances = [...this.#roster.others.map(({ id }) => id), ...(tenure?.sponsorship.joiners ?? [])];
    this.#candidacy = this.#tenure = this.#farewell = undefined;
    tenure?.stop(false);
    // A majority may resume without those that live on, and this process would go on renewing their leases.
    if (tenure?.view.quorum) for (const { id } of this.#roster.others) this.#roster.revoke(id);
    this.#switchboard.unregister(this.self.id, acquaintances);
    this.#roster.setMembers([]);
  }

  receive(envelope: Envelope, input: Uint8Array, from: Peer | undefined): void {
    const bytes = this.#conduit && from ? this.#conduit.take(envelope, input, from) : input;
    if (!bytes) return;
    const { sender, viewId, layer } = envelope;
    const current = viewId === this.#viewId;
    const isMember = sender === this.self.id || this.#roster.has(sender);
    if (layer === Layer.application) return this.#upcalls.receive(sender, bytes);
    if (layer === Layer.order) {
      if (current) (this.#tenure ?? this.#candidacy)?.order?.receive(sender, bytes);
    } else if (layer === Layer.engine) {
      if (current && isMember) this.#tenure?.decider.receive?.(sender, bytes);
    } else if (layer === Layer.sequencer) {
      if (current && isMember) this.#tenure?.sequencer.receive?.(sender, bytes);
    } else {
      const frame = membershipFrames.decode(bytes);
      this.#onMembership(sender, viewId, frame, from, isMember);
      if (frame.kind === 'suspicions') this.#reviewSoon();
      else this.#review();
    }
  }

  gone(member: string): void {
    this.#roster.onDeath(member, 'it has stopped');
    this.#tenure?.sponsorship.drop(member, 'interruption', 'it has stopped');
    this.#review();
  }

  heartbeat(): void {
    const { archive } = this.#upcalls;
    if (archive) this.#disk.beat(archive.progress);
    this.#groupClock.adjust(this.#roster.wallTimes);
    this.#roster.probe(true);
    this.#review(true);
  }

  /** A frame is lost, which only a new view makes up for. The member at fault leaves, so that it cannot go on losing them. */
  readonly #onFault = (member: string, viewId: number, error: unknown): void => {
    const { logger } = this.#switchboard.environment;
    const reason = `a layer at ${this.self.address} lost a frame: ${messageOf(error)}`;
    const tenure = this.#tenure;
    logger.warn({ event: 'layer.frame-lost', group: this.groupId, err: error }, reason);
    if (this.#candidacy) return this.#end({ why: 'refused', reason });
    if (viewId === this.#viewId && tenure && !this.#roster.has(member)) {
      this.refuse(member, reason);
      return this.#conduit?.resume(member);
    }
    this.#faultyIn = Math.max(this.#faultyIn, this.#viewId, viewId);
    tenure?.onLinkBroke(member);
    this.#review();
  };

  /** A faulty member stays if it may be the last, since the state would go with it. */
  get #mustLeave(): boolean {
    return (
      this.#departure !== undefined ||
      (this.#faultyIn >= this.#viewId && this.#roster.calm && this.#roster.others.length > 0)
    );
  }

  #onMembership(
    sender: string,
    viewId: number,
    frame: MembershipFrame,
    from: Peer | undefined,
    isMember: boolean,
  ): void {
    if (frame.kind === 'install') {
      this.#farewell?.onInstalled(sender);
      const { viewId: next, lineage } = frame.decision;
      if (next > this.#viewId && lineage === (this.#lineage ?? lineage))
        this.#onDecision(fromWire(frame.decision), sender);
    } else if (frame.kind === 'vouch') {
      this.#roster.onVouch(sender, frame.term);
    } else if (viewId < this.#viewId) {
      // Never a vouch: we may have helped to exclude the sender from the view that it is still in.
      if (this.#installFrame) this.#tell(sender, this.#installFrame);
    } else if (frame.kind === 'probe') {
      const willing = this.#candidacy !== undefined || this.#tenure?.shuns(sender) === false;
      if (from && willing) this.#tell(sender, { kind: 'vouch', term: from.leases.givenTerm });
    } else if (viewId === this.#viewId) {
      if (this.#candidacy) this.#candidacy.receive(sender, frame);
      else this.#tenure?.receive(sender, frame, from, isMember);
    }
  }

  #onDecision(decision: Decision, informant: string): void {
    const { view, cut, reason } = decision;
    const stage = this.#tenure ?? this.#candidacy;
    if (!stage) return;
    const included = view.members.some(({ id }) => id === this.self.id);
    const next = view.id === this.#viewId + 1;
    if (this.#candidacy) {
      if (!included)
        return this.#end({ why: 'interrupted', reason: `the view changed: ${reason}`, members: view.members });
      // The news has overtaken the last of the feed. The sponsor's own install follows that.
      if (!stage.order?.holds(decision)) return;
    }
    const joiners = this.#tenure?.sponsorship.joiners ?? [];
    const install = { kind: 'install', decision: toWire(decision) } as const;
    if (informant === this.self.id) for (const { id } of this.#roster.others) this.#tell(id, install);
    const { order } = stage;
    // A leaver that was too slow has been excluded like any other, and may not hold the end of the view.
    const departing = this.#mustLeave && next && order?.holds(decision) === true;
    if (!included && !departing && this.#upcalls.partitionable)
      return this.secede(reason, view.members, next ? cut : Infinity);
    if (!order || (!included && !departing))
      return this.#end({ why: 'excluded', reason, members: view.members, slowDisk: this.#disk.slow });

    if (included) this.#upcalls.archive?.install(view, cut);
    order.finish(decision);
    for (const joiner of joiners) this.#tell(joiner, install);
    this.#tenure?.stop(true);
    this.#candidacy = this.#tenure = undefined;
    this.#groupClock.onView(view.timeStep);
    if (included) return this.#takeOffice(decision, order.delivered);
    this.#upcalls.departing(view);
    const { environment, timing } = this.#switchboard;
    this.#farewell = new Farewell(decision, install, environment.clock, timing.failureTimeoutMs);
    this.#review(true);
  }

  #takeOffice(decision: Decision, start: Mark): void {
    const { view, reason, lost = [] } = decision;
    this.#fence.viewEnded();
    this.#viewId = view.id;
    this.#lineage = view.lineage;
    this.#rescuedAfter = undefined;
    if (this.#faultyIn < view.id) this.#conduit?.resume();
    this.#installFrame = { kind: 'install', decision: toWire(decision) };
    this.#roster.setMembers(view.members.map(publicMember));
    // Rank 0 must have the view before anything that we send in it.
    const [oldest = this.self] = view.members;
    if (oldest.id !== this.self.id) this.#tell(oldest.id, this.#installFrame);
    const standing = {
      switchboard: this.#switchboard,
      stack: this.#stack,
      roster: this.#roster,
      fence: this.#fence,
      upcalls: this.#upcalls,
      tell: this.#tell,
      leaving: () => this.#mustLeave,
      forGood: () => this.#departure === 'for good',
      rescuedAfter: () => this.#rescuedAfter,
      slowDisk: () => this.#disk.slow,
      struck: () => this.#struck,
      decided: (next: Decision) => this.#onDecision(next, this.self.id),
    };
    this.#tenure = new Tenure(standing, (layer) => this.#lines.port(view, layer), start);
    this.#upcalls.view({ ...view, cause: { reason, lost } });
    this.#roster.probe(false);
    this.#review();
  }

  /** Once for a whole packet, in which every member of another process may say the same. */
  #reviewSoon(): void {
    if (this.#reviewDeferred) return;
    this.#reviewDeferred = true;
    void Promise.resolve().then(() => {
      this.#reviewDeferred = false;
      this.#review();
    });
  }

  #review(heartbeat = false): void {
    (this.#candidacy ?? this.#tenure)?.review(heartbeat);
    if (!this.#farewell?.review(this.#roster, heartbeat ? this.#tell : undefined)) return;
    const { decision, unconfirmed, install } = this.#farewell;
    // A member that missed the decision may have no majority without this one, and no other member to learn it from.
    for (const id of unconfirmed) this.#lines.tellAfterEnd(id, this.#viewId, install);
    const { reason, view } = decision;
    this.#end({ why: 'left', reason, members: view.members });
  }

  #end(ending: Ending): void {
    this.stop();
    this.#upcalls.ended(ending);
  }

  readonly #tell: Tell = (receiver, frame) => this.#lines.tell(receiver, this.#viewId, frame);
}
