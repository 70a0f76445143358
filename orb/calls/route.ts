import { DEFAULT_TIMEOUT_MS, ONE } from '../call-options.js';
import type { Environment, Timer } from '../environment.js';
import {
  BAD_OPERATION,
  CANCELLED,
  NO_RESOURCES,
  NotRunning,
  OBJECT_NOT_EXIST,
  TIMEOUT,
  TRANSIENT,
} from '../exceptions.js';
import type { Completion, SystemException } from '../exceptions.js';
import { MAX_PENDING_BYTES, MAX_PENDING_CALLS } from '../limits.js';
import type { Closure } from '../link/transport.js';
import type { InterfaceType } from '../operation.js';
import { deferred, within, type Deferred } from '../waiting.js';
import { Call, type Invocation, type Outcome } from './call.js';
import { Channel } from './channel.js';
import { Contact } from './contact.js';
import { PROBE_MS, type MemberLink, type MemberLinks } from './member-link.js';
import type { Notice } from './protocol.js';
import { Reads } from './reads.js';
import { SchemaCheck } from './schema-check.js';
import { Session } from './session.js';
import { Sessions } from './sessions.js';
import { Watchdog } from './watchdog.js';

export interface RouteSetting {
  readonly environment: Environment;
  readonly links: MemberLinks;
  readonly channel: number;
  readonly groupId: string;
  /** What error messages call the group. */
  readonly label: string;
  readonly locate: () => Promise<readonly string[]> | undefined;
}

/** A place in a session that belongs to a group. Whichever of its replicas makes the call, it runs once. */
export interface Ticket {
  readonly session: string;
  readonly number: number;
}

const IDLE_SESSION_MS = 10_000;

/** Everything that one process has under way with one group. It keeps calls going through any change of members. */
export class Route {
  readonly contact: Contact;
  readonly #setting: RouteSetting;
  readonly #channel: Channel;
  readonly #sessions: Sessions;
  readonly #reads: Reads;
  readonly #localReads: Reads;
  readonly #watchdog: Watchdog;
  /** Work other than calls that needs a contact, by the function that fails it. */
  readonly #errands = new Set<(error: Error) => void>();
  #schema: SchemaCheck | undefined;
  #attachment = deferred<InterfaceType>();
  #quiet: Deferred<void> | undefined;
  #pendingCalls = 0;
  #pendingBytes = 0;
  #flushDeferred = false;
  #ticker: Timer | undefined;
  #idleTimer: Timer | undefined;
  #ended: ((completed: Completion) => SystemException) | undefined;

  constructor(setting: RouteSetting) {
    const { environment, groupId } = setting;
    this.#setting = setting;
    this.#channel = new Channel(setting.channel, environment.clock, setting.links, {
      notice: (notice, link) => this.#onNotice(notice, link),
      closed: (closure, link) => this.#onClosed(closure, link),
    });
    this.contact = new Contact(groupId, environment.clock, this.#channel, {
      needed: () => this.#busy,
      attached: (schema) => this.#onAttached(schema),
      lost: () => this.#sessions.stopClosing(),
      gone: (destroyed) => this.onGone(destroyed),
      locate: setting.locate,
    });
    const numbers = { next: 1 };
    this.#sessions = new Sessions(setting.channel, environment.random);
    this.#reads = new Reads(groupId, this.#channel, false, numbers);
    this.#localReads = new Reads(groupId, this.#channel, true, numbers);
    this.#watchdog = new Watchdog(environment.clock, {
      calls: () => this.#calls(),
      expired: (calls) =>
        this.#fail(calls, (completed, { operation, options }) =>
          this.#lateness(operation.name, options.timeoutMs ?? DEFAULT_TIMEOUT_MS, completed),
        ),
      aborted: (calls, cause) =>
        this.#fail(
          calls,
          (completed, call) => new CANCELLED(`${call.operation.name} was aborted`, completed, { cause }),
        ),
    });
  }

  /**
   * A read goes straight to one member, unless earlier ordered calls are under way: then it takes its place behind
   * them. Ordered calls in turn wait for earlier reads. So a caller's calls run in the order that it made them.
   */
  submit(invocation: Invocation, outcome: Outcome): void {
    const { operation, options } = invocation;
    const { style = ONE } = options;
    const single = operation.readonly && (style === 1 || style === ONE);
    const { own } = this.#sessions;
    if (single && options.local) this.#enter(this.#localReads, invocation, outcome, this.#settleLocalRead);
    else if (single && own.idle) this.#enter(this.#reads, invocation, outcome, this.#settleRead);
    else this.#enter(own, invocation, outcome, this.#settleOrdered);
  }

  /** `lapsed` fires in place of the outcome when the group has forgotten the session. */
  submitWith(ticket: Ticket, invocation: Invocation, outcome: Outcome, lapsed: (doubtful: boolean) => void): void {
    const session = new Session(this.#channel.id, ticket.session, ticket.number);
    const entered = this.#enter(session, invocation, outcome, (call) => {
      this.#sessions.borrowed.delete(session);
      this.#settled(call);
    });
    if (!entered) return;
    this.#sessions.borrowed.set(session, (doubtful) => {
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
    return this.#errand('attaching', timeoutMs, this.#attachment.promise);
  }

  /** Resolves once no call is under way and the group has forgotten this caller. */
  async finish(): Promise<void> {
    if (this.#pendingCalls > 0) await (this.#quiet ??= deferred()).promise;
    await new Promise<void>((resolve) => this.#sessions.closeOwn(this.contact.link, resolve));
  }

  onGone(destroyed: boolean): void {
    const { label } = this.#setting;
    if (destroyed) return this.end((completed) => new OBJECT_NOT_EXIST(`${label} was destroyed`, completed));
    const trouble = this.contact.trouble ?? 'it has no members';
    this.#failEverything((completed) => new NotRunning(`${label} is not running (${trouble})`, completed));
  }

  /** Fails what is under way, and everything later. */
  end(reason: (completed: Completion) => SystemException): void {
    this.#ended = reason;
    this.#failEverything(reason);
    this.#sessions.own.reset();
    this.#sessions.stopClosing();
    this.contact.stop();
    this.#channel.retain([]);
    this.#watchdog.rest();
    this.#ticker?.cancel();
    this.#idleTimer?.cancel();
  }

  get #busy(): boolean {
    return this.#pendingCalls > 0 || this.#errands.size > 0;
  }

  #calls(): Call[] {
    return [this.#reads, this.#localReads, ...this.#sessions.all()].flatMap((lane) => lane.calls());
  }

  #enter(
    lane: Session | Reads,
    invocation: Invocation,
    outcome: Outcome,
    settle: (call: Call) => void,
  ): Call | undefined {
    const refusal = this.#refusal(invocation);
    if (refusal) {
      outcome.failed(refusal);
      return undefined;
    }
    const call = new Call(invocation, this.#setting.environment.clock.now(), outcome, settle);
    this.#pendingCalls++;
    this.#pendingBytes += call.body.length;
    lane.add(call);
    this.#watchdog.watch(call);
    this.#wake();
    return call;
  }

  #refusal({ operation, options, body }: Invocation): Error | undefined {
    if (this.#ended) return this.#ended('no');
    if (options.signal?.aborted) {
      return new CANCELLED(`${operation.name} was aborted`, 'no', { cause: options.signal.reason });
    }
    if (this.#pendingCalls >= MAX_PENDING_CALLS || this.#pendingBytes + body.length > MAX_PENDING_BYTES) {
      const load = `${this.#pendingCalls} calls of ${this.#pendingBytes} bytes`;
      return new NO_RESOURCES(`${load} are already waiting for ${this.#setting.label}; await some before making more`);
    }
    const difference = this.contact.link && this.#schema?.difference(operation);
    return difference ? this.#mismatch(difference, 'no') : undefined;
  }

  readonly #settleOrdered = (call: Call): void => this.#settled(call, this.#sessions.own);
  readonly #settleRead = (call: Call): void => this.#settled(call, this.#reads);
  readonly #settleLocalRead = (call: Call): void => this.#settled(call, this.#localReads);

  #settled(call: Call, lane?: Session | Reads): void {
    lane?.settled(call);
    this.#watchdog.forget(call);
    this.#pendingBytes -= call.body.length;
    if (--this.#pendingCalls > 0) return this.#wake();
    this.#quiet?.resolve();
    this.#quiet = undefined;
  }

  async #errand<T>(what: string, timeoutMs: number, result: Promise<T>): Promise<T> {
    if (this.#ended) throw this.#ended('no');
    const failure = deferred<never>();
    this.#errands.add(failure.reject);
    this.#wake();
    return within(this.#setting.environment.clock, timeoutMs, Promise.race([result, failure.promise]), () => {
      throw this.#lateness(what, timeoutMs, 'no');
    }).finally(() => this.#errands.delete(failure.reject));
  }

  #wake(): void {
    if (this.#flushDeferred) return;
    this.#flushDeferred = true;
    // A lone call goes at once. With others under way, all those of this turn of the event loop go together.
    if (this.#pendingCalls <= 1) void Promise.resolve().then(this.#flush);
    else this.#setting.environment.clock.defer(this.#flush);
  }

  readonly #flush = (): void => {
    this.#flushDeferred = false;
    if (this.#ended || !this.#busy) return;
    this.#ticker ??= this.#setting.environment.clock.after(PROBE_MS, this.#tick);
    const { link, addresses } = this.contact;
    this.#localReads.flush(addresses);
    if (!link) return this.contact.seek();
    this.#reads.flush(addresses);
    this.#sessions.flush(link, this.#reads.idle);
  };

  readonly #tick = (): void => {
    this.#ticker = undefined;
    this.#channel.probe();
    this.contact.tick();
    this.#recallReads((address) => !this.#channel.usable(address), 'it does not answer');
    if (this.#ended) return;
    if (this.#busy) return this.#flush();
    this.#watchdog.rest();
    this.#idleTimer?.cancel();
    if (this.#sessions.own.id === undefined) return;
    this.#idleTimer = this.#setting.environment.clock.after(IDLE_SESSION_MS, () => {
      if (!this.#ticker && !this.#busy) this.#sessions.closeOwn(this.contact.link, () => undefined);
    });
  };

  #onNotice(notice: Notice, link: MemberLink): void {
    const { contact } = this;
    switch (notice.kind) {
      case 'replies':
        if (notice.session !== '') {
          return this.#sessions.find(notice.session)?.onReplies(notice, contact.viewId, contact.members);
        }
        this.#localReads.onReplies(notice);
        return this.#reads.onReplies(notice);
      case 'pong':
      case 'granted':
      case 'identity':
      case 'inspection':
        return;
      case 'view':
        contact.onView(notice, link);
        break;
      case 'unavailable':
        contact.onUnavailable(notice, link);
        break;
      case 'opened':
        this.#sessions.onOpened(notice);
        break;
      case 'ended':
        this.#sessions.onEnded(notice);
        break;
      case 'bounced':
        this.#channel.avoid(link.address);
        for (const reads of [this.#reads, this.#localReads]) {
          reads.onBounced(notice.first, notice.length, notice.reason, link);
        }
    }
    this.#wake();
  }

  #onClosed(closure: Closure, link: MemberLink): void {
    this.#recallReads((address) => address === link.address, closure.reason);
    this.contact.onClosed(closure, link);
    this.#wake();
  }

  #recallReads(lost: (address: string) => boolean, reason: string): void {
    this.#reads.recall(lost, reason);
    this.#localReads.recall(lost, reason);
  }

  #onAttached(text: string): void {
    if (text !== '') {
      const schema = text === this.#schema?.text ? this.#schema : new SchemaCheck(text);
      this.#schema = schema;
      this.#attachment.resolve(schema.type);
      this.#attachment = deferred();
      const mismatched = this.#calls().filter(({ operation }) => schema.difference(operation) !== '');
      this.#fail(mismatched, (completed, { operation }) => this.#mismatch(schema.difference(operation), completed));
    }
    const { link, addresses } = this.contact;
    this.#recallReads((address) => !addresses.includes(address), 'it left the group');
    if (link) this.#sessions.resend(link);
  }

  #failEverything(reason: (completed: Completion) => SystemException): void {
    this.#fail(this.#calls(), reason);
    for (const reject of this.#errands) reject(reason('no'));
  }

  #fail(calls: readonly Call[], reason: (completed: Completion, call: Call) => SystemException): void {
    if (calls.length === 0) return;
    for (const call of calls) call.fail(reason(call.sends > 0 ? 'maybe' : 'no', call));
    for (const lane of [this.#reads, this.#localReads, this.#sessions.own]) lane.purge();
  }

  #lateness(what: string, timeoutMs: number, completed: Completion): SystemException {
    const { label } = this.#setting;
    const trouble = this.contact.trouble ?? (this.#reads.idle ? undefined : this.#reads.trouble);
    return trouble === undefined
      ? new TIMEOUT(`${what} got too few replies from ${label} in ${Math.round(timeoutMs)} ms`, completed)
      : new TRANSIENT(
          `no member of ${label} could serve ${what} in ${Math.round(timeoutMs)} ms (${trouble})`,
          completed,
        );
  }

  #mismatch(difference: string, completed: Completion): SystemException {
    return new BAD_OPERATION(`this caller's IDL does not match ${this.#setting.label}: ${difference}`, completed);
  }
}
