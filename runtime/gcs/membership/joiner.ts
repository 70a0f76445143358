import { labelsToWire } from '../../../orb/object/labels.js';
import { fromWire } from '../decision.js';
import { donorFor } from '../donor.js';
import type { Ending, Upcalls } from '../endpoint.js';
import type { Order } from '../order/order.js';
import type { Port } from '../port.js';
import { HEARTBEATS_TO_SUSPECT } from '../timing.js';
import type { GroupView, MemberProfile } from '../view.js';
import type { MemberLiveness } from './member-liveness.js';
import type { MembershipFrame, Tell } from './protocol.js';
import { signatureOf, type Stack } from './stack.js';

export interface JoinerDeps {
  readonly sponsor: string;
  readonly profile: MemberProfile;
  readonly stack: Stack;
  readonly liveness: MemberLiveness;
  readonly upcalls: Upcalls;
  readonly tell: Tell;
  readonly portOf: (view: GroupView, portId: number) => Port;
  readonly fail: (why: Ending['why'], reason: string) => void;
}

/**
 * The joiner's part of a join: connect to every member, follow the casts that the sponsor forwards, and then ask to
 * enter the view.
 */
export class Joiner {
  readonly phase = 'joining';
  /** Set once the sponsor has started to forward casts. */
  order: Order | undefined;
  readonly sponsor: string;
  readonly #deps: JoinerDeps;
  #caughtUp = false;
  #unfitBeats = 0;
  #lastRequest: MembershipFrame['kind'] | undefined;

  constructor(deps: JoinerDeps) {
    this.#deps = deps;
    this.sponsor = deps.sponsor;
  }

  get #donor(): string | undefined {
    return donorFor(this.#deps.profile.labels.zone, this.#deps.liveness.others);
  }

  enter(): void {
    this.#caughtUp = true;
  }

  receive(sender: string, frame: MembershipFrame): void {
    const { upcalls, fail } = this.#deps;
    if (sender !== this.sponsor && !(frame.kind === 'refusal' && sender === this.#donor)) return;
    if (frame.kind === 'queued') return upcalls.joinQueued();
    if (frame.kind === 'refusal') return fail('refused', frame.reason);
    if (frame.kind === 'interruption') return fail('interrupted', frame.reason);
    if (frame.kind !== 'forwarding' || this.order) return;
    const { view, cut } = fromWire(frame.decision);
    this.order = this.#deps.stack.order({
      portOf: (portId) => this.#deps.portOf(view, portId),
      start: { position: cut, time: frame.time },
      sponsor: this.sponsor,
      wal: upcalls.wal,
      events: {
        deliver: (delivery) => upcalls.deliver(delivery),
        progressed: () => undefined,
        diverged: () => undefined,
        changed: () => undefined,
      },
    });
    upcalls.view(view);
  }

  onLinkBroke(member: string): void {
    const needed = member === this.sponsor || (member === this.#donor && !this.#caughtUp);
    if (needed && this.#lastRequest) this.#deps.fail('interrupted', 'its link to the sponsor or the donor broke');
  }

  review(heartbeat: boolean): void {
    const { liveness, tell, profile, stack, upcalls, fail } = this.#deps;
    const lost = [...liveness.dead, ...liveness.suspected];
    // After `ready`, the next view may contain the joiner, and only the sponsor can tell the joiner so.
    const fatal = this.#lastRequest === 'ready' ? lost.filter((id) => id === this.sponsor) : lost;
    if (fatal.length > 0) return fail('interrupted', liveness.explain(fatal));
    if (!this.#lastRequest && liveness.unfit) {
      if (heartbeat && ++this.#unfitBeats > HEARTBEATS_TO_SUSPECT * 2)
        fail('interrupted', 'its links to all the members are too slow or lossy');
      return;
    }
    // With a lease from each member, the joiner can reach them all, and can confirm the death of any that dies just
    // after the join.
    if (!liveness.leased || (this.order && !this.#caughtUp)) return;
    // A joiner whose leases arrive only just in time would be excluded again as slow.
    if (!this.#lastRequest && !liveness.prompt) return;
    // A lease outlasts its link, and nothing would detect the loss of state that a donor sent over a broken link.
    if (!this.order && !liveness.connected(this.#donor ?? this.sponsor)) return;
    const frame: MembershipFrame = this.order
      ? { kind: 'ready' }
      : {
          kind: 'joinRequest',
          schema: profile.schema,
          stack: signatureOf(stack),
          durable: upcalls.wal !== undefined,
          labels: labelsToWire(profile.labels),
        };
    if (heartbeat || this.#lastRequest !== frame.kind) tell(this.sponsor, frame);
    this.#lastRequest = frame.kind;
  }
}
