import { TRANSIENT } from '../../../orb/exceptions.js';
import { MiB } from '../../../orb/limits.js';
import type { Outcome } from '../../../orb/object/group-services.js';
import { lackOfQuorum } from '../../gcs/quorum.js';
import type { GroupMember, GroupView } from '../../gcs/view.js';
import { attributeMismatch } from '../../policy/attributes.js';
import type { Executor } from '../../replica/executor.js';
import type { StateRecord } from '../../replica/protocol.js';
import type { Owner, ReplicaDeps } from '../../replica/replica-parts.js';
import type { Cohort } from '../cohort/cohort.js';
import { Outbox } from './outbox.js';
import { PendingProposals } from './pending-proposals.js';
import { expulsionOf, proposalOf } from './proposal-queue.js';
import {
  BLANK,
  commands,
  has,
  memberOf,
  participantOf,
  servicesState as wireServicesState,
  type Proposal,
  type ServicesState,
} from './protocol.js';
import { outcomeOf } from './public-types.js';
import { Responsiveness } from './responsiveness.js';
import type { ServicesMember } from './services-member.js';
import { isCastOut } from './source-updates.js';
import { Voter } from './voter.js';
import { VotingMachine, type VotingEffect } from './voting-machine.js';

export interface ServicesReplicaDeps extends Pick<ReplicaDeps, 'environment' | 'group' | 'servant' | 'parse'> {
  readonly servicesMember: ServicesMember;
  readonly owner: Owner;
  readonly executor: Executor;
  readonly cohort: Cohort | undefined;
  /** Until when the servant was held up by the runtime's own work, or by another member's. */
  readonly excusedUntil: () => number;
  /** The servant has had an approved change of members or state value. */
  readonly revised: (servicesState: ServicesState) => void;
  /** Calls back once the data folder, if there is one, has all that has been delivered. */
  readonly onSynced: (callback: () => void) => void;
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
export class ServicesReplica {
  /** As of the last delivery. Undefined until a joiner has the state. */
  latest: ServicesState | undefined;
  /** As of where the servant is. */
  reached: ServicesState;
  /** The upcall that the calls are waiting for. */
  awaiting: string | undefined;
  readonly #deps: ServicesReplicaDeps;
  readonly #outbox: Outbox;
  readonly #proposals: PendingProposals;
  readonly #voter: Voter;
  readonly #checks: Responsiveness | undefined;
  /** The steps that a joiner was given ahead of the state. */
  readonly #early: (() => void)[] = [];
  #untoldBytes = 0;
  #inquorate: string | undefined;
  #leave: (() => void) | undefined;
  #closed = false;

  constructor(deps: ServicesReplicaDeps) {
    const { environment, group, servant, parse, executor, owner, servicesMember } = deps;
    const { clock } = environment;
    const { rules } = servicesMember;
    const outbox = (this.#outbox = new Outbox((payload) => owner.endpoint().cast(payload, false)));
    this.#deps = deps;
    this.reached = servicesMember.carriedState;
    this.#proposals = new PendingProposals(clock, outbox, parse);
    const self = (): string => this.self;
    this.#voter = new Voter({
      environment,
      group: group.name,
      servant,
      parse,
      self,
      post: (command) => outbox.post(command),
    });
    if (rules.responsivenessMs === undefined) return;
    this.#checks = new Responsiveness({
      clock,
      intervalMs: rules.responsivenessMs,
      servant,
      executor,
      excusedUntil: deps.excusedUntil,
      cutOff: () => owner.endpoint().blocked !== undefined,
      report: (problem) => outbox.post({ kind: 'health', problem: problem === undefined ? [] : [problem] }),
    });
  }

  get self(): string {
    return this.#deps.owner.endpoint().self.id;
  }

  /** Not while it catches up, or runs its log. */
  get seated(): boolean {
    return !this.#closed && has(this.latest?.present ?? [], this.self);
  }

  onView(view: GroupView): void {
    const { members } = view;
    // What is decided without a majority may be lost, so no proposer is told of it.
    this.#inquorate = lackOfQuorum(view);
    if (this.#inquorate !== undefined) this.#proposals.abandon(`the proposal is undecided, and ${this.#inquorate}`);
    this.latest ??= this.reached;
    this.#outbox.onView();
    this.#step(0, true, (machine) => machine.onView(members.map(participantOf)));
  }

  onCast(sender: string, ticket: number, payload: Uint8Array): void {
    // A copy, or the standing would keep a whole packet alive.
    const command = commands.decode(Buffer.from(payload));
    this.#step(payload.length, false, (machine) => machine.onCommand(command, sender, ticket));
    if (sender !== this.self) return;
    this.#outbox.onDelivered(ticket);
    if (command.kind === 'leaving') void Promise.resolve().then(this.#leave);
  }

  async propose(proposal: Proposal, timeoutMs: number): Promise<Outcome> {
    const problem = this.seated ? (this.#deps.owner.endpoint().blocked ?? this.#inquorate) : 'it is out of its group';
    if (problem !== undefined) throw new TRANSIENT(`this member can propose nothing now: ${problem}`);
    return this.#proposals.propose(proposal, timeoutMs);
  }

  /** Any number of members may bring the same event. Of those of one kind that wait, only the latest runs. */
  reflect(serial: number, proposal: Proposal, releases: number): void {
    if (this.seated && serial > (this.latest?.serial ?? 0))
      this.#outbox.post({ kind: 'event', serial, proposal, releases });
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
    return this.#proposals.sponsor(
      proposalOf(this.#deps.servicesMember.rules, 'join', { subjects: [participantOf(joiner)] }),
      over,
    );
  }

  /** A member that resumes the group from its folder has no sponsor to do this. */
  checkResumable(): void {
    const problem = attributeMismatch(this.#deps.servicesMember.stated, (this.latest ?? BLANK).attributes);
    if (problem !== undefined && this.latest?.revision) throw new Error(problem);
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
    this.#proposals.abandon(`this member was out of its group before the proposal was decided: ${reason}`);
  }

  save(): StateRecord {
    return { kind: 'services', servicesState: wireServicesState.encode(this.reached) };
  }

  load(bytes: Uint8Array): void {
    this.latest = this.reached = wireServicesState.decode(Buffer.from(bytes));
    for (const step of this.#early.splice(0)) step();
  }

  #step(size: number, newView: boolean, input: (machine: VotingMachine) => void): void {
    const { servicesMember, executor, cohort } = this.#deps;
    const bytes = size + STEP_OVERHEAD_BYTES;
    const machine = new VotingMachine(servicesMember.rules, BLANK);
    const take = (): void => {
      machine.servicesState = this.latest ?? BLANK;
      input(machine);
      this.latest = machine.servicesState;
      if (this.seated) this.#command(machine, newView);
    };
    if (this.latest) take();
    else this.#early.push(take);
    const passed = cohort?.fence();
    const run = async (): Promise<void> => {
      this.#addUntold(-bytes);
      for (const effect of machine.effects) if (!executor.stopped) await this.#tell(effect);
      this.reached = machine.servicesState;
      passed?.(machine.effects.some(({ kind }) => kind === 'ended'));
      // Only now, since running a long log is not being unresponsive.
      if (this.seated && has(this.reached.present, this.self)) this.#checks?.start();
    };
    executor.push({ bytes, run });
    this.#addUntold(bytes);
  }

  #addUntold(bytes: number): void {
    const { owner } = this.#deps;
    this.#untoldBytes += bytes;
    this.#outbox.hold(this.#untoldBytes > HOLD_UNTOLD_BYTES);
    // The others' proposals do not wait for this servant, which may be stuck.
    if (this.#untoldBytes > MAX_UNTOLD_BYTES && !this.#closed)
      void Promise.resolve().then(() => owner.abort('excluded', "its servant is too far behind the group's protocols"));
  }

  /** What cannot wait for the servant. */
  #command({ servicesState, effects }: VotingMachine, newView: boolean): void {
    const { servicesMember, servant, onSynced } = this.#deps;
    this.#voter.follow(servicesState, newView);
    servicesMember.onState(servicesState);
    servicesMember.sourceDependency?.onState(this, servicesState);
    for (const effect of effects) {
      if (effect.kind === 'announced') {
        const announcement = { kind: effect.what, members: effect.who.map(memberOf), reason: effect.reason };
        // Not in its turn: a standby's turn never comes while the member that it is about is a stuck coordinator.
        void Promise.resolve().then(() => servicesMember.upcall('$announce', () => servant.$announce?.(announcement)));
        continue;
      }
      const { proposedBy, ticket } = effect.kind === 'refused' ? effect.item : effect.running.item;
      if (has(proposedBy, this.self)) onSynced(() => this.#proposals.settle(ticket, effect));
    }
    const own = servicesState.present.find(({ id }) => id === this.self);
    const expulsion = own && expulsionOf(servicesState, own);
    if (expulsion && !isCastOut(servicesState, this.self)) servicesMember.onExpelled(expulsion.reason);
  }

  async #tell(effect: VotingEffect): Promise<void> {
    const { servant, parse, servicesMember } = this.#deps;
    if (effect.kind === 'staged') {
      if (effect.running.stage === 'voting') void this.#voter.ask(effect.running, effect.servicesState);
    } else if (effect.kind === 'ended') {
      const revised = effect.servicesState.revision !== this.reached.revision;
      this.reached = effect.servicesState;
      this.awaiting = '$outcome';
      await servicesMember.upcall('$outcome', () => servant.$outcome?.(outcomeOf(effect, parse)));
      this.awaiting = undefined;
      if (revised) this.#deps.revised(effect.servicesState);
    }
  }
}
