import { deferred } from '../async/waiting.js';
import type { Environment } from '../environment/environment.js';
import type { Closure } from '../environment/transport.js';
import type { Completion, SystemException } from '../exceptions.js';
import { ONE } from '../object/call-options.js';
import type { InterfaceType } from '../object/operation.js';
import type { ServerMessage } from '../protocol/client-messages.js';
import type { Call, Invocation } from './call.js';
import { Channel } from './channel.js';
import type { ReadDeps } from './chosen-reads.js';
import { Contact } from './contact.js';
import { ControlRequests } from './control-requests.js';
import { DeadlineTracker } from './deadline-tracker.js';
import { FailoverTimeout } from './failover-timeout.js';
import type { MemberLink, MemberLinks } from './member-link.js';
import { PendingCalls, type CallQueue } from './pending-calls.js';
import { ReadQueues } from './read-queues.js';
import type { CallCompletion } from './results.js';
import { SchemaCheck } from './schema-check.js';
import { SendScheduler } from './send-scheduler.js';
import { Session } from './session.js';
import { Sessions } from './sessions.js';
import * as failures from './call-failures.js';

export interface GroupClientDeps {
  readonly environment: Environment;
  readonly links: MemberLinks;
  readonly channel: number;
  readonly groupId: string;
  /** What error messages call the group. */
  readonly label: string;
  readonly zone: string | undefined;
  readonly locate: () => Promise<readonly string[]> | undefined;
  readonly localReplica: ReadDeps['localReplica'];
  /** Whether the route must be kept although no reference points at it. */
  readonly retain: (client: GroupClient, needed: boolean) => void;
}

/** A place in a session that belongs to a group. Whichever of its replicas makes the call, it runs once. */
export interface RequestId {
  readonly session: string;
  readonly number: number;
}

/** Everything that one process has under way with one group. It keeps calls going through any change of members. */
export class GroupClient {
  readonly contact: Contact;
  readonly #deps: GroupClientDeps;
  readonly #channel: Channel;
  readonly #sessions: Sessions;
  readonly #reads: ReadQueues;
  readonly #deadlines: DeadlineTracker;
  readonly #pending: PendingCalls;
  readonly #errands: ControlRequests;
  readonly #pacer: SendScheduler;
  readonly #patience = new FailoverTimeout(() => this.#sessions.inFlight);
  #schema: SchemaCheck | undefined;
  #attachment = deferred<InterfaceType>();
  #ended: failures.Reason | undefined;

  constructor(deps: GroupClientDeps) {
    const { environment } = deps;
    this.#deps = deps;
    this.#channel = new Channel(deps.channel, environment.clock, deps.links, {
      serverMessage: (serverMessage, link) => this.#onServerMessage(serverMessage, link),
      closed: (closure, link) => this.#onClosed(closure, link),
    });
    this.contact = new Contact(deps, environment.clock, this.#channel, {
      needed: () => this.#remote,
      attached: (schema) => this.#onAttached(schema),
      lost: () => this.#sessions.stopClosing(),
      gone: (destroyed) => this.onGone(destroyed),
      locate: deps.locate,
    });
    this.#sessions = new Sessions(deps.channel, environment.random);
    this.#reads = new ReadQueues({
      ...deps,
      clock: environment.clock,
      channel: this.#channel,
      contact: this.contact,
    });
    this.#deadlines = new DeadlineTracker(environment.clock, {
      calls: () => this.#calls(),
      expired: (calls) => this.#fail(calls, (completed, call) => failures.expiry(this.#wait(call), call, completed)),
      aborted: (calls, cause) =>
        this.#fail(calls, (completed, call) => failures.aborted(call.operation, cause, completed)),
    });
    this.#pending = new PendingCalls(environment.clock, this.#deadlines, () => this.#wake());
    this.#errands = new ControlRequests(environment.clock);
    this.#pacer = new SendScheduler(environment.clock, {
      busy: () => this.#pending.count > 0 || !this.#errands.idle,
      flush: () => this.#flush(),
      probe: () => this.#probe(),
      cancelTimer: () => this.#cancelTimer(),
    });
  }

  /**
   * A read goes straight to one member, unless earlier ordered calls may yet run: then it takes its place behind
   * them. Ordered calls in turn wait for earlier reads. So a caller's calls run in the order that it made them.
   * A read for a chosen member cannot join the ordered calls, so it waits until those before it are answered.
   */
  submit(invocation: Invocation, completion: CallCompletion): void {
    const { operation, options } = invocation;
    const { style = ONE, member, local = false } = options;
    const single = operation.readonly && (style === 1 || style === ONE) && !invocation.voter;
    const { own } = this.#sessions;
    if (single && member !== undefined) {
      const queue = this.#reads.chosen(member, local);
      this.#enter(queue, invocation, completion, (call) => this.#pending.settled(call, queue));
    } else if (single && local) this.#enter(this.#reads.local, invocation, completion, this.#settleLocalRead);
    else if (single && own.idle && !own.inDoubt)
      this.#enter(this.#reads.current, invocation, completion, this.#settleRead);
    else this.#enter(own, invocation, completion, this.#settleOrdered);
  }

  /** `lapsed` fires in place of the outcome when the group has forgotten the session. */
  submitWith(
    ticket: RequestId,
    invocation: Invocation,
    completion: CallCompletion,
    lapsed: (doubtful: boolean) => void,
  ): void {
    const session = new Session(this.#channel.id, ticket.session, ticket.number);
    const entered = this.#enter(session, invocation, completion, (call) => {
      this.#sessions.shared.delete(session);
      this.#pending.settled(call);
    });
    if (!entered || entered.settled) return;
    this.#sessions.shared.set(session, (doubtful) => {
      entered.abandon();
      lapsed(doubtful);
    });
  }

  /** A new session, for use in tickets. */
  async openSession(timeoutMs: number): Promise<string> {
    const opened = deferred<string>();
    const giveUp = this.#sessions.open(this.contact.link, opened.resolve);
    return this.#errand('opening a session', timeoutMs, opened.promise).finally(giveUp);
  }

  /** The interface as a serving member has it. */
  async describe(timeoutMs: number): Promise<InterfaceType> {
    if (this.contact.link && this.#schema) return this.#schema.type;
    return this.#errand('this caller', timeoutMs, this.#attachment.promise);
  }

  /** Resolves once no call is under way and the group has forgotten this caller. */
  async finish(): Promise<void> {
    if (this.#pending.count > 0) await this.#pending.quiet;
    await new Promise<void>((resolve) => this.#sessions.closeOwn(this.contact.link, resolve));
  }

  onGone(destroyed: boolean): void {
    const { label } = this.#deps;
    if (destroyed) this.end(failures.destroyed(label));
    else this.#failEverything(failures.unreachable(label, this.contact));
  }

  /** Fails what is under way, and everything later. */
  end(reason: failures.Reason): void {
    this.#ended = reason;
    this.#failEverything(reason);
    this.#sessions.own.reset();
    this.#deps.retain(this, false);
    this.#sessions.stopClosing();
    this.contact.stop();
    this.#channel.retain([]);
    this.#deadlines.cancelTimer();
    this.#pacer.stop();
  }

  /** Reads of this ORB's own member need no contact. */
  get #remote(): boolean {
    return !this.#errands.idle || !this.#sessions.idle || this.#reads.remote;
  }

  #calls(): Call[] {
    return [...this.#reads.all(), ...this.#sessions.all()].flatMap((queue) => queue.calls());
  }

  #enter(
    queue: CallQueue,
    invocation: Invocation,
    completion: CallCompletion,
    settle: (call: Call) => void,
  ): Call | undefined {
    const refusal = this.#refusal(invocation);
    if (!refusal) return this.#pending.add(queue, invocation, completion, settle);
    completion.failed(refusal);
    return undefined;
  }

  #refusal({ operation, options, body }: Invocation): Error | undefined {
    const { label } = this.#deps;
    if (this.#ended) return this.#ended('no');
    if (options.signal?.aborted) return failures.aborted(operation, options.signal.reason, 'no');
    if (!this.#pending.hasRoomFor(body)) return failures.overload(label, this.#pending);
    const difference = this.contact.link && this.#schema?.difference(operation);
    return difference ? failures.mismatch(label, difference, 'no') : undefined;
  }

  readonly #settleOrdered = (call: Call): void => this.#pending.settled(call, this.#sessions.own);
  readonly #settleRead = (call: Call): void => this.#pending.settled(call, this.#reads.current);
  readonly #settleLocalRead = (call: Call): void => this.#pending.settled(call, this.#reads.local);

  async #errand<T>(what: string, timeoutMs: number, result: Promise<T>): Promise<T> {
    if (this.#ended) throw this.#ended('no');
    this.#wake();
    return this.#errands.run(result, timeoutMs, () => failures.lateness(this.#wait(), what, timeoutMs, 'no'));
  }

  #wake(): void {
    this.#pacer.wake(this.#pending.count <= 1);
  }

  #flush(): boolean {
    this.#reads.flush(this.#sessions.own);
    if (!this.#remote) return false;
    const { link } = this.contact;
    if (link) this.#sessions.flush(link, this.#reads.oldestSubmitSeq);
    else this.contact.seek();
    return true;
  }

  #probe(): void {
    this.#channel.probe();
    this.contact.tick(this.#patience);
    this.#reads.recall((address) => !this.#channel.usable(address), 'it does not answer');
  }

  #cancelTimer(): (() => void) | undefined {
    this.#deadlines.cancelTimer();
    const { id, inDoubt } = this.#sessions.own;
    this.#deps.retain(this, inDoubt);
    if (id === undefined || inDoubt) return undefined;
    return () => this.#sessions.closeOwn(this.contact.link, () => undefined);
  }

  #onServerMessage(serverMessage: ServerMessage, link: MemberLink): void {
    const { contact } = this;
    switch (serverMessage.kind) {
      case 'replies':
        if (serverMessage.session !== '') {
          // What an earlier contact relays may be from an earlier run of a read, in the same view.
          const viewId = link === contact.link ? contact.viewId : undefined;
          return this.#sessions.find(serverMessage.session)?.onReplies(serverMessage, viewId, contact.members);
        }
        return this.#reads.onReplies(serverMessage);
      case 'pong':
      case 'changes':
      case 'gap':
      case 'granted':
      case 'identity':
      case 'inspection':
      case 'viewReports':
      case 'verdict':
        return;
      case 'view':
        contact.onView(serverMessage, link);
        break;
      case 'unavailable':
        contact.onUnavailable(serverMessage, link);
        break;
      case 'opened':
        this.#sessions.onOpened(serverMessage);
        break;
      case 'ended':
        this.#sessions.onEnded(serverMessage);
        break;
      case 'redirected':
        this.#channel.avoid(link.address);
        this.#reads.onRedirected(serverMessage, link.address);
    }
    this.#wake();
  }

  #onClosed(closure: Closure, link: MemberLink): void {
    this.#reads.recall((address) => address === link.address, closure.reason);
    this.contact.onClosed(closure, link);
    this.#wake();
  }

  #onAttached(text: string): void {
    if (text !== '') {
      const schema = text === this.#schema?.text ? this.#schema : new SchemaCheck(text);
      this.#schema = schema;
      this.#attachment.resolve(schema.type);
      this.#attachment = deferred();
      const mismatched = this.#calls().filter(({ operation }) => schema.difference(operation) !== '');
      this.#fail(mismatched, (completed, { operation }) =>
        failures.mismatch(this.#deps.label, schema.difference(operation), completed),
      );
    }
    const { link, addresses } = this.contact;
    this.#reads.recall((address) => !addresses.includes(address), 'it left the group');
    if (link) this.#sessions.resend(link);
  }

  #failEverything(reason: failures.Reason): void {
    this.#fail(this.#calls(), reason);
    this.#errands.fail(() => reason('no'));
  }

  #fail(calls: readonly Call[], reason: (completed: Completion, call: Call) => SystemException): void {
    if (calls.length === 0) return;
    for (const call of calls) call.fail(reason(call.sends > 0 ? 'maybe' : 'no', call));
    for (const queue of [...this.#reads.all(), this.#sessions.own]) queue.purge();
  }

  #wait(call?: Call): failures.Wait {
    const problem = (this.#remote ? this.contact.problem : undefined) ?? (call && this.#reads.problemOf(call));
    return { label: this.#deps.label, problem };
  }
}
