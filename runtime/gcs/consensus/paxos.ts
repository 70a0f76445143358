import { frames, kind, list, safeInt, type Decoded } from '../../../orb/wire/message.js';
import { fromWire, toWire, wireDecision, type Decision } from '../decision.js';
import type { Port } from '../port.js';
import { isQuorum, type Decider, type DeciderEvents, type Engine } from './engine.js';

export const paxosFrames = frames({
  prepare: kind(1, { ballot: [1, safeInt] }),
  /** `accepted` holds at most one decision. */
  promise: kind(2, { ballot: [1, safeInt], acceptedBallot: [2, safeInt], accepted: [3, list(wireDecision)] }),
  accept: kind(3, { ballot: [1, safeInt], decision: [2, wireDecision] }),
  accepted: kind(4, { ballot: [1, safeInt] }),
  outbid: kind(5, { ballot: [1, safeInt], promised: [2, safeInt] }),
});
type PaxosFrame = Decoded<typeof paxosFrames>;

interface PaxosRound {
  readonly ballot: number;
  readonly participants: readonly string[];
  phase: 'promise' | 'accepted';
  waitingFor: Set<string>;
  decision: Decision;
  /** The ballot under which a participant had already accepted `decision`; 0 if this member proposed the decision. */
  adoptedFrom: number;
}

/**
 * Single-decree Paxos among the members of the view. Both phases need every participant.
 *
 * Paxos is safe if any two sets of participants share a member. Each set is a majority of the view without the members
 * that its proposer has confirmed dead. If neither set contains a member that the other's proposer has confirmed dead,
 * both are majorities of one common set. Otherwise some member M flushed for one set, and died while its lease to the
 * other set's proposer P was running. M would have waited for that lease to end before flushing without P, so P is in
 * both sets.
 */
class Paxos implements Decider {
  readonly #port: Port;
  readonly #events: DeciderEvents;
  readonly #members: readonly string[];
  #promised = 0;
  #accepted: { readonly ballot: number; readonly decision: Decoded<typeof wireDecision> } | undefined;
  #highestSeen = 0;
  #round: PaxosRound | undefined;

  constructor(port: Port, events: DeciderEvents) {
    this.#port = port;
    this.#events = events;
    this.#members = port.view.members.map(({ id }) => id);
  }

  permits(participants: readonly string[], confirmedDead: readonly string[]): boolean {
    return isQuorum(this.#port, participants, confirmedDead);
  }

  propose(decision: Decision, participants: readonly string[]): void {
    // Ballots differ between members, and within a round the oldest member's is the highest.
    const size = this.#members.length;
    const round = Math.floor(Math.max(this.#highestSeen, this.#promised) / size) + 1;
    const ballot = round * size + (size - 1 - this.#members.indexOf(this.#port.self));
    this.#highestSeen = ballot;
    this.#round = {
      ballot,
      participants,
      phase: 'promise',
      waitingFor: new Set(participants),
      decision,
      adoptedFrom: 0,
    };
    this.#tell(participants, { kind: 'prepare', ballot });
  }

  receive(sender: string, bytes: Uint8Array): void {
    const frame = paxosFrames.decode(bytes);
    const { ballot } = frame;
    if (frame.kind === 'prepare' || frame.kind === 'accept') {
      if (ballot < this.#promised) return this.#tell([sender], { kind: 'outbid', ballot, promised: this.#promised });
      this.#promised = ballot;
      if (frame.kind === 'accept') {
        this.#accepted = frame;
        return this.#tell([sender], { kind: 'accepted', ballot });
      }
      const accepted = this.#accepted ? [this.#accepted.decision] : [];
      return this.#tell([sender], { kind: 'promise', ballot, acceptedBallot: this.#accepted?.ballot ?? 0, accepted });
    }

    const round = this.#round;
    if (round?.ballot !== ballot) return;
    if (frame.kind === 'outbid') {
      this.#highestSeen = Math.max(this.#highestSeen, frame.promised);
      this.#round = undefined;
      return this.#events.outbid(this.#members.at(-1 - (frame.promised % this.#members.length)) ?? sender);
    }
    if (frame.kind !== round.phase || !round.waitingFor.delete(sender)) return;
    if (frame.kind === 'promise' && frame.accepted[0] && frame.acceptedBallot > round.adoptedFrom) {
      round.decision = fromWire(frame.accepted[0]);
      round.adoptedFrom = frame.acceptedBallot;
    }
    if (round.waitingFor.size > 0) return;
    if (round.phase === 'accepted') return this.#events.decided(round.decision);
    round.phase = 'accepted';
    round.waitingFor = new Set(round.participants);
    this.#tell(round.participants, { kind: 'accept', ballot, decision: toWire(round.decision) });
  }

  stop(): void {
    this.#round = undefined;
  }

  #tell(receivers: readonly string[], frame: PaxosFrame): void {
    const bytes = paxosFrames.encode(frame);
    for (const receiver of receivers) this.#port.send(receiver, [bytes]);
  }
}

export const embeddedEngine: Engine = {
  name: 'the embedded engine',
  decider: (port, events) => new Paxos(port, events),
};
