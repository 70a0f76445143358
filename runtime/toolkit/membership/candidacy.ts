import { labelsToWire } from '../../../orb/labels.js';
import type { Ending, Profile, Upcalls } from '../adaptor.js';
import { LaneOrder } from '../order/lane-order.js';
import type { Order } from '../order/order.js';
import { TotalOrder } from '../order/total-order.js';
import type { Port } from '../port.js';
import { signatureOf, type Stack } from '../stack.js';
import { HEARTBEATS_TO_SUSPECT } from '../timing.js';
import { fromWire } from './decision.js';
import { donorFor } from './donor.js';
import type { MembershipFrame, Tell } from './protocol.js';
import type { Roster } from './roster.js';

export interface CandidacySetting {
  readonly sponsor: string;
  readonly profile: Profile;
  readonly stack: Stack;
  readonly roster: Roster;
  readonly upcalls: Upcalls;
  readonly tell: Tell;
  readonly orderPort: (view: Port['view']) => Port;
  readonly fail: (why: Ending['why'], reason: string) => void;
}

/** A joiner's side of joining: get in touch with every member, take the sponsor's feed, then ask to be let in. */
export class Candidacy {
  /** Set once the feed has begun. */
  order: Order | undefined;
  readonly sponsor: string;
  readonly #setting: CandidacySetting;
  #caughtUp = false;
  #unfitBeats = 0;
  #asked: MembershipFrame['kind'] | undefined;

  constructor(setting: CandidacySetting) {
    this.#setting = setting;
    this.sponsor = setting.sponsor;
  }

  get #donor(): string | undefined {
    return donorFor(this.#setting.profile.labels.zone, this.#setting.roster.others);
  }

  enter(): void {
    this.#caughtUp = true;
  }

  receive(sender: string, frame: MembershipFrame): void {
    const { upcalls, fail } = this.#setting;
    if (sender !== this.sponsor && !(frame.kind === 'refusal' && sender === this.#donor)) return;
    if (frame.kind === 'queued') return upcalls.queued();
    if (frame.kind === 'refusal') return fail('refused', frame.reason);
    if (frame.kind === 'interruption') return fail('interrupted', frame.reason);
    if (frame.kind !== 'feed' || this.order) return;
    const { view, cut } = fromWire(frame.decision);
    const Follower = this.#setting.stack.ordering === 'total' ? TotalOrder : LaneOrder;
    this.order = new Follower(this.#setting.orderPort(view), { position: cut, time: frame.time }, this.sponsor, {
      archive: upcalls.archive,
      deliver: (delivery) => upcalls.deliver(delivery),
      progressed: () => undefined,
      diverged: () => undefined,
    });
    upcalls.view(view);
  }

  onLinkBroke(member: string): void {
    const needed = member === this.sponsor || (member === this.#donor && !this.#caughtUp);
    if (needed && this.#asked) this.#setting.fail('interrupted', 'its link to the donor broke');
  }

  review(heartbeat: boolean): void {
    const { roster, tell, profile, stack, upcalls, fail } = this.#setting;
    const lost = [...roster.dead, ...roster.suspected];
    // Once it has asked to be let in, the next view may hold it, and only the sponsor's feed can say.
    const fatal = this.#asked === 'ready' ? lost.filter((id) => id === this.sponsor) : lost;
    if (fatal.length > 0) return fail('interrupted', roster.explain(fatal));
    if (!this.#asked && roster.unfit) {
      if (heartbeat && ++this.#unfitBeats > HEARTBEATS_TO_SUSPECT * 2)
        fail('interrupted', 'its links to all the members are too slow or lossy');
      return;
    }
    // With a lease from each member, it can reach them all, and can count out any that die just after it has joined.
    if (!roster.leased || (this.order && !this.#caughtUp)) return;
    // A joiner whose leases barely last would be left out again as late.
    if (!this.#asked && !roster.prompt) return;
    // A lease outlasts its link, and fragments that a donor sent into a broken one would never be missed.
    if (!this.order && !roster.connected(this.#donor ?? this.sponsor)) return;
    const frame: MembershipFrame = this.order
      ? { kind: 'ready' }
      : {
          kind: 'knock',
          attributes: profile.attributes,
          stack: signatureOf(stack),
          durable: upcalls.archive !== undefined,
          labels: labelsToWire(profile.labels),
        };
    if (heartbeat || this.#asked !== frame.kind) tell(this.sponsor, frame);
    this.#asked = frame.kind;
  }
}
