import { APPROVE, CONTINUE, type Announcement } from '../../orb/group-services.js';
import { afterCastOut, afterNews } from '../sources/reflection.js';
import { expulsionOf, isAmong, nextItem, refusalToBegin, refusalToQueue, type Refusal } from './agenda.js';
import { ATTRIBUTES_LABEL, has, labelOf, stayOf } from './protocol.js';
import type { Act, Item, Running, Seat, Standing } from './protocol.js';
import type { Rules } from './rules.js';
import { tally } from './tally.js';
import { expulsionText } from './wording.js';

export interface Ended {
  readonly kind: 'ended';
  readonly running: Running;
  readonly approved: boolean;
  /** Why it was rejected, if that was not by a vote. */
  readonly cause?: string | undefined;
  readonly standing: Standing;
}

/** `staged`: a protocol has begun a phase, is held, or has let its joiner take the state. */
export type Effect =
  | Ended
  | { readonly kind: 'staged'; readonly running: Running; readonly standing: Standing }
  | { readonly kind: 'refused'; readonly item: Item; readonly refusal: Refusal }
  | {
      readonly kind: 'announced';
      readonly what: Announcement['kind'];
      readonly who: readonly Seat[];
      readonly reason: string;
    };

const MAX_PHASES = 100;
const MAX_FAILED = 64;
const MAX_EXPELLED = 1024;

/**
 * Guarantee: members that are given the same acts and views come to the same standing, through the same effects.
 *
 * It reads no clock and asks no servant: a vote and the end of a phase's time are acts like any other. One sitting
 * takes one input.
 */
export class Sitting {
  standing: Standing;
  readonly effects: Effect[] = [];
  readonly #rules: Rules;

  constructor(rules: Rules, standing: Standing) {
    this.#rules = rules;
    this.standing = standing;
  }

  onView(present: readonly Seat[]): void {
    const { revision, attributes, waiting, running } = this.standing;
    const [[founder], [current]] = [present, running];
    this.#set({
      present,
      attributes: revision === 0 && founder ? (labelOf(founder, ATTRIBUTES_LABEL) ?? attributes) : attributes,
      // A join lives within one view.
      waiting: waiting.filter(({ motion }) => motion.kind !== 'join'),
    });
    if (current?.item.motion.kind === 'join') {
      const entered = current.item.motion.subjects.every(({ id }) => has(present, id));
      this.#end(current, entered, entered ? undefined : 'the view changed before the joiner was in');
    } else if (current?.stage === 'voting') {
      this.#count(current, false);
    }
    this.#proceed();
  }

  onAct(act: Act, sender: string, ticket: number): void {
    const { present, running, waiting, leaving, serial } = this.standing;
    const [from, [current]] = [present.find(({ id }) => id === sender), running];
    if (!from || expulsionOf(this.standing, from)) return;
    if (act.kind === 'move') {
      const item = { motion: act.motion, mover: [from], ticket };
      const refusal = refusalToQueue(this.standing, act.motion);
      if (refusal) this.effects.push({ kind: 'refused', item, refusal });
      else this.#set({ waiting: [...waiting, item] });
    } else if (act.kind === 'event') {
      if (act.serial <= serial) return;
      this.#set(afterNews(this.standing, act.serial, act.motion));
      if (current?.id === act.releases && current.stage === 'held') this.#open(current);
    } else if (act.kind === 'withdraw') {
      const brings = ({ motion }: Item): boolean => motion.kind === 'join' && has(motion.subjects, act.joiner);
      this.#set({ waiting: waiting.filter((item) => !brings(item)) });
      if (current && brings(current.item)) this.#end(current, false, 'the joiner did not get in');
    } else if (act.kind === 'leaving') {
      this.#set({ leaving: [...leaving, sender] });
    } else if (act.kind === 'health') {
      this.#onHealth(from, act.trouble[0]);
    } else if (current?.id === act.protocol && current.phase === act.phase && current.stage !== 'entering') {
      if (current.stage === 'held') this.#open(current);
      else if (act.kind === 'due') this.#count(current, true);
      else this.#count({ ...current, papers: [...current.papers, { voter: from, answer: act.answer }] }, false);
    }
    this.#proceed();
  }

  #onHealth(member: Seat, trouble: string | undefined): void {
    const what = trouble === undefined ? 'responsive' : 'unresponsive';
    this.effects.push({ kind: 'announced', what, who: [member], reason: trouble ?? 'it passes its checks again' });
  }

  #proceed(): void {
    while (this.standing.running.length === 0) {
      const item = nextItem(this.#rules, this.standing);
      if (!item) return;
      this.#set({ waiting: this.standing.waiting.filter((each) => each !== item) });
      const refusal = refusalToBegin(this.standing, item);
      if (refusal) this.effects.push({ kind: 'refused', item, refusal });
      else this.#begin(item);
    }
  }

  #begin(item: Item): void {
    const { kind, state, defaultVote } = item.motion;
    const id = this.standing.protocols + 1;
    const running: Running = {
      id,
      item,
      stage: 'held',
      phase: 0,
      voters: [],
      papers: [],
      counted: [],
      state,
      defaultVote,
    };
    this.#set({ protocols: id });
    if (this.#rules.holds && (kind === 'leave' || kind === 'failure')) this.#stage(running);
    else this.#open(running);
  }

  #open(running: Running): void {
    const { members, present } = this.standing;
    const { voted, subjects } = running.item.motion;
    const voters = members.filter((member) => has(present, member.id) && !isAmong(subjects, member));
    if (voted && voters.length > 0) this.#stage({ ...running, stage: 'voting', phase: 1, voters });
    else this.#approve(running);
  }

  #count(before: Running, due: boolean): void {
    const count = tally(before, this.standing.present, due);
    if (!count) return this.#set({ running: [before] });
    const { running, result } = count;
    const who = running.counted.flatMap(({ voter, answer }) => (answer.choice === 'late' ? voter : []));
    const reason = `no vote in phase ${running.phase} of protocol ${running.id}`;
    if (who.length > 0) this.effects.push({ kind: 'announced', what: 'late', who, reason });
    if (result === APPROVE) this.#approve(running);
    else if (result !== CONTINUE) this.#end(running, false);
    else if (running.phase < MAX_PHASES) this.#stage({ ...running, phase: running.phase + 1 });
    else this.#end(running, false, `it was still undecided after ${MAX_PHASES} phases`);
  }

  /** A join ends with the view that holds its joiner, so nothing that the joiner was judged on can change before that. */
  #approve(running: Running): void {
    const { kind, subjects } = running.item.motion;
    const { present, members } = this.standing;
    const outside = subjects.some(({ id }) => !has(present, id));
    const anyLeft = members.some((member) => has(present, member.id) && !isAmong(subjects, member));
    if (kind === 'join' && outside) this.#stage({ ...running, stage: 'entering' });
    else if (kind === 'expel' && !anyLeft)
      this.#end(running, false, 'the others have gone, and it would leave no member');
    else this.#end(running, true);
  }

  #stage(running: Running): void {
    this.#set({ running: [running] });
    this.effects.push({ kind: 'staged', running, standing: this.standing });
  }

  #end(running: Running, approved: boolean, cause?: string): void {
    const { members, revision, leaving, failed, expelled } = this.standing;
    const { kind, subjects, attributes, message } = running.item.motion;
    const others = (seats: readonly Seat[]): Seat[] => seats.filter((seat) => !isAmong(subjects, seat));
    if (kind === 'leave' || kind === 'failure') {
      this.#set({ members: others(members), leaving: leaving.filter((id) => !has(subjects, id)) });
      if (kind === 'failure') this.#set({ failed: [...failed, ...subjects].slice(-MAX_FAILED) });
    } else if (kind === 'source') {
      this.#set(afterCastOut(this.standing, subjects));
    } else if (approved && kind === 'join') {
      this.#set({ members: [...members, ...subjects], failed: others(failed) });
    } else if (approved && kind === 'expel') {
      const anew = subjects.filter((seat) => !expulsionOf(this.standing, seat));
      const barred = anew.map((seat) => ({ stay: stayOf(seat), reason: expulsionText(message[0]) }));
      this.#set({
        members: others(members),
        failed: others(failed),
        expelled: [...expelled, ...barred].slice(-MAX_EXPELLED),
      });
      this.#set({ leaving: leaving.filter((id) => has(this.standing.members, id)) });
    }
    const stated = approved && running.state.length > 0;
    if (stated) this.#set({ state: running.state });
    if (approved && attributes[0] !== undefined) this.#set({ attributes: attributes[0] });
    const revised = stated || members.length !== this.standing.members.length;
    this.#set({ running: [], revision: revised ? revision + 1 : revision });
    this.effects.push({ kind: 'ended', running, approved, cause, standing: this.standing });
  }

  #set(changes: Partial<Standing>): void {
    this.standing = { ...this.standing, ...changes };
  }
}
