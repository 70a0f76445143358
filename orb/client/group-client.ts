import { Signal } from '../async/signal.js';
import { deferred, withTimeout } from '../async/waiting.js';
import type { Clock, Environment, Timer } from '../environment/environment.js';
import type { Closure } from '../environment/transport.js';
import type { Completion, SystemException } from '../exceptions.js';
import { MAX_PENDING_BYTES, MAX_PENDING_CALLS } from '../limits.js';
import { ONE } from '../object/call-options.js';
import { encodeMetadata, type Metadata } from '../object/metadata.js';
import type { InterfaceType } from '../object/operation.js';
import type { ServerMessage } from '../protocol/client-messages.js';
import { Call, type CallQueue, type Invocation } from './call.js';
import { Channel } from './channel.js';
import type { ReadDeps } from './chosen-reads.js';
import { Contact } from './contact.js';
import { DeadlineTracker } from './deadline-tracker.js';
import { PROBE_MS, type MemberLink, type MemberLinks } from './member-link.js';
import { ReadQueues } from './read-queues.js';
import type { CallCompletion } from './results.js';
import { SchemaCheck } from './schema-check.js';
import { Sessions, type OnLapsed, type RequestId } from './sessions.js';
import * as failures from './call-failures.js';

export interface GroupClientDeps {
  readonly environment: Environment;
  readonly links: MemberLinks;
  readonly channel: number;
  readonly groupId: string;
  /** The scoped name of the group's interface. */
  readonly interfaceName: string;
  /** What messages call a group that is a service of the runtime, such as "the naming service". */
  readonly service: string | undefined;
  readonly zone: string | undefined;
  readonly locate: () => Promise<readonly string[]> | undefined;
  readonly localReplica: ReadDeps['localReplica'];
  /** Says whether the client must be kept alive although no reference points at it. */
  readonly retain: (client: GroupClient, needed: boolean) => void;
}

/** How long a client without calls keeps its session open. */
const IDLE_MS = 10_000;

/**
 * One process's client for one group. It keeps calls going through any change of members.
 *
 * `submit` puts a call in a queue: a session, or a queue of reads. `#flush` sends the queues, `#onServerMessage` hands
 * the replies to the call, and `#onSettled` forgets the call. While there is work, `#tick` checks on the links.
 */
export class GroupClient {
  readonly contact: Contact;
  /** The name under which this process last resolved or served the group. Only messages use it. */
  name: string | undefined;
  readonly #deps: GroupClientDeps;
  readonly #clock: Clock;
  readonly #channel: Channel;
  readonly #sessions: Sessions;
  readonly #reads: ReadQueues;
  readonly #deadlines: DeadlineTracker;
  /** The calls in all queues that have not settled. */
  readonly #pending = { count: 0, bytes: 0 };
  readonly #drained = new Signal();
  /** The pending `openSession` and `describe` requests, each as the function that fails it. */
  readonly #controlRequests = new Set<(error: Error) => void>();
  #lastSubmitSeq = 0;
  #flushScheduled = false;
  #usedNetworkSinceTick = false;
  #tickTimer: Timer | undefined;
  #idleTimer: Timer | undefined;
  #schema: SchemaCheck | undefined;
  #attachment = deferred<InterfaceType>();
  #ended: failures.Reason | undefined;

  constructor(deps: GroupClientDeps) {
    const { clock, random } = deps.environment;
    this.#deps = deps;
    this.#clock = clock;
    this.#channel = new Channel(deps.channel, clock, deps.links, {
      serverMessage: (serverMessage, link) => this.#onServerMessage(serverMessage, link),
      closed: (closure, link) => this.#onClosed(closure, link),
    });
    this.contact = new Contact(deps, this.#channel, {
      needed: () => this.#needsContact,
      attached: (schema) => this.#onAttached(schema),
      lost: () => this.#sessions.stopClosing(),
      gone: (destroyed) => this.onGone(destroyed),
      locate: deps.locate,
    });
    this.#sessions = new Sessions(deps.channel, random);
    this.#reads = new ReadQueues({
      ...deps,
      label: () => this.label,
      clock,
      channel: this.#channel,
      contact: this.contact,
    });
    this.#deadlines = new DeadlineTracker(clock, {
      calls: () => this.#calls(),
      expired: (calls) => this.#fail(calls, (completed, call) => failures.expiry(this.#wait(call), call, completed)),
      aborted: (calls, cause) =>
        this.#fail(calls, (completed, call) => failures.aborted(call.operation, cause, completed)),
    });
  }

  /** What messages call the group: `group "orders"`, or `group Ledger`, after its interface, if no name is known. */
  get label(): string {
    const { service, interfaceName } = this.#deps;
    return service ?? `group ${this.name === undefined ? interfaceName : JSON.stringify(this.name)}`;
  }

  /** Makes a call in this process's own session, or as a read. */
  submit(invocation: Invocation, completion: CallCompletion): void {
    this.#enqueue(this.#queueFor(invocation), invocation, completion);
  }

  /** Makes a call in a shared session. If the group has forgotten the session, `lapsed` replaces the completion. */
  submitWith(id: RequestId, invocation: Invocation, completion: CallCompletion, lapsed: OnLapsed): void {
    this.#enqueue(this.#sessions.queueForShared(id, lapsed), invocation, completion);
  }

  /** Opens a shared session, and returns its id for use in `submitWith`. */
  async openSession(timeoutMs: number): Promise<string> {
    const opened = deferred<string>();
    const giveUp = this.#sessions.open(this.contact.link, opened.resolve);
    return this.#controlRequest('opening a session', timeoutMs, opened.promise).finally(giveUp);
  }

  /** The interface as a serving member has it. */
  async describe(timeoutMs: number): Promise<InterfaceType> {
    if (this.contact.link && this.#schema) return this.#schema.type;
    return this.#controlRequest('fetching the interface', timeoutMs, this.#attachment.promise);
  }

  /** Resolves once no call is pending and the group has closed this process's session. */
  async finish(): Promise<void> {
    if (this.#pending.count > 0) await this.#drained.next();
    await new Promise<void>((resolve) => this.#sessions.closeOwn(this.contact.link, resolve));
  }

  onGone(destroyed: boolean): void {
    const { label } = this;
    if (destroyed) this.end(failures.destroyed(label));
    else this.#failEverything(failures.unreachable(label, this.contact));
  }

  /** Fails all pending calls, and all later ones. */
  end(reason: failures.Reason): void {
    this.#ended = reason;
    this.#failEverything(reason);
    this.#sessions.own.reset();
    this.#deps.retain(this, false);
    this.#sessions.stopClosing();
    this.contact.stop();
    this.#channel.retain([]);
    this.#deadlines.cancelTimer();
    this.#tickTimer?.cancel();
    this.#idleTimer?.cancel();
  }

  /**
   * A caller's calls run in the order in which it made them. So a read goes straight to one member only if no earlier
   * ordered call may still run, and otherwise joins the session. Ordered calls likewise wait for earlier reads. A read
   * for a chosen member cannot join the session, so it waits until the ordered calls before it are answered.
   */
  #queueFor({ operation, options, voter }: Invocation): CallQueue {
    const { style = ONE, member, local = false } = options;
    const { own } = this.#sessions;
    if (!operation.readonly || (style !== 1 && style !== ONE) || voter) return own;
    if (member !== undefined) return this.#reads.chosen(member, local);
    if (local) return this.#reads.local;
    return own.idle && !own.inDoubt ? this.#reads.current : own;
  }

  #enqueue(queue: CallQueue, invocation: Invocation, completion: CallCompletion): void {
    const refusal = this.#refusal(invocation);
    if (refusal) return completion.failed(refusal);
    const interceptors = invocation.interceptors?.(completion);
    const call = new Call(invocation, queue, this.#clock.now(), interceptors ?? completion, this.#onSettled);
    call.submitSeq = ++this.#lastSubmitSeq;
    this.#pending.count++;
    this.#pending.bytes += call.bytes;
    queue.add(call);
    this.#deadlines.watch(call);
    this.#scheduleFlush();
    interceptors?.start(
      (metadata) => this.#release(call, metadata),
      (error) => call.fail(error),
    );
  }

  #refusal({ operation, options, body }: Invocation): Error | undefined {
    const { label } = this;
    const { count, bytes } = this.#pending;
    if (this.#ended) return this.#ended('no');
    if (options.signal?.aborted) return failures.aborted(operation, options.signal.reason, 'no');
    if (count >= MAX_PENDING_CALLS || bytes + body.length > MAX_PENDING_BYTES)
      return failures.overload(label, this.#pending);
    const difference = this.contact.link && this.#schema?.difference(operation);
    return difference ? failures.mismatch(label, difference, 'no') : undefined;
  }

  /** The interceptors have passed the call on, so it may be sent. */
  #release(call: Call, metadata: Metadata): void {
    if (call.settled) return;
    this.#pending.bytes -= call.bytes;
    call.metadata = encodeMetadata(metadata);
    this.#pending.bytes += call.bytes;
    call.held = false;
    this.#scheduleFlush();
  }

  /** A lone call is sent at once. If others are pending, all calls of this turn of the event loop are sent together. */
  #scheduleFlush(): void {
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    if (this.#pending.count <= 1) void Promise.resolve().then(this.#flush);
    else this.#clock.defer(this.#flush);
  }

  readonly #flush = (): void => {
    this.#flushScheduled = false;
    if (this.#ended || !this.#busy) return;
    this.#tickTimer ??= this.#clock.after(PROBE_MS, this.#tick);
    this.#reads.flush(this.#sessions.own);
    if (!this.#needsContact) return;
    this.#usedNetworkSinceTick = true;
    const { link } = this.contact;
    if (link) this.#sessions.flush(link, this.#reads.oldestSubmitSeq);
    else this.contact.seek();
  };

  #onServerMessage(serverMessage: ServerMessage, link: MemberLink): void {
    const { contact } = this;
    switch (serverMessage.kind) {
      case 'replies':
        if (serverMessage.session !== '') {
          // A reply that an earlier contact relays may be from an earlier run of a read, even in the same view.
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
    this.#scheduleFlush();
  }

  readonly #onSettled = (call: Call): void => {
    call.queue.settled(call);
    this.#deadlines.forget(call);
    this.#pending.bytes -= call.bytes;
    if (--this.#pending.count > 0) this.#scheduleFlush();
    else this.#drained.notify();
  };

  readonly #tick = (): void => {
    this.#tickTimer = undefined;
    if (this.#usedNetworkSinceTick) {
      this.#usedNetworkSinceTick = false;
      this.#channel.probe();
      this.contact.tick(this.#sessions.inFlight);
      this.#reads.recall((address) => !this.#channel.usable(address), 'it does not answer');
    }
    if (this.#ended) return;
    if (this.#busy) this.#flush();
    else this.#becomeIdle();
  };

  /** A session that is in doubt must stay open, so the client then outlives its references. */
  #becomeIdle(): void {
    const { id, inDoubt } = this.#sessions.own;
    this.#deadlines.cancelTimer();
    this.#deps.retain(this, inDoubt);
    this.#idleTimer?.cancel();
    if (id === undefined || inDoubt) return;
    this.#idleTimer = this.#clock.after(IDLE_MS, () => {
      if (!this.#tickTimer && !this.#busy) this.#sessions.closeOwn(this.contact.link, () => undefined);
    });
  }

  #onClosed(closure: Closure, link: MemberLink): void {
    this.#reads.recall((address) => address === link.address, closure.reason);
    this.contact.onClosed(closure, link);
    this.#scheduleFlush();
  }

  #onAttached(text: string): void {
    if (text !== '') {
      const schema = text === this.#schema?.text ? this.#schema : new SchemaCheck(text);
      this.#schema = schema;
      this.#attachment.resolve(schema.type);
      this.#attachment = deferred();
      const mismatched = this.#calls().filter(({ operation }) => schema.difference(operation) !== '');
      this.#fail(mismatched, (completed, { operation }) =>
        failures.mismatch(this.label, schema.difference(operation), completed),
      );
    }
    const { link, addresses } = this.contact;
    this.#reads.recall((address) => !addresses.includes(address), 'it left the group');
    if (link) this.#sessions.resend(link);
  }

  async #controlRequest<T>(what: string, timeoutMs: number, result: Promise<T>): Promise<T> {
    if (this.#ended) throw this.#ended('no');
    const failure = deferred<never>();
    this.#controlRequests.add(failure.reject);
    this.#scheduleFlush();
    return withTimeout(this.#clock, timeoutMs, Promise.race([result, failure.promise]), () => {
      throw failures.timedOut(this.#wait(), what, timeoutMs, 'no');
    }).finally(() => this.#controlRequests.delete(failure.reject));
  }

  get #busy(): boolean {
    return this.#pending.count > 0 || this.#controlRequests.size > 0;
  }

  /** Reads of this ORB's own member need no contact. */
  get #needsContact(): boolean {
    return this.#controlRequests.size > 0 || !this.#sessions.idle || this.#reads.remote;
  }

  #calls(): Call[] {
    return [...this.#reads.all(), ...this.#sessions.all()].flatMap((queue) => queue.calls());
  }

  #failEverything(reason: failures.Reason): void {
    this.#fail(this.#calls(), reason);
    for (const reject of this.#controlRequests) reject(reason('no'));
  }

  #fail(calls: readonly Call[], reason: (completed: Completion, call: Call) => SystemException): void {
    if (calls.length === 0) return;
    for (const call of calls) call.fail(reason(call.sends > 0 ? 'maybe' : 'no', call));
    for (const queue of [...this.#reads.all(), this.#sessions.own]) queue.purge();
  }

  #wait(call?: Call): failures.Wait {
    const problem = (this.#needsContact ? this.contact.problem : undefined) ?? (call && this.#reads.problemOf(call));
    return { label: this.label, problem, fixedTimeout: this.#deps.service !== undefined };
  }
}
