import type { Decider } from '../consensus/engine.js';
import type { Decision } from '../decision.js';
import type { Upcalls } from '../endpoint.js';
import type { LogPosition, Order, OrderEvents } from '../order/order.js';
import type { ReadFence } from '../order/read-fence.js';
import type { PeerMonitor } from '../peers/peer-monitor.js';
import type { PeerMultiplexer } from '../peers/peer-multiplexer.js';
import { PortId, type Port } from '../port.js';
import type { GroupView } from '../view.js';
import { Flush } from './flush.js';
import { JoinSponsor } from './join-sponsor.js';
import type { MemberLiveness } from './member-liveness.js';
import type { ViewChangeIntent } from './next-view.js';
import { Proposer } from './proposer.js';
import type { MembershipFrame, Tell } from './protocol.js';
import { signatureOf, type Stack } from './stack.js';

/** What a member keeps from view to view. */
export interface EndpointContext {
  readonly multiplexer: PeerMultiplexer;
  readonly stack: Stack;
  readonly liveness: MemberLiveness;
  readonly fence: ReadFence;
  readonly upcalls: Upcalls;
  readonly tell: Tell;
  readonly intent: () => Pick<ViewChangeIntent, 'departure' | 'rescuedAfter' | 'unregister'>;
  readonly slowDisk: () => boolean;
  readonly decided: (decision: Decision) => void;
}

/** The protocols that one member runs during one view. */
export class ViewStack {
  readonly phase = 'member';
  readonly view: GroupView;
  readonly order: Order;
  readonly decider: Decider;
  readonly joinSponsor: JoinSponsor;
  readonly #context: EndpointContext;
  readonly #self: string;
  readonly #flush: Flush;
  readonly #proposer: Proposer;
  #reportedSuspicions = '';
  #reportedBlocked: string | undefined;

  constructor(context: EndpointContext, portOf: (layer: number) => Port, start: LogPosition) {
    const { multiplexer, stack, liveness, upcalls, tell } = context;
    const port = portOf(PortId.membership);
    this.view = port.view;
    this.#context = context;
    const events: OrderEvents = {
      deliver: (delivery) => upcalls.deliver(delivery),
      progressed: () => {
        this.advanceReads();
        upcalls.changed();
      },
      diverged: (member) => this.onLinkBroke(member),
      changed: () => this.review(false),
    };
    this.order = stack.order({ portOf, start, wal: upcalls.wal, events });
    this.decider = stack.engine.decider(portOf(PortId.engine), {
      decided: context.decided,
      refused: (reason) => {
        for (const joiner of this.joinSponsor.joiners) this.joinSponsor.drop(joiner, 'refusal', reason);
      },
      outbid: (rival) => this.#proposer.onOutbid(rival),
      changed: () => this.review(false),
    });
    this.#self = port.self;
    this.joinSponsor = new JoinSponsor(multiplexer, port, this.order, tell, upcalls);
    this.#flush = new Flush(multiplexer.environment.clock, liveness, this.order, tell);
    this.#proposer = new Proposer(port, liveness, this.decider, tell, () => {
      const { departure, rescuedAfter, unregister } = context.intent();
      return {
        departure,
        rescuedAfter,
        unregister,
        joiner: this.joinSponsor.ready,
        renewal: this.order.nearlyFull === true,
        timeStep: this.view.members[0]?.id === port.self ? port.groupClock.wantedStepMs : undefined,
        stored: this.order.inEffect,
        wedged: this.order.wedged,
        orderLost: this.order.problem !== undefined,
      };
    });
  }

  get blocked(): string | undefined {
    return this.order.problem ?? this.#proposer.blocked;
  }

  isExcluding(member: string): boolean {
    return this.#flush.isExcluding(member);
  }

  receive(sender: string, frame: MembershipFrame, from: PeerMonitor | undefined, isMember: boolean): void {
    const { liveness, stack, tell } = this.#context;
    if (frame.kind === 'joinRequest' && from) {
      const own = signatureOf(stack);
      if (frame.stack === own) return this.joinSponsor.onJoinRequest(sender, frame, from);
      return tell(sender, { kind: 'refusal', reason: `the group uses ${own}, and this process ${frame.stack}` });
    }
    if (frame.kind === 'ready') return this.joinSponsor.onReady(sender, () => this.review(false));
    if (!isMember) return;
    if (frame.kind === 'flushed') return this.#proposer.onFlushed(sender, frame.attempt, frame);
    if (frame.kind !== 'flush' && frame.kind !== 'suspicions') return;
    for (const member of frame.dead) liveness.onDeath(member, 'another member has proof');
    if (frame.kind === 'suspicions') return liveness.onSuspicions(sender, frame.suspected, frame.slowDisk ?? false);
    this.#proposer.yieldTo(sender);
    this.#flush.onFlush(sender, frame);
  }

  onLinkBroke(member: string): void {
    this.#proposer.onLinkBroke(member);
  }

  /** Acts on whatever has changed. On a heartbeat it also repeats what may have been lost. */
  review(heartbeat: boolean): void {
    this.#reportSuspicions(heartbeat);
    this.#proposer.review();
    this.advanceReads();
    const { blocked } = this;
    if (blocked !== undefined) {
      for (const joiner of this.joinSponsor.joiners) this.joinSponsor.drop(joiner, 'interruption', blocked);
    }
    if (blocked === this.#reportedBlocked) return;
    this.#reportedBlocked = blocked;
    this.#context.upcalls.changed();
  }

  advanceReads(): void {
    const { fence, liveness } = this.#context;
    // A wedged member may have agreed to a view that leaves it out, which no lease would tell it.
    if (fence.waiting) fence.advance(this.order, this.order.wedged ? -Infinity : liveness.leasedUntil);
  }

  /** `viewEnded` is whether the next view is known. */
  stop(viewEnded: boolean): void {
    this.order.stop(viewEnded);
    this.#flush.stop();
    this.#proposer.stop();
    this.decider.stop();
    for (const joiner of this.joinSponsor.joiners) this.joinSponsor.forget(joiner);
  }

  #reportSuspicions(again: boolean): void {
    const { liveness, tell } = this.#context;
    const orderLost = this.order.problem !== undefined;
    const slowDisk = this.#context.slowDisk() || undefined;
    if (liveness.allHealthy && !orderLost && !slowDisk && this.#reportedSuspicions === '') return;
    const { suspected, dead } = liveness;
    if (orderLost) suspected.push(this.#self);
    const summary =
      suspected.length + dead.length === 0 && !slowDisk ? '' : JSON.stringify([suspected, dead, slowDisk]);
    if (summary === this.#reportedSuspicions && !(again && summary !== '')) return;
    this.#reportedSuspicions = summary;
    const frame = { kind: 'suspicions', suspected, dead, slowDisk } as const;
    for (const { id } of liveness.others) if (liveness.connected(id)) tell(id, frame);
  }
}
