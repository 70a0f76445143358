import type { GroupView, Ordering, Upcalls } from '../adaptor.js';
import type { Decider } from '../engines/engine.js';
import { LaneOrder } from '../order/lane-order.js';
import type { Mark, Order, OrderEvents } from '../order/order.js';
import type { ReadFence } from '../order/read-fence.js';
import type { Sequencer } from '../order/sequencer.js';
import { TotalOrder } from '../order/total-order.js';
import type { Peer } from '../peers/peer.js';
import type { Switchboard } from '../peers/switchboard.js';
import { Layer, type Port } from '../port.js';
import { signatureOf, type Stack } from '../stack.js';
import type { Decision } from './decision.js';
import { Flush } from './flush.js';
import { Proposer } from './proposer.js';
import type { MembershipFrame, Tell } from './protocol.js';
import type { Roster } from './roster.js';
import { Sponsorship } from './sponsorship.js';

/** What a member keeps from view to view. */
export interface Standing {
  readonly switchboard: Switchboard;
  readonly stack: Stack;
  readonly roster: Roster;
  readonly fence: ReadFence;
  readonly upcalls: Upcalls;
  readonly tell: Tell;
  readonly leaving: () => boolean;
  readonly forGood: () => boolean;
  readonly rescuedAfter: () => number | undefined;
  readonly slowDisk: () => boolean;
  readonly struck: () => readonly string[];
  readonly decided: (decision: Decision) => void;
}

/** One member's stack of layers for one view. */
export class Tenure {
  readonly view: GroupView;
  readonly order: Order;
  readonly sequencer: Sequencer;
  readonly decider: Decider;
  readonly sponsorship: Sponsorship;
  readonly #standing: Standing;
  readonly #self: string;
  readonly #flush: Flush;
  readonly #proposer: Proposer;
  #toldSuspicions = '';
  #toldBlocked: string | undefined;

  constructor(standing: Standing, portOf: (layer: number) => Port, start: Mark) {
    const { switchboard, stack, roster, upcalls, tell } = standing;
    const port = portOf(Layer.membership);
    this.view = port.view;
    this.#standing = standing;
    const events: OrderEvents = {
      archive: upcalls.archive,
      deliver: (delivery) => upcalls.deliver(delivery),
      progressed: () => {
        this.sequencer.onStable?.(this.order.delivered.position);
        this.advanceReads();
        upcalls.changed();
      },
      diverged: (member) => this.onLinkBroke(member),
    };
    if (stack.ordering === 'total') {
      const order = (this.order = new TotalOrder(portOf(Layer.order), start, undefined, events));
      this.sequencer = stack.sequencer(portOf(Layer.sequencer), {
        announce: (sender, payload, lazy, spread) => order.announce(sender, payload, lazy, spread),
        accept: (cast) => order.accept(cast),
        append: (sender, payload, time) => order.append(sender, payload, time),
        changed: () => this.review(false),
      });
    } else {
      const order = (this.order = new LaneOrder(portOf(Layer.order), start, undefined, events));
      this.sequencer = { submit: (payload, lazy, ordering) => order.submit(payload, lazy, ordering) };
    }
    this.decider = stack.engine.decider(portOf(Layer.engine), {
      decided: standing.decided,
      refused: (reason) => {
        for (const joiner of this.sponsorship.joiners) this.sponsorship.drop(joiner, 'refusal', reason);
      },
      outbid: (rival) => this.#proposer.onOutbid(rival),
      changed: () => this.review(false),
    });
    this.#self = port.self;
    this.sponsorship = new Sponsorship(switchboard, port, this.order, tell, upcalls);
    this.#flush = new Flush(switchboard.environment.clock, roster, this.order, tell);
    this.#proposer = new Proposer(port, roster, this.decider, tell, () => ({
      leaving: standing.leaving(),
      forGood: standing.forGood(),
      joiner: this.sponsorship.ready,
      struck: standing.struck(),
      renewal: this.sequencer.nearlyFull === true,
      rescuedAfter: standing.rescuedAfter(),
      stored: this.order.inEffect,
      wedged: this.order.wedged,
      deaf: this.sequencer.trouble !== undefined,
    }));
  }

  get blocked(): string | undefined {
    return this.sequencer.trouble ?? this.#proposer.blocked;
  }

  cast(payload: Uint8Array, lazy: boolean, ordering: Ordering): void {
    if (this.order.wedged) return;
    this.order.window.add(payload);
    this.sequencer.submit(payload, lazy, ordering);
  }

  shuns(member: string): boolean {
    return this.#flush.shuns(member);
  }

  receive(sender: string, frame: MembershipFrame, from: Peer | undefined, isMember: boolean): void {
    const { roster, stack, tell } = this.#standing;
    if (frame.kind === 'knock' && from) {
      const own = signatureOf(stack);
      if (frame.stack === own) return this.sponsorship.onKnock(sender, frame, from);
      return tell(sender, { kind: 'refusal', reason: `the group uses ${own}, and this process ${frame.stack}` });
    }
    if (frame.kind === 'ready') return this.sponsorship.onReady(sender, () => this.review(false));
    if (!isMember) return;
    if (frame.kind === 'flushed') return this.#proposer.onFlushed(sender, frame.attempt, frame);
    if (frame.kind !== 'flush' && frame.kind !== 'suspicions') return;
    for (const member of frame.dead) roster.onDeath(member, 'another member has proof');
    if (frame.kind === 'suspicions') return roster.onSuspicions(sender, frame.suspected, frame.slowDisk ?? false);
    this.#proposer.yieldTo(sender);
    this.#flush.onFlush(sender, frame);
  }

  onLinkBroke(member: string): void {
    this.#proposer.onLinkBroke(member);
  }

  /** Acts on whatever has changed. On a heartbeat it also repeats what may have been lost. */
  review(heartbeat: boolean): void {
    this.#tellSuspicions(heartbeat);
    this.#proposer.review();
    this.advanceReads();
    const { blocked } = this;
    if (blocked !== undefined) {
      for (const joiner of this.sponsorship.joiners) this.sponsorship.drop(joiner, 'interruption', blocked);
    }
    if (blocked === this.#toldBlocked) return;
    this.#toldBlocked = blocked;
    this.#standing.upcalls.changed();
  }

  advanceReads(): void {
    const { fence, roster } = this.#standing;
    // A wedged member may have agreed to a view that leaves it out, which no lease would tell it.
    if (fence.waiting) fence.advance(this.order, this.order.wedged ? -Infinity : roster.leasedUntil);
  }

  /** `over` is whether the next view is known. */
  stop(over: boolean): void {
    this.order.wedge();
    this.sequencer.stop?.(over);
    this.#flush.stop();
    this.#proposer.stop();
    this.decider.stop();
    for (const joiner of this.sponsorship.joiners) this.sponsorship.forget(joiner);
  }

  #tellSuspicions(again: boolean): void {
    const { roster, tell } = this.#standing;
    const deaf = this.sequencer.trouble !== undefined;
    const slowDisk = this.#standing.slowDisk() || undefined;
    if (roster.calm && !deaf && !slowDisk && this.#toldSuspicions === '') return;
    const { suspected, dead } = roster;
    if (deaf) suspected.push(this.#self);
    const summary =
      suspected.length + dead.length === 0 && !slowDisk ? '' : JSON.stringify([suspected, dead, slowDisk]);
    if (summary === this.#toldSuspicions && !(again && summary !== '')) return;
    this.#toldSuspicions = summary;
    const frame = { kind: 'suspicions', suspected, dead, slowDisk } as const;
    for (const { id } of roster.others) if (roster.connected(id)) tell(id, frame);
  }
}
