import type { Upcalls } from '../adaptor.js';
import type { Decider, Engine } from '../engines/engine.js';
import type { ReadFence } from '../order/read-fence.js';
import { TotalOrder, type Mark } from '../order/total-order.js';
import type { Peer } from '../peers/peer.js';
import type { Switchboard } from '../peers/switchboard.js';
import { Layer, type Port } from '../port.js';
import type { Decision } from './decision.js';
import { Flush } from './flush.js';
import { Proposer } from './proposer.js';
import type { MembershipFrame, Tell } from './protocol.js';
import type { Roster } from './roster.js';
import { Sponsorship } from './sponsorship.js';

/** What a member keeps from view to view. */
export interface Standing {
  readonly switchboard: Switchboard;
  readonly engine: Engine;
  readonly roster: Roster;
  readonly fence: ReadFence;
  readonly upcalls: Upcalls;
  readonly tell: Tell;
  readonly leaving: () => boolean;
  readonly decided: (decision: Decision) => void;
}

/** One member's stack of layers for one view. */
export class Tenure {
  readonly order: TotalOrder;
  readonly decider: Decider;
  readonly sponsorship: Sponsorship;
  readonly #standing: Standing;
  readonly #flush: Flush;
  readonly #proposer: Proposer;
  #toldSuspicions = '';

  constructor(standing: Standing, portOf: (layer: number) => Port, start: Mark) {
    const { switchboard, engine, roster, upcalls, tell } = standing;
    const port = portOf(Layer.membership);
    this.#standing = standing;
    this.order = new TotalOrder(portOf(Layer.order), start, undefined, {
      deliver: (delivery) => upcalls.deliver(delivery),
      progressed: () => {
        this.advanceReads();
        upcalls.changed();
      },
    });
    this.decider = engine.decider(portOf(Layer.engine), {
      decided: standing.decided,
      outbid: (rival) => this.#proposer.onOutbid(rival),
    });
    this.sponsorship = new Sponsorship(switchboard, port, this.order, tell, upcalls);
    this.#flush = new Flush(switchboard.environment.clock, roster, this.order, tell);
    this.#proposer = new Proposer(port, roster, this.decider, tell, () => ({
      leaving: standing.leaving(),
      joiner: this.sponsorship.ready,
      wedged: this.#flush.wedged,
    }));
  }

  get blocked(): string | undefined {
    return this.#proposer.blocked;
  }

  shuns(member: string): boolean {
    return this.#flush.shuns(member);
  }

  receive(sender: string, frame: MembershipFrame, from: Peer | undefined, isMember: boolean): void {
    const { roster } = this.#standing;
    if (frame.kind === 'knock' && from) return this.sponsorship.onKnock(sender, frame.attributes, from);
    if (frame.kind === 'ready') return this.sponsorship.onReady(sender);
    if (!isMember) return;
    if (frame.kind === 'flushed') return this.#proposer.onFlushed(sender, frame.attempt, frame.held);
    if (frame.kind !== 'flush' && frame.kind !== 'suspicions') return;
    for (const member of frame.dead) roster.onDeath(member, 'another member has proof');
    if (frame.kind === 'suspicions') return roster.onSuspicions(sender, frame.suspected);
    this.#proposer.yieldTo(sender);
    this.#flush.onFlush(sender, frame);
  }

  onLinkBroke(member: string): void {
    this.#proposer.onLinkBroke(member);
  }

  /** Acts on whatever has changed. On a heartbeat it also repeats what may have been lost. */
  review(heartbeat: boolean): void {
    const before = this.blocked;
    this.#tellSuspicions(heartbeat);
    this.#proposer.review();
    this.advanceReads();
    const { blocked } = this;
    if (blocked !== undefined) {
      for (const joiner of this.sponsorship.joiners) this.sponsorship.drop(joiner, 'interruption', blocked);
    }
    if (blocked !== before) this.#standing.upcalls.changed();
  }

  advanceReads(): void {
    const { fence, roster } = this.#standing;
    // A wedged member may have agreed to a view that leaves it out, which no lease would tell it.
    if (fence.waiting) fence.advance(this.order, !this.#flush.wedged && roster.leased);
  }

  stop(): void {
    this.order.wedge();
    this.#flush.stop();
    this.#proposer.stop();
    this.decider.stop();
    for (const joiner of this.sponsorship.joiners) this.sponsorship.forget(joiner);
  }

  #tellSuspicions(again: boolean): void {
    const { roster, tell } = this.#standing;
    if (roster.calm && this.#toldSuspicions === '') return;
    const { suspected, dead } = roster;
    const summary = suspected.length + dead.length === 0 ? '' : `${suspected.join()};${dead.join()}`;
    if (summary === this.#toldSuspicions && !(again && summary !== '')) return;
    this.#toldSuspicions = summary;
    for (const { id } of roster.others) if (roster.connected(id)) tell(id, { kind: 'suspicions', suspected, dead });
  }
}
