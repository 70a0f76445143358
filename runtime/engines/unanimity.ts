import { frames, kind, type Decoded } from '../../orb/wire/message.js';
import { fromWire, successorOf, toWire, wireDecision, type Decision } from '../gcs/decision.js';
import type { Port } from '../gcs/port.js';

// A member of the first release ignores these frames when etcd or ZooKeeper decides its views.
const unanimityFrames = frames({
  query: kind(1, {}),
  supported: kind(2, {}),
  /** To the oldest member, from one that has flushed every member. */
  offer: kind(3, { decision: [1, wireDecision] }),
  /** From the oldest member, which only ever sends one decision in a view. */
  accept: kind(4, { decision: [1, wireDecision] }),
  accepted: kind(5, {}),
});

export interface UnanimityEvents {
  /** Whether every write of a decision that this member has sent to the engine is known to have had no effect. */
  noWritePending(): boolean;
  decided(decision: Decision): void;
  /** `supported` has become true. */
  changed(): void;
}

/**
 * Ends a view without etcd or ZooKeeper, if every member agrees.
 *
 * Only the members of a view write its successor to the engine. A member accepts a decision only if none of its own
 * writes can still take effect, and from then on it writes no other decision. Once all members have accepted, the
 * engine can therefore never hold a different decision. If some member does not accept, no harm is done: the accepted
 * decision follows a flush of every member, so the engine may still safely choose it.
 */
export class Unanimity {
  /** The only decision that this member may still write to the engine. */
  accepted: Decision | undefined;
  readonly #port: Port;
  readonly #events: UnanimityEvents;
  /** The other members that have not said that they take part. */
  readonly #unconfirmed: Set<string>;
  /** At the oldest member: the others that have not accepted. */
  readonly #undecided: Set<string>;

  constructor(port: Port, events: UnanimityEvents) {
    this.#port = port;
    this.#events = events;
    const others = port.view.members.map(({ id }) => id).filter((id) => id !== port.self);
    this.#unconfirmed = new Set(others);
    this.#undecided = new Set(others);
  }

  /** Whether every member takes part in this protocol. Each call asks the members that have not confirmed that. */
  supported(): boolean {
    for (const id of this.#unconfirmed) this.#send(id, { kind: 'query' });
    return this.#unconfirmed.size === 0;
  }

  /** Every member must have flushed for `proposal`. Frames may be lost, so offer it again until the view ends. */
  offer(proposal: Decision): void {
    const { view, self } = this.#port;
    // The engine's record of the view keeps its members from being collected as orphans, so a joiner must wait until
    // the engine records a view.
    const admits = proposal.view.members.some(({ id }) => view.members.every((member) => member.id !== id));
    const unchanged = { view: successorOf(view), reason: 'the engine did not record a joiner' };
    const decision = toWire(admits ? { ...proposal, ...unchanged } : proposal);
    this.#send(view.members[0]?.id ?? self, { kind: 'offer', decision });
  }

  receive(sender: string, bytes: Uint8Array): void {
    const frame = unanimityFrames.decode(bytes);
    switch (frame.kind) {
      case 'query':
        return this.#send(sender, { kind: 'supported' });
      case 'supported':
        if (this.#unconfirmed.delete(sender) && this.#unconfirmed.size === 0) this.#events.changed();
        return;
      case 'offer': {
        const decision = this.#accept(fromWire(frame.decision));
        if (decision) for (const id of this.#undecided) this.#send(id, { kind: 'accept', decision: toWire(decision) });
        return this.#decideIfAllAccepted();
      }
      case 'accept':
        if (this.#accept(fromWire(frame.decision))) this.#send(sender, { kind: 'accepted' });
        return;
      case 'accepted':
        this.#undecided.delete(sender);
        return this.#decideIfAllAccepted();
    }
  }

  #accept(decision: Decision): Decision | undefined {
    if (this.#events.noWritePending()) this.accepted ??= decision;
    return this.accepted;
  }

  #decideIfAllAccepted(): void {
    if (this.accepted && this.#undecided.size === 0) this.#events.decided(this.accepted);
  }

  #send(receiver: string, frame: Decoded<typeof unanimityFrames>): void {
    this.#port.send(receiver, [unanimityFrames.encode(frame)]);
  }
}
