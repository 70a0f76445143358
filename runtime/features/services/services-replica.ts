import { TRANSIENT } from '../../../orb/exceptions.js';
import { MiB } from '../../../orb/limits.js';
import type { Outcome } from '../../../orb/object/group-services.js';
import { payloadOf } from '../../../orb/wire/message.js';
import { lackOfQuorum } from '../../gcs/quorum.js';
import type { GroupMember, GroupView } from '../../gcs/view.js';
import { attributeMismatch } from '../../policy/attributes.js';
import type { VotingRules } from '../../policy/services-policy.js';
import { groupLabel } from '../../replica/call-frame.js';
import type { CastHandlers, RecordHandlers, ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import type { StateRecord } from '../../replica/protocol.js';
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
import { isCastOut } from './source-updates.js';
import { Voter } from './voter.js';
import { VotingMachine, type VotingEffect } from './voting-machine.js';

/** The part of group services that outlives a replica: see `ServicesMember`. */
export interface ServicesOwner {
  readonly rules: VotingRules;
  /** The state that the servant would bootstrap the group with. */
  readonly carriedState: ServicesState;
  /** The attributes that the servant requires of the group, as JSON. */
  readonly stated: string;
  /** On each step of the protocols, while the replica is a member. */
  onState(state: ServicesState): void;
  onExpelled(storedReason: string): void;
  /** Calls one of the servant's optional methods, and logs a throw. */
  upcall(name: string, call: () => void | Promise<void>): Promise<void>;
}

const STEP_OVERHEAD_BYTES = 1024;
/**
 * Above this backlog a member holds back its own proposals. A proposal can be decided without any servant, so a
 * proposer could otherwise outrun all the servants.
 */
const HOLD_BACKLOG_BYTES = 256 * 1024;
const MAX_BACKLOG_BYTES = 64 * MiB;

/**
 * One replica's group services.
 *
 * Protocols advance on delivery, so a stuck servant delays neither a timeout nor its own expulsion. The servant gets
 * each step later, in order with its calls. A snapshot holds the state as of the servant's position, `reached`.
 *
 * In a target group, `postSourceUpdate` reports a change of the source, and a leave or a failure waits for `release`.
 */
export class ServicesReplica implements ReplicaExtension {
  readonly casts: CastHandlers = {
    services: ({ ticket }, { sender, payload }) => this.#onCast(sender, ticket, payloadOf(payload)),
  };
  readonly records: RecordHandlers = { services: ({ servicesState }) => this.#load(servicesState) };
  /** The state as of the last delivery. Undefined until a joiner has the snapshot. */
  latest: ServicesState | undefined;
  /** The state as of the last step that the servant has been given. */
  reached: ServicesState;
  /** The upcall that the calls are waiting for. */
  awaiting: string | undefined;
  readonly #host: ReplicaHost;
  readonly #owner: ServicesOwner;
  readonly #onRevised: (state: ServicesState) => void;
  readonly #outbox: Outbox;
  readonly #proposals: PendingProposals;
  readonly #voter: Voter;
  readonly #checks: Responsiveness | undefined;
  /** The steps that were delivered to a joiner before its snapshot. */
  readonly #early: (() => void)[] = [];
  #backlogBytes = 0;
  #inquorate: string | undefined;
  #leave: (() => void) | undefined;
  #closed = false;

  /** `onRevised` is called once the servant has had an approved change of the members or the state value. */
  constructor(host: ReplicaHost, owner: ServicesOwner, onRevised: (state: ServicesState) => void) {
    const { environment, group, servant, parse, executor, channel, flowControl } = host;
    const { clock } = environment;
    const { rules } = owner;
    const outbox = (this.#outbox = new Outbox((payload) => channel.cast(payload, false)));
    this.#host = host;
    this.#owner = owner;
    this.#onRevised = onRevised;
    this.reached = owner.carriedState;
    this.#proposals = new PendingProposals(host, outbox);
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
      exemptUntil: () => (host.replication.waiting ? Infinity : flowControl.exemptUntil),
      cutOff: () => channel.blocked !== undefined,
      report: (problem) => outbox.post({ kind: 'health', problem: problem === undefined ? [] : [problem] }),
    });
  }

  get self(): string {
    return this.#host.channel.self.id;
  }

  /** False while the replica catches up or replays its log. */
  get isMember(): boolean {
    return !this.#closed && has(this.latest?.present ?? [], this.self);
  }

  onView(view: GroupView): void {
    const { members } = view;
    // An outcome that is decided without a majority may be lost, so no proposer is told of it.
    this.#inquorate = lackOfQuorum(view);
    if (this.#inquorate !== undefined) this.#proposals.abandon(this.#inquorate);
    this.latest ??= this.reached;
    this.#outbox.onView();
    this.#step(0, true, (machine) => machine.onView(members.map(participantOf)));
  }

  #onCast(sender: string, ticket: number, payload: Uint8Array): void {
    // The payload is copied, since the state would otherwise keep a whole packet in memory.
    const command = commands.decode(Buffer.from(payload));
    this.#step(payload.length, false, (machine) => machine.onCommand(command, sender, ticket));
    if (sender !== this.self) return;
    this.#outbox.onDelivered(ticket);
    if (command.kind === 'leaving') this.#leave?.();
  }

  async propose(proposal: Proposal, timeoutMs: number): Promise<Outcome> {
    const problem = this.isMember
      ? (this.#host.channel.blocked ?? this.#inquorate)
      : 'this servant is not a member now';
    if (problem !== undefined)
      throw new TRANSIENT(
        `cannot propose to ${groupLabel(this.#host.group)}: ${problem}; try again once the member serves`,
      );
    return this.#proposals.propose(proposal, timeoutMs);
  }

  /** Any number of members may post the same update. Of the queued updates, only the latest runs. */
  postSourceUpdate(serial: number, proposal: Proposal, releases: number): void {
    if (this.isMember && serial > (this.latest?.serial ?? 0))
      this.#outbox.post({ kind: 'event', serial, proposal, releases });
  }

  /** Starts a protocol that is held. A view change may lose this command, and it must then be repeated. */
  release(protocol: number): void {
    if (this.isMember) this.#outbox.post({ kind: 'due', protocol, phase: 0 });
  }

  /** Puts a join to the group once `$admit` has granted it. Resolves with the reason to deny the joiner, if any. */
  async admit(
    joiner: Omit<GroupMember, 'since'>,
    over: AbortSignal,
    granted: Promise<string | undefined> | undefined,
  ): Promise<string | undefined> {
    const denial = await granted;
    if (denial !== undefined || over.aborted) return denial;
    return this.#proposals.sponsor(proposalOf(this.#owner.rules, 'join', { subjects: [participantOf(joiner)] }), over);
  }

  /** Checks the attributes, since a member that resumes the group from its data folder has no sponsor to check them. */
  onReplayed(): void {
    const problem = attributeMismatch(this.#owner.stated, (this.latest ?? BLANK).attributes);
    if (problem !== undefined && this.latest?.revision) throw new Error(problem);
  }

  /** Calls `leave` once the other members can tell this leave from a failure. */
  beforeLeave(leave: () => void): void {
    this.#leave = leave;
    this.#outbox.post({ kind: 'leaving' });
  }

  close(reason: string): void {
    this.#closed = true;
    this.#voter.stop();
    this.#checks?.stop();
    this.#proposals.abandon(`this member is out of the group: ${reason}`);
  }

  save(): StateRecord {
    return { kind: 'services', servicesState: wireServicesState.encode(this.reached) };
  }

  #load(bytes: Uint8Array): void {
    this.latest = this.reached = wireServicesState.decode(Buffer.from(bytes));
    for (const step of this.#early.splice(0)) step();
  }

  #step(size: number, newView: boolean, input: (machine: VotingMachine) => void): void {
    const { executor, replication } = this.#host;
    const bytes = size + STEP_OVERHEAD_BYTES;
    const machine = new VotingMachine(this.#owner.rules, BLANK);
    const take = (): void => {
      machine.servicesState = this.latest ?? BLANK;
      input(machine);
      this.latest = machine.servicesState;
      if (this.isMember) this.#command(machine, newView);
    };
    if (this.latest) take();
    else this.#early.push(take);
    const passed = replication.fence();
    const run = async (): Promise<void> => {
      this.#addBacklog(-bytes);
      for (const effect of machine.effects) if (!executor.stopped) await this.#tell(effect);
      this.reached = machine.servicesState;
      passed(machine.effects.some(({ kind }) => kind === 'ended'));
      // The checks start only here, so that replaying a long log does not count as being unresponsive.
      if (this.isMember && has(this.reached.present, this.self)) this.#checks?.start();
    };
    executor.push({ bytes, run });
    this.#addBacklog(bytes);
  }

  #addBacklog(bytes: number): void {
    this.#backlogBytes += bytes;
    this.#outbox.hold(this.#backlogBytes > HOLD_BACKLOG_BYTES);
    // The other members' proposals do not wait for this servant, which may be stuck.
    if (this.#backlogBytes > MAX_BACKLOG_BYTES && !this.#closed)
      this.#host.abort('excluded', 'the servant is too far behind the protocols of group services');
  }

  /** Does the part of a step that must happen on delivery, without waiting for the servant. */
  #command({ servicesState, effects }: VotingMachine, newView: boolean): void {
    const { servant, storage } = this.#host;
    this.#voter.follow(servicesState, newView);
    this.#owner.onState(servicesState);
    for (const effect of effects) {
      if (effect.kind === 'announced') {
        const announcement = { kind: effect.what, members: effect.who.map(memberOf), reason: effect.reason };
        // This bypasses the executor: a standby runs no task while a stuck coordinator, the announcement's subject,
        // blocks it.
        void Promise.resolve().then(() => this.#owner.upcall('$announce', () => servant.$announce?.(announcement)));
        continue;
      }
      const { proposedBy, ticket } = effect.kind === 'refused' ? effect.item : effect.running.item;
      if (has(proposedBy, this.self)) storage.onSynced(() => this.#proposals.settle(ticket, effect));
    }
    const own = servicesState.present.find(({ id }) => id === this.self);
    const expulsion = own && expulsionOf(servicesState, own);
    if (expulsion && !isCastOut(servicesState, this.self)) this.#owner.onExpelled(expulsion.reason);
  }

  async #tell(effect: VotingEffect): Promise<void> {
    const { servant, parse } = this.#host;
    if (effect.kind === 'staged') {
      if (effect.running.stage === 'voting') void this.#voter.ask(effect.running, effect.servicesState);
    } else if (effect.kind === 'ended') {
      const revised = effect.servicesState.revision !== this.reached.revision;
      this.reached = effect.servicesState;
      this.awaiting = '$outcome';
      await this.#owner.upcall('$outcome', () => servant.$outcome?.(outcomeOf(effect, parse)));
      this.awaiting = undefined;
      if (revised) this.#onRevised(effect.servicesState);
    }
  }
}
