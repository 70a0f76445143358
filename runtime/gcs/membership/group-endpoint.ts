import { messageOf } from '../../../orb/exceptions.js';
import { publicMember } from '../../../orb/object/labels.js';
import type { LayerDump } from '../../../orb/object/layer-dump.js';
import type { Member } from '../../../orb/object/view.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import { bootstrapDecision, fromWire, toWire, type Decision } from '../decision.js';
import type { Departure, Ending, Endpoint, Ordering, Upcalls } from '../endpoint.js';
import { GroupClock } from '../group-clock.js';
import { LayerChain } from '../layers/layer-chain.js';
import type { LogPosition } from '../order/order.js';
import { ReadFence } from '../order/read-fence.js';
import type { PeerMonitor } from '../peers/peer-monitor.js';
import type { PeerMultiplexer, Receiver } from '../peers/peer-multiplexer.js';
import type { Envelope } from '../peers/protocol.js';
import { PortId } from '../port.js';
import { MAX_ABSENT } from '../register.js';
import type { MemberProfile, Resumption } from '../view.js';
import { CommandQueue } from './command-queue.js';
import { dumpEndpoint } from './dump.js';
import { Joiner } from './joiner.js';
import { LeaveHandshake } from './leave-handshake.js';
import { MemberLiveness } from './member-liveness.js';
import { Ports } from './ports.js';
import { membershipFrames, type MembershipFrame, type Tell } from './protocol.js';
import { SlowDiskDetector } from './slow-disk-detector.js';
import type { Stack } from './stack.js';
import { ViewStack, type EndpointContext } from './view-stack.js';

/**
 * One member of one group, from its join or bootstrap until it ends.
 *
 * Guarantee: members install the same views, each after the same deliveries.
 *
 * The member's role is first a `Joiner` (unless it bootstraps the group), then a `ViewStack` for each view, and last a
 * `LeaveHandshake`.
 */
export class GroupEndpoint implements Endpoint, Receiver {
  readonly self: Member;
  readonly groupId: string;
  readonly #groupName: string;
  readonly #multiplexer: PeerMultiplexer;
  readonly #stack: Stack;
  readonly #profile: MemberProfile;
  readonly #upcalls: Upcalls;
  readonly #liveness: MemberLiveness;
  readonly #commands = new CommandQueue((error) => {
    const fields = { group: this.#groupName, err: error };
    this.#multiplexer.environment.logger.error({ event: 'member.internal-error', ...fields }, 'a member failed');
    this.#end({ why: 'excluded', reason: messageOf(error) });
  });
  readonly #fence = new ReadFence();
  readonly #groupClock: GroupClock;
  readonly #disk: SlowDiskDetector;
  /** Undefined for a stack with no layers, such as the default. */
  readonly #layerChain: LayerChain | undefined;
  readonly #ports: Ports;
  /** The last view in which this member's layers have lost a frame. */
  #faultyIn = -1;
  #viewId = 0;
  #epoch: string | undefined;
  /** The `install` that made the current view, for members that missed it. */
  #installFrame: MembershipFrame | undefined;
  /** The part that handles the member's current phase. Undefined before the member starts, and after it has ended. */
  #role: Joiner | ViewStack | LeaveHandshake | undefined;
  #departure: Departure | undefined;
  /**
   * Set once an operator has given up on the missing members of this view: the id of the last view that they are known
   * to have installed.
   */
  #rescuedAfter: number | undefined;
  #unregistered: readonly string[] = [];
  #reviewDeferred = false;

  constructor(
    multiplexer: PeerMultiplexer,
    stack: Stack,
    groupId: string,
    profile: MemberProfile,
    upcalls: Upcalls,
    groupName = groupId,
  ) {
    this.#profile = profile;
    this.#multiplexer = multiplexer;
    this.#stack = stack;
    this.groupId = groupId;
    this.#groupName = groupName;
    this.#upcalls = upcalls;
    this.self = multiplexer.newMember(groupId);
    this.#groupClock = new GroupClock(multiplexer.environment.clock);
    this.#disk = new SlowDiskDetector(multiplexer.timing);
    if (stack.layers.length > 0)
      this.#layerChain = new LayerChain(stack.layers, multiplexer.environment.clock, this.#onFault);
    this.#ports = new Ports({
      multiplexer,
      groupClock: this.#groupClock,
      groupId,
      groupName,
      self: this.self.id,
      layerChain: this.#layerChain,
      loopBack: (envelope, frame) => this.receive(envelope, frame, undefined),
    });
    this.#liveness = new MemberLiveness(multiplexer, this.self.id, {
      changed: () => this.#review(),
      probe: (member) => this.#tell(member, { kind: 'probe' }),
      canDoWithOnly: (members) => upcalls.canDoWithOnly(members),
      linkBroke: (member) => {
        this.#inView?.onLinkBroke(member);
        this.#review();
      },
    });
    multiplexer.register(this.self.id, this);
  }

  bootstrap(viewId: number, past?: Resumption): void {
    this.#commands.add(() => {
      const { wal } = this.#upcalls;
      const founder = { ...this.self, ...this.#profile, durable: wal !== undefined };
      const decision = bootstrapDecision(founder, viewId, past, this.#stack.majorityOf);
      this.#groupClock.observe(past ? Math.max(past.time, past.now) : this.time);
      wal?.install(decision.view, decision.cut);
      this.#install(decision, { position: decision.cut, time: past?.time ?? 0 });
    });
  }

  join(viewId: number, members: readonly Member[], sponsor: string): void {
    this.#commands.add(() => {
      this.#viewId = viewId;
      this.#role = new Joiner({
        sponsor,
        profile: this.#profile,
        stack: this.#stack,
        liveness: this.#liveness,
        upcalls: this.#upcalls,
        tell: this.#tell,
        portOf: (view, portId) => this.#ports.port(view, portId),
        fail: (why, reason) => this.#end({ why, reason }),
      });
      this.#liveness.setMembers(members);
      this.#liveness.probe(false);
    });
  }

  get ordering(): Ordering {
    return this.#stack.ordering;
  }

  get blocked(): string | undefined {
    return this.#viewStack?.blocked;
  }

  get congested(): boolean {
    return this.#viewStack?.order.window.full ?? false;
  }

  get time(): number {
    return this.#groupClock.now();
  }

  get positions(): Endpoint['positions'] {
    const order = this.#inView?.order;
    return { held: order?.held ?? 0, stable: order?.settled ?? 0 };
  }

  dump(): LayerDump[] {
    return dumpEndpoint(this, this.#stack, this.#viewId, this.#liveness, this.#viewStack);
  }

  cast(payload: Uint8Array, lazy: boolean, ordering: Ordering = 'total'): void {
    const order = this.#viewStack?.order;
    if (!order || order.wedged) return;
    order.window.add(payload);
    // The cast belongs to this view. If the view ends first, the cast is dropped, and the layer above must repeat it.
    this.#commands.add(() => (order.wedged ? undefined : order.submit(payload, lazy, ordering)));
  }

  send(receiver: string, payload: FrameParts): void {
    if (this.#inView) this.#ports.to(receiver, this.#viewId, PortId.application)(payload);
  }

  unsent(receiver: string): number {
    return this.#liveness.unsent(receiver);
  }

  whenCurrent(callback: () => void): void {
    this.#fence.add(this.#multiplexer.leaseClock.now(), callback);
    this.#commands.add(() => this.#viewStack?.advanceReads());
  }

  enter(): void {
    this.#commands.add(() => {
      if (this.#role?.phase === 'joining') this.#role.enter();
      this.#review();
    });
  }

  refuse(joiner: string, reason: string): void {
    this.#commands.add(() => this.#refuse(joiner, reason));
  }

  #refuse(joiner: string, reason: string): void {
    const joinSponsor = this.#viewStack?.joinSponsor;
    if (joinSponsor?.joiners.includes(joiner)) joinSponsor.drop(joiner, 'refusal', reason);
    else if (joinSponsor) this.#tell(joiner, { kind: 'refusal', reason });
  }

  giveUpOnMissing(lastViewId: number): void {
    this.#commands.add(() => {
      this.#rescuedAfter = lastViewId;
      this.#liveness.giveUpOnMissing();
      this.#review();
    });
  }

  unregister(members: readonly string[]): void {
    this.#commands.add(() => {
      this.#unregistered = [...new Set([...this.#unregistered, ...members])].slice(-MAX_ABSENT);
      this.#review();
    });
  }

  splitOff(reason: string, members: readonly Member[] = []): void {
    this.#commands.add(() => this.#splitOff(reason, members, Infinity));
  }

  /**
   * Delivers the held casts up to `cut`, because their calls may have been acknowledged before this member heard that
   * they are stable. No call beyond `cut` was acknowledged.
   */
  #splitOff(reason: string, members: readonly Member[], cut: number): void {
    const order = this.#viewStack?.order;
    if (!order) return;
    order.finish({ cut: Math.min(order.held, cut) });
    this.#end({ why: 'split-off', reason, members });
  }

  leave(departure: Departure): void {
    this.#commands.add(() => {
      this.#departure = departure;
      this.#review();
    });
  }

  stop(): void {
    this.#commands.add(() => this.#stop());
  }

  #stop(): void {
    this.#commands.close();
    const viewStack = this.#viewStack;
    const toNotify = [...this.#liveness.others.map(({ id }) => id), ...(viewStack?.joinSponsor.joiners ?? [])];
    this.#role = undefined;
    viewStack?.stop(false);
    // A majority may resume without the surviving members, and this process would otherwise keep renewing their leases.
    if (viewStack?.view.quorum) for (const { id } of this.#liveness.others) this.#liveness.revoke(id);
    this.#multiplexer.unregister(this.self.id, toNotify);
    this.#liveness.setMembers([]);
  }

  receive(envelope: Envelope, input: Uint8Array, from: PeerMonitor | undefined): void {
    const bytes = this.#layerChain && from ? this.#layerChain.take(envelope, input, from) : input;
    if (!bytes) return;
    const { sender, viewId, portId } = envelope;
    const current = viewId === this.#viewId;
    const isMember = sender === this.self.id || this.#liveness.has(sender);
    if (portId === PortId.application) return this.#upcalls.receive(sender, bytes);
    if (portId === PortId.order) {
      if (current) this.#inView?.order?.receive(sender, bytes);
    } else if (portId === PortId.engine) {
      if (current && isMember) this.#viewStack?.decider.receive?.(sender, bytes);
    } else if (portId === PortId.sequencer) {
      if (current && isMember) this.#viewStack?.order.receiveForSequencer?.(sender, bytes);
    } else {
      const frame = membershipFrames.decode(bytes);
      this.#onMembership(sender, viewId, frame, from, isMember);
      if (frame.kind === 'suspicions') this.#reviewSoon();
      else this.#review();
    }
  }

  gone(member: string): void {
    this.#liveness.onDeath(member, 'it has stopped');
    this.#viewStack?.joinSponsor.drop(member, 'interruption', 'it has stopped');
    this.#review();
  }

  heartbeat(): void {
    const { wal } = this.#upcalls;
    if (wal) this.#disk.beat(wal.progress);
    this.#groupClock.adjust(this.#liveness.wallTimes);
    this.#liveness.probe(true);
    this.#review(true);
  }

  /**
   * A layer has lost a frame, which only a view change repairs. The member with the faulty layer leaves, so that it
   * loses no more frames.
   */
  readonly #onFault = (member: string, viewId: number, error: unknown): void => {
    const { logger } = this.#multiplexer.environment;
    const reason = `a layer at ${this.self.address} lost a frame: ${messageOf(error)}`;
    const viewStack = this.#viewStack;
    logger.warn({ event: 'layer.frame-lost', group: this.#groupName, err: error }, reason);
    if (this.#role?.phase === 'joining') return this.#end({ why: 'refused', reason });
    if (viewId === this.#viewId && viewStack && !this.#liveness.has(member)) {
      this.#refuse(member, reason);
      return this.#layerChain?.resume(member);
    }
    this.#faultyIn = Math.max(this.#faultyIn, this.#viewId, viewId);
    viewStack?.onLinkBroke(member);
    this.#review();
  };

  get #viewStack(): ViewStack | undefined {
    return this.#role?.phase === 'member' ? this.#role : undefined;
  }

  /** The role, if it follows the casts of a view. */
  get #inView(): Joiner | ViewStack | undefined {
    return this.#role?.phase === 'leaving' ? undefined : this.#role;
  }

  /** A member with a faulty layer stays if it may be the last member, because the state would be lost with it. */
  get #mustLeave(): boolean {
    return (
      this.#departure !== undefined ||
      (this.#faultyIn >= this.#viewId && this.#liveness.allHealthy && this.#liveness.others.length > 0)
    );
  }

  #onMembership(
    sender: string,
    viewId: number,
    frame: MembershipFrame,
    from: PeerMonitor | undefined,
    isMember: boolean,
  ): void {
    if (frame.kind === 'install') {
      if (this.#role?.phase === 'leaving') this.#role.onInstalled(sender);
      const { viewId: next, epoch } = frame.decision;
      if (next > this.#viewId && epoch === (this.#epoch ?? epoch)) this.#onDecision(fromWire(frame.decision), sender);
    } else if (frame.kind === 'confirmLease') {
      this.#liveness.onLeaseConfirmed(sender, frame.term);
    } else if (viewId < this.#viewId) {
      // Never confirm a lease here: this member may have helped to exclude the sender from the sender's view.
      if (this.#installFrame) this.#tell(sender, this.#installFrame);
    } else if (frame.kind === 'probe') {
      const willing = this.#role?.phase === 'joining' || this.#viewStack?.isExcluding(sender) === false;
      if (from && willing) this.#tell(sender, { kind: 'confirmLease', term: from.leases.givenTerm });
    } else if (viewId === this.#viewId) {
      if (this.#role?.phase === 'joining') this.#role.receive(sender, frame);
      else this.#viewStack?.receive(sender, frame, from, isMember);
    }
  }

  #onDecision(decision: Decision, informant: string): void {
    const { view, cut, reason } = decision;
    const role = this.#inView;
    if (!role) return;
    const included = view.members.some(({ id }) => id === this.self.id);
    const next = view.id === this.#viewId + 1;
    if (role.phase === 'joining') {
      if (!included)
        return this.#end({ why: 'interrupted', reason: `the view changed: ${reason}`, members: view.members });
      // The decision has overtaken the last forwarded casts. The sponsor's own `install` follows those casts.
      if (!role.order?.holds(decision)) return;
    }
    const joiners = this.#viewStack?.joinSponsor.joiners ?? [];
    const install = { kind: 'install', decision: toWire(decision) } as const;
    if (informant === this.self.id) for (const { id } of this.#liveness.others) this.#tell(id, install);
    const { order } = role;
    // A leaver that was too slow has been excluded like any other, and may not hold the end of the view.
    const departing = this.#mustLeave && next && order?.holds(decision) === true;
    if (!included && !departing && this.#upcalls.partitionable)
      return this.#splitOff(reason, view.members, next ? cut : Infinity);
    if (!order || (!included && !departing))
      return this.#end({ why: 'excluded', reason, members: view.members, slowDisk: this.#disk.slow });

    if (included) this.#upcalls.wal?.install(view, cut);
    order.finish(decision);
    for (const joiner of joiners) this.#tell(joiner, install);
    this.#viewStack?.stop(true);
    this.#role = undefined;
    this.#groupClock.onView(view.timeStep);
    if (included) return this.#install(decision, order.delivered);
    this.#upcalls.departing(view);
    const { environment, timing } = this.#multiplexer;
    this.#role = new LeaveHandshake(decision, install, environment.clock, timing.failureTimeoutMs);
    this.#review(true);
  }

  #install(decision: Decision, start: LogPosition): void {
    const { view, reason, lost = [] } = decision;
    this.#fence.viewEnded();
    this.#viewId = view.id;
    this.#epoch = view.epoch;
    this.#rescuedAfter = undefined;
    if (this.#faultyIn < view.id) this.#layerChain?.resume();
    this.#installFrame = { kind: 'install', decision: toWire(decision) };
    this.#liveness.setMembers(view.members.map(publicMember));
    // Rank 0 must have the view before anything that this member sends in the view.
    const [oldest = this.self] = view.members;
    if (oldest.id !== this.self.id) this.#tell(oldest.id, this.#installFrame);
    const context: EndpointContext = {
      multiplexer: this.#multiplexer,
      stack: this.#stack,
      liveness: this.#liveness,
      fence: this.#fence,
      upcalls: this.#upcalls,
      tell: this.#tell,
      intent: () => ({
        departure: this.#departure ?? (this.#mustLeave ? 'for now' : undefined),
        rescuedAfter: this.#rescuedAfter,
        unregister: this.#unregistered,
      }),
      slowDisk: () => this.#disk.slow,
      decided: (next: Decision) => this.#onDecision(next, this.self.id),
    };
    this.#role = new ViewStack(context, (portId) => this.#ports.port(view, portId), start);
    this.#upcalls.view({ ...view, cause: { reason, lost } });
    this.#liveness.probe(false);
    this.#review();
  }

  /** Reviews once for a whole packet, in which every member of another process may report the same suspicions. */
  #reviewSoon(): void {
    if (this.#reviewDeferred) return;
    this.#reviewDeferred = true;
    void Promise.resolve().then(() => {
      this.#reviewDeferred = false;
      this.#review();
    });
  }

  #review(heartbeat = false): void {
    this.#inView?.review(heartbeat);
    const role = this.#role;
    if (role?.phase !== 'leaving' || !role.review(this.#liveness, heartbeat ? this.#tell : undefined)) return;
    const { decision, unconfirmed, install } = role;
    // A member that missed the decision may have no majority without this one, and no other member to learn it from.
    for (const id of unconfirmed) this.#ports.tellAfterEnd(id, this.#viewId, install);
    const { reason, view } = decision;
    this.#end({ why: 'left', reason, members: view.members });
  }

  #end(ending: Ending): void {
    this.#stop();
    this.#upcalls.ended(ending);
  }

  readonly #tell: Tell = (receiver, frame) => this.#ports.tell(receiver, this.#viewId, frame);
}
