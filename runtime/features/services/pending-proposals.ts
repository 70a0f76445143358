import { deferred, withTimeout, type Deferred } from '../../../orb/async/waiting.js';
import type { Clock } from '../../../orb/environment/environment.js';
import { BAD_PARAM, COLLISION, NO_RESOURCES, TIMEOUT, TRANSIENT } from '../../../orb/exceptions.js';
import type { Outcome } from '../../../orb/object/group-services.js';
import type { ReferenceParser } from '../../../orb/object/operation.js';
import { groupLabel } from '../../replica/call-frame.js';
import type { ReplicaHost } from '../../replica/extension.js';
import type { Outbox } from './outbox.js';
import { hasRoom, MAX_WAITING } from './proposal-queue.js';
import type { Proposal } from './protocol.js';
import { outcomeOf } from './public-types.js';
import type { VotingEffect } from './voting-machine.js';

const EXCEPTIONS = { collision: COLLISION, full: NO_RESOURCES, unfit: BAD_PARAM, out: TRANSIENT };

/** This member's undecided proposals, with the promises that wait for their outcomes. */
export class PendingProposals {
  readonly #clock: Clock;
  readonly #label: string;
  readonly #outbox: Outbox;
  readonly #parse: ReferenceParser;
  /** By ticket. */
  readonly #proposals = new Map<number, Deferred<Outcome>>();
  readonly #joins = new Map<number, Deferred<string | undefined>>();

  constructor({ environment, group, parse }: ReplicaHost, outbox: Outbox) {
    this.#clock = environment.clock;
    this.#label = groupLabel(group);
    this.#outbox = outbox;
    this.#parse = parse;
  }

  async propose(proposal: Proposal, timeoutMs: number): Promise<Outcome> {
    if (!hasRoom(this.#outbox.proposals, proposal.kind))
      throw new NO_RESOURCES(
        `${MAX_WAITING} proposals to ${this.#label} are not yet delivered; await some before making more`,
      );
    const [ticket, outcome] = [this.#outbox.post({ kind: 'propose', proposal }), deferred<Outcome>()];
    this.#proposals.set(ticket, outcome);
    try {
      return await withTimeout(this.#clock, timeoutMs, outcome.promise, () => {
        throw new TIMEOUT(
          `the ${proposal.kind} proposal to ${this.#label} was not decided in ${timeoutMs} ms`,
          'maybe',
        );
      });
    } finally {
      this.#proposals.delete(ticket);
    }
  }

  /**
   * Proposes a join. Resolves with the reason to deny it, if any. `over` fires when the join has completed or failed.
   */
  sponsor(proposal: Proposal, over: AbortSignal): Promise<string | undefined> {
    const [ticket, verdict] = [this.#outbox.post({ kind: 'propose', proposal }), deferred<string | undefined>()];
    this.#joins.set(ticket, verdict);
    over.addEventListener('abort', () => {
      this.#joins.delete(ticket);
      for (const { id } of proposal.subjects) this.#outbox.post({ kind: 'withdraw', joiner: id });
    });
    return verdict.promise;
  }

  /** Handles an effect of this member's proposal with that ticket. */
  settle(ticket: number, effect: VotingEffect): void {
    const [proposal, join] = [this.#proposals.get(ticket), this.#joins.get(ticket)];
    if (effect.kind === 'refused') {
      const { why, reason } = effect.refusal;
      proposal?.reject(new EXCEPTIONS[why](`${this.#label} refused the proposal: ${reason}`));
      join?.resolve(reason);
    } else if (effect.kind === 'ended' && (proposal ?? join)) {
      const outcome = outcomeOf(effect, this.#parse);
      proposal?.resolve(outcome);
      join?.resolve(`the group rejected it: ${outcome.reason ?? ''}`);
    } else if (effect.kind === 'staged' && effect.running.stage === 'entering') {
      join?.resolve(undefined);
    }
  }

  abandon(reason: string): void {
    const message = `the outcome of the proposal to ${this.#label} is unknown, because ${reason}`;
    for (const { reject } of this.#proposals.values()) reject(new TRANSIENT(message, 'maybe'));
  }
}
