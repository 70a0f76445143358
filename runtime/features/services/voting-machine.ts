import { APPROVE, CONTINUE, type Announcement } from '../../../orb/object/group-services.js';
import type { VotingRules } from '../../policy/services-policy.js';
import { expulsionOf, isAmong, nextItem, refusalToBegin, refusalToQueue, type Refusal } from './proposal-queue.js';
import {
  ATTRIBUTES_LABEL,
  has,
  incarnationOf,
  labelOf,
  type Command,
  type Ended,
  type QueuedProposal,
  type Running,
  type ServicesParticipant,
  type ServicesState,
} from './protocol.js';
import { expulsionText } from './public-types.js';
import { afterCastOut, afterSourceUpdate } from './source-updates.js';
import { tally } from './tally.js';

/** `staged`: a protocol has begun a phase, is held, or has allowed its joiner to receive the state. */
export type VotingEffect =
  | Ended
  | { readonly kind: 'staged'; readonly running: Running; readonly servicesState: ServicesState }
  | { readonly kind: 'refused'; readonly item: QueuedProposal; readonly refusal: Refusal }
  | {
      readonly kind: 'announced';
      readonly what: Announcement['kind'];
      readonly who: readonly ServicesParticipant[];
      readonly reason: string;
    };

const MAX_PHASES = 100;
const MAX_FAILED = 64;
const MAX_EXPELLED = 1024;

/**
 * The deterministic state machine of group services. Each instance handles one input.
 *
 * Guarantee: members that are given the same commands and views reach the same state, through the same effects.
 *
 * The machine reads no clock and calls no servant: a vote and the timeout of a phase are commands like any other. The
 * reasons in its outcomes and announcements reach every servant, so they must be the same in every release.
 */
export class VotingMachine {
  servicesState: ServicesState;
  readonly effects: VotingEffect[] = [];
  readonly #rules: VotingRules;

  constructor(rules: VotingRules, servicesState: ServicesState) {
    this.#rules = rules;
    this.servicesState = servicesState;
  }

  onView(present: readonly ServicesParticipant[]): void {
    const { revision, attributes, waiting, running } = this.servicesState;
    const [[bootstrapper], [current]] = [present, running];
    this.#set({
      present,
      attributes: revision === 0 && bootstrapper ? (labelOf(bootstrapper, ATTRIBUTES_LABEL) ?? attributes) : attributes,
      // A join does not outlast its view.
      waiting: waiting.filter(({ proposal }) => proposal.kind !== 'join'),
    });
    if (current?.item.proposal.kind === 'join') {
      const entered = current.item.proposal.subjects.every(({ id }) => has(present, id));
      this.#end(current, entered, entered ? undefined : 'the view changed before the joiner was in');
    } else if (current?.stage === 'voting') {
      this.#count(current, false);
    }
    this.#proceed();
  }

  onCommand(command: Command, sender: string, ticket: number): void {
    const { present, running, waiting, leaving, serial } = this.servicesState;
    const [from, [current]] = [present.find(({ id }) => id === sender), running];
    if (!from || expulsionOf(this.servicesState, from)) return;
    if (command.kind === 'propose') {
      const item = { proposal: command.proposal, proposedBy: [from], ticket };
      const refusal = refusalToQueue(this.servicesState, command.proposal);
      if (refusal) this.effects.push({ kind: 'refused', item, refusal });
      else this.#set({ waiting: [...waiting, item] });
    } else if (command.kind === 'event') {
      if (command.serial <= serial) return;
      this.#set(afterSourceUpdate(this.servicesState, command.serial, command.proposal));
      if (current?.id === command.releases && current.stage === 'held') this.#open(current);
    } else if (command.kind === 'withdraw') {
      const brings = ({ proposal }: QueuedProposal): boolean =>
        proposal.kind === 'join' && has(proposal.subjects, command.joiner);
      this.#set({ waiting: waiting.filter((item) => !brings(item)) });
      if (current && brings(current.item)) this.#end(current, false, 'the joiner did not get in');
    } else if (command.kind === 'leaving') {
      this.#set({ leaving: [...leaving, sender] });
    } else if (command.kind === 'health') {
      this.#onHealth(from, command.problem[0]);
    } else if (current?.id === command.protocol && current.phase === command.phase && current.stage !== 'entering') {
      if (current.stage === 'held') this.#open(current);
      else if (command.kind === 'due') this.#count(current, true);
      else this.#count({ ...current, votes: [...current.votes, { voter: from, castVote: command.castVote }] }, false);
    }
    this.#proceed();
  }

  #onHealth(member: ServicesParticipant, problem: string | undefined): void {
    const what = problem === undefined ? 'responsive' : 'unresponsive';
    this.effects.push({ kind: 'announced', what, who: [member], reason: problem ?? 'it passes its checks again' });
  }

  #proceed(): void {
    while (this.servicesState.running.length === 0) {
      const item = nextItem(this.#rules, this.servicesState);
      if (!item) return;
      this.#set({ waiting: this.servicesState.waiting.filter((each) => each !== item) });
      const refusal = refusalToBegin(this.servicesState, item);
      if (refusal) this.effects.push({ kind: 'refused', item, refusal });
      else this.#begin(item);
    }
  }

  #begin(item: QueuedProposal): void {
    const { kind, state, defaultVote } = item.proposal;
    const id = this.servicesState.protocols + 1;
    const running: Running = {
      id,
      item,
      stage: 'held',
      phase: 0,
      voters: [],
      votes: [],
      counted: [],
      state,
      defaultVote,
    };
    this.#set({ protocols: id });
    if (this.#rules.holds && (kind === 'leave' || kind === 'failure')) this.#stage(running);
    else this.#open(running);
  }

  #open(running: Running): void {
    const { members, present } = this.servicesState;
    const { voted, subjects } = running.item.proposal;
    const voters = members.filter((member) => has(present, member.id) && !isAmong(subjects, member));
    if (voted && voters.length > 0) this.#stage({ ...running, stage: 'voting', phase: 1, voters });
    else this.#approve(running);
  }

  #count(before: Running, due: boolean): void {
    const count = tally(before, this.servicesState.present, due);
    if (!count) return this.#set({ running: [before] });
    const { running, result } = count;
    const who = running.counted.flatMap(({ voter, castVote }) => (castVote.choice === 'late' ? voter : []));
    const reason = `no vote in phase ${running.phase} of protocol ${running.id}`;
    if (who.length > 0) this.effects.push({ kind: 'announced', what: 'late', who, reason });
    if (result === APPROVE) this.#approve(running);
    else if (result !== CONTINUE) this.#end(running, false);
    else if (running.phase < MAX_PHASES) this.#stage({ ...running, phase: running.phase + 1 });
    else this.#end(running, false, `it was still undecided after ${MAX_PHASES} phases`);
  }

  /** A join ends with the view that holds its joiner, so nothing that the joiner was judged on can change before that. */
  #approve(running: Running): void {
    const { kind, subjects } = running.item.proposal;
    const { present, members } = this.servicesState;
    const outside = subjects.some(({ id }) => !has(present, id));
    const anyLeft = members.some((member) => has(present, member.id) && !isAmong(subjects, member));
    if (kind === 'join' && outside) this.#stage({ ...running, stage: 'entering' });
    else if (kind === 'expel' && !anyLeft)
      this.#end(running, false, 'the others have gone, and it would leave no member');
    else this.#end(running, true);
  }

  #stage(running: Running): void {
    this.#set({ running: [running] });
    this.effects.push({ kind: 'staged', running, servicesState: this.servicesState });
  }

  #end(running: Running, approved: boolean, cause?: string): void {
    const { members, revision, leaving, failed, expelled } = this.servicesState;
    const { kind, subjects, attributes, message } = running.item.proposal;
    const others = (participants: readonly ServicesParticipant[]): ServicesParticipant[] =>
      participants.filter((participant) => !isAmong(subjects, participant));
    if (kind === 'leave' || kind === 'failure') {
      this.#set({ members: others(members), leaving: leaving.filter((id) => !has(subjects, id)) });
      if (kind === 'failure') this.#set({ failed: [...failed, ...subjects].slice(-MAX_FAILED) });
    } else if (kind === 'source') {
      this.#set(afterCastOut(this.servicesState, subjects));
    } else if (approved && kind === 'join') {
      this.#set({ members: [...members, ...subjects], failed: others(failed) });
    } else if (approved && kind === 'expel') {
      const anew = subjects.filter((participant) => !expulsionOf(this.servicesState, participant));
      const entries = anew.map((participant) => ({
        incarnation: incarnationOf(participant),
        reason: expulsionText(message[0]),
      }));
      this.#set({
        members: others(members),
        failed: others(failed),
        expelled: [...expelled, ...entries].slice(-MAX_EXPELLED),
      });
      this.#set({ leaving: leaving.filter((id) => has(this.servicesState.members, id)) });
    }
    const stated = approved && running.state.length > 0;
    if (stated) this.#set({ state: running.state });
    if (approved && attributes[0] !== undefined) this.#set({ attributes: attributes[0] });
    const revised = stated || members.length !== this.servicesState.members.length;
    this.#set({ running: [], revision: revised ? revision + 1 : revision });
    this.effects.push({ kind: 'ended', running, approved, cause, servicesState: this.servicesState });
  }

  #set(changes: Partial<ServicesState>): void {
    this.servicesState = { ...this.servicesState, ...changes };
  }
}
