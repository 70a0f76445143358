import { TRANSIENT } from '../../orb/exceptions.js';
import type { Outcome } from '../../orb/group-services.js';
import { MiB } from '../../orb/limits.js';
import type { Cohort } from '../replica/cohort/cohort.js';
import type { Executor } from '../replica/executor.js';
import type { StateRecord } from '../replica/protocol.js';
import type { Owner, ReplicaSetting } from '../replica/replica-parts.js';
import { isCastOut } from '../sources/reflection.js';
import type { GroupMember, GroupView } from '../toolkit/adaptor.js';
import { lackOfQuorum } from '../toolkit/membership/quorum.js';
import { expulsionOf, motionOf } from './agenda.js';
import { mismatch } from './attributes.js';
import type { Mandate } from './mandate.js';
import { Outbox } from './outbox.js';
import { Petitions } from './petitions.js';
import { acts, BLANK, has, memberOf, seatOf, standing as wireStanding } from './protocol.js';
import type { Motion, Standing } from './protocol.js';
import { Responsiveness } from './responsiveness.js';
import { Sitting, type Effect } from './sitting.js';
import { Voter } from './voter.js';
import { outcomeOf } from './wording.js';

export interface CouncilSetting extends Pick<ReplicaSetting, 'environment' | 'group' | 'servant' | 'parse'> {
  readonly mandate: Mandate;
  readonly owner: Owner;
  readonly executor: Executor;
  readonly cohort: Cohort | undefined;
  /** Until when the servant was held up by the runtime's own work, or by another member's. */
  readonly excusedUntil: () => number;
  /** The servant has had an approved change of members or state value. */
  readonly revised: (standing: Standing) => void;
  /** Calls back once the data folder, if there is one, has all that has been delivered. */
  readonly whenSafe: (callback: () => void) => void;
}

const STEP_OVERHEAD_BYTES = 1024;
/** A proposal is decided without any servant, so a proposer that did not wait for its own could outrun them all. */
const HOLD_UNTOLD_BYTES = 256 * 1024;
const MAX_UNTOLD_BYTES = 64 * MiB;

/**
 * One replica's group services.
 *
 * Protocols advance on delivery, so a servant that is stuck holds up no time limit and not its own expulsion. The servant
 * hears of each step later, in order with its calls, and it is the standing as of there that goes with its state.
 *
 * In a target group, `reflect` brings in news of the source, and a leave or a failure waits for `release`.
 */
export class Council {
  /** As of the last delivery. Undefined until a joiner has the state. */
  latest: Standing | undefined;
  /** As of where the servant is. */
  reached: Standing;
  /** The upcall that the calls are waiting for. */
  awaiting: string | undefined;
  readonly #setting: CouncilSetting;
  readonly #outbox: Outbox;
  readonly #petitions: Petitions;
  readonly #voter: Voter;
  readonly #checks: Responsiveness | undefined;
  /** The steps that a joiner was given ahead of the state. */
  readonly #early: (() => void)[] = [];
  #untoldBytes = 0;
  #inquorate: string | undefined;
  #leave: (() => void) | undefined;
  #closed = false;

  constructor(setting: CouncilSetting) {
    const { environment, group, servant, parse, executor, owner, mandate } = setting;
    const { clock } = environment;
    const { rules } = mandate;
    const outbox = (this.#outbox = new Outbox((payload) => owner.endpoint().cast(payload, false)));
    this.#setting = setting;
    this.reached = mandate.legacy;
    this.#petitions = new Petitions(clock, outbox, parse);
    const self = (): string => this.self;
    this.#voter = new Voter({
      environment,
      group: group.name,
      servant,
      parse,
      self,
      post: (act) => outbox.post(act),
    });
    if (rules.responsivenessMs === undefined) return;
    this.#checks = new Responsiveness({
      clock,
      intervalMs: rules.responsivenessMs,
      servant,
      executor,
      excusedUntil: setting.excusedUntil,
      cutOff: () => owner.endpoint().blocked !== undefined,
      report: (trouble) => outbox.post({ kind: 'health', trouble: trouble === undefined ? [] : [trouble] }),
    });
  }

  get self(): string {
    return this.#setting.owner.endpoint().self.id;
  }

  /** Not while it catches up, or runs its log. */
  get seated(): boolean {
    return !this.#closed && has(this.latest?.present ?? [], this.self);
  }

  onView(view: GroupView): void {
    const { members } = view;
    // What is decided without a majority may be lost, so no proposer is told of it.
    this.#inquorate = lackOfQuorum(view);
    if (this.#inquorate !== undefined) this.#petitions.abandon(`the proposal is undecided, and ${this.#inquorate}`);
    this.latest ??= this.reached;
    this.#outbox.onView();
    this.#step(0, true, (sitting) => sitting.onView(members.map(seatOf)));
  }

  onCast(sender: string, ticket: number, payload: Uint8Array): void {
    // A copy, or the standing would keep a whole packet alive.
    const act = acts.decode(Buffer.from(payload));
    this.#step(payload.length, false, (sitting) => sitting.onAct(act, sender, ticket));
    if (sender !== this.self) return;
    this.#outbox.onDelivered(ticket);
    if (act.kind === 'leaving') void Promise.resolve().then(this.#leave);
  }

  async propose(motion: Motion, timeoutMs: number): Promise<Outcome> {
    const trouble = this.seated
      ? (this.#setting.owner.endpoint().blocked ?? this.#inquorate)
      : 'it is out of its group';
    if (trouble !== undefined) throw new TRANSIENT(`this member can propose nothing now: ${trouble}`);
    return this.#petitions.propose(motion, timeoutMs);
  }

  /** Any number of members may bring the same event. Of those of one kind that wait, only the latest runs. */
  reflect(serial: number, motion: Motion, releases: number): void {
    if (this.seated && serial > (this.latest?.serial ?? 0))
      this.#outbox.post({ kind: 'event', serial, motion, releases });
  }

  /** Lets a protocol that is held begin. A new view needs it said again. */
  release(protocol: number): void {
    if (this.seated) this.#outbox.post({ kind: 'due', protocol, phase: 0 });
  }

  /** Once `$admit` has had its say. Resolves with the reason to deny the joiner, if there is one. */
  async admit(
    joiner: Omit<GroupMember, 'since'>,
    over: AbortSignal,
    granted: Promise<string | undefined> | undefined,
  ): Promise<string | undefined> {
    const denial = await granted;
    if (denial !== undefined || over.aborted) return denial;
    return this.#petitions.sponsor(motionOf(this.#setting.mandate.rules, 'join', { subjects: [seatOf(joiner)] }), over);
  }

  /** A member that resumes the group from its folder has no sponsor to do this. */
  checkResumable(): void {
    const trouble = mismatch(this.#setting.mandate.stated, (this.latest ?? BLANK).attributes);
    if (trouble !== undefined && this.latest?.revision) throw new Error(trouble);
  }

  /** Calls `leave` once the others will know it from a failure. */
  retire(leave: () => void): void {
    this.#leave = leave;
    this.#outbox.post({ kind: 'leaving' });
  }

  close(reason: string): void {
    this.#closed = true;
    this.#voter.stop();
    this.#checks?.stop();
    this.#petitions.abandon(`this member was out of its group before the proposal was decided: ${reason}`);
  }

  save(): StateRecord {
    return { kind: 'services', standing: wireStanding.encode(this.reached) };
  }

  load(bytes: Uint8Array): void {
    this.latest = this.reached = wireStanding.decode(Buffer.from(bytes));
    for (const step of this.#early.splice(0)) step();
  }

  #step(size: number, newView: boolean, input: (sitting: Sitting) => void): void {
    const { mandate, executor, cohort } = this.#setting;
    const bytes = size + STEP_OVERHEAD_BYTES;
    const sitting = new Sitting(mandate.rules, BLANK);
    const take = (): void => {
      sitting.standing = this.latest ?? BLANK;
      input(sitting);
      this.latest = sitting.standing;
      if (this.seated) this.#act(sitting, newView);
    };
    if (this.latest) take();
    else this.#early.push(take);
    const passed = cohort?.fence();
    const run = async (): Promise<void> => {
      this.#addUntold(-bytes);
      for (const effect of sitting.effects) if (!executor.stopped) await this.#tell(effect);
      this.reached = sitting.standing;
      passed?.(sitting.effects.some(({ kind }) => kind === 'ended'));
      // Only now, since running a long log is not being unresponsive.
      if (this.seated && has(this.reached.present, this.self)) this.#checks?.start();
    };
    executor.push({ bytes, run });
    this.#addUntold(bytes);
  }

  #addUntold(bytes: number): void {
    const { owner } = this.#setting;
    this.#untoldBytes += bytes;
    this.#outbox.hold(this.#untoldBytes > HOLD_UNTOLD_BYTES);
    // The others' proposals do not wait for this servant, which may be stuck.
    if (this.#untoldBytes > MAX_UNTOLD_BYTES && !this.#closed)
      void Promise.resolve().then(() => owner.abort('excluded', "its servant is too far behind the group's protocols"));
  }

  /** What cannot wait for the servant. */
  #act({ standing, effects }: Sitting, newView: boolean): void {
    const { mandate, servant, whenSafe } = this.#setting;
    this.#voter.follow(standing, newView);
    mandate.onStanding(standing);
    mandate.tether?.onStanding(this, standing);
    for (const effect of effects) {
      if (effect.kind === 'announced') {
        const announcement = { kind: effect.what, members: effect.who.map(memberOf), reason: effect.reason };
        // Not in its turn: a standby's turn never comes while the member that it is about is a stuck coordinator.
        void Promise.resolve().then(() => mandate.upcall('$announce', () => servant.$announce?.(announcement)));
        continue;
      }
      const { mover, ticket } = effect.kind === 'refused' ? effect.item : effect.running.item;
      if (has(mover, this.self)) whenSafe(() => this.#petitions.settle(ticket, effect));
    }
    const own = standing.present.find(({ id }) => id === this.self);
    const expulsion = own && expulsionOf(standing, own);
    if (expulsion && !isCastOut(standing, this.self)) mandate.onExpelled(expulsion.reason);
  }

  async #tell(effect: Effect): Promise<void> {
    const { servant, parse, mandate } = this.#setting;
    if (effect.kind === 'staged') {
      if (effect.running.stage === 'voting') void this.#voter.ask(effect.running, effect.standing);
    } else if (effect.kind === 'ended') {
      const revised = effect.standing.revision !== this.reached.revision;
      this.reached = effect.standing;
      this.awaiting = '$outcome';
      await mandate.upcall('$outcome', () => servant.$outcome?.(outcomeOf(effect, parse)));
      this.awaiting = undefined;
      if (revised) this.#setting.revised(effect.standing);
    }
  }
}
