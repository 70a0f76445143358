import { DEFAULT_TIMEOUT_MS, ONE } from '../call-options.js';
import type { Environment, Timer } from '../environment.js';
import {
  BAD_OPERATION,
  CANCELLED,
  NO_PERMISSION,
  NO_RESOURCES,
  NotRunning,
  OBJECT_NOT_EXIST,
  TIMEOUT,
  TRANSIENT,
} from '../exceptions.js';
import type { Completion, SystemException } from '../exceptions.js';
import { MAX_PENDING_BYTES, MAX_PENDING_CALLS } from '../limits.js';
import type { Closure } from '../link/transport.js';
import { encodeMetadata, type Metadata } from '../metadata.js';
import type { InterfaceType } from '../operation.js';
import { deferred, within, type Deferred } from '../waiting.js';
import { Call, type Invocation, type Outcome } from './call.js';
import { Channel } from './channel.js';
import type { ReadSetting } from './chosen-reads.js';
import { Contact } from './contact.js';
import { PROBE_MS, type MemberLink, type MemberLinks } from './member-link.js';
import type { Notice } from './protocol.js';
import { ReadLanes } from './read-lanes.js';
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
  readonly zone: string | undefined;
  readonly locate: () => Promise<readonly string[]> | undefined;
  readonly resident: ReadSetting['resident'];
}

/** A place in a session that belongs to a group. Whichever of its replicas makes the call, it runs once. */
export interface Ticket {
  readonly session: string;
  readonly number: number;
}

type Lane = Pick<Session, 'add' | 'settled'>;

const IDLE_SESSION_MS = 10_000;

/** Everything that one process has under way with one group. It keeps calls going through any change of members. */
export class Route {
  readonly contact: Contact;
  readonly #setting: RouteSetting;
  readonly #channel: Channel;
  readonly #sessions: Sessions;
  readonly #reads: ReadLanes;
  readonly #watchdog: Watchdog;
  /** Work other than calls that needs a contact, by the function that fails it. */
  readonly #errands = new Set<(error: Error) => void>();
  #schema: SchemaCheck | undefined;
  #attachment = deferred<InterfaceType>();
  #quiet: Deferred<void> | undefined;
  #turns = 0;
  #pendingCalls = 0;
  #pendingBytes = 0;
  #flushDeferred = false;
  /** Something has needed the network since the last tick. */
  #wentOut = false;
  #ticker: Timer | undefined;
  #idleTimer: Timer | undefined;
  #ended: ((completed: Completion) => SystemException) | undefined;

  constructor(setting: RouteSetting) {
    const { environment } = setting;
    this.#setting = setting;
    this.#channel = new Channel(setting.channel, environment.clock, setting.links, {
      notice: (notice, link) => this.#onNotice(notice, link),
      closed: (closure, link) => this.#onClosed(closure, link),
    });
    this.contact = new Contact(setting, environment.clock, this.#channel, {
      needed: () => this.#remote,
      attached: (schema) => this.#onAttached(schema),
      lost: () => this.#sessions.stopClosing(),
      gone: (destroyed) => this.onGone(destroyed),
      locate: setting.locate,
    });
    this.#sessions = new Sessions(setting.channel, environment.random);
    this.#reads = new ReadLanes({
      ...setting,
      clock: environment.clock,
      channel: this.#channel,
      contact: this.contact,
    });
    this.#watchdog = new Watchdog(environment.clock, {
      calls: () => this.#calls(),
      expired: (calls) => this.#fail(calls, (completed, call) => this.#expiry(call, completed)),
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
   * A read for a chosen member cannot join the ordered calls, so it waits until those before it are answered.
   */
  submit(invocation: Invocation, outcome: Outcome): void {
    const { operation, options } = invocation;
    const { style = ONE, member, local = false } = options;
    const single = operation.readonly && (style === 1 || style === ONE) && !invocation.ballot;
    const { own } = this.#sessions;
    if (single && member !== undefined) {
      const lane = this.#reads.chosen(member, local);
      this.#enter(lane, invocation, outcome, (call) => this.#settled(call, lane));
    } else if (single && local) this.#enter(this.#reads.local, invocation, outcome, this.#settleLocalRead);
    else if (single && own.idle) this.#enter(this.#reads.current, invocation, outcome, this.#settleRead);
    else this.#enter(own, invocation, outcome, this.#settleOrdered);
  }

  /** `lapsed` fires in place of the outcome when the group has forgotten the session. */
  submitWith(ticket: Ticket, invocation: Invocation, outcome: Outcome, lapsed: (doubtful: boolean) => void): void {
    const session = new Session(this.#channel.id, ticket.session, ticket.number);
    const entered = this.#enter(session, invocation, outcome, (call) => {
      this.#sessions.borrowed.delete(session);
      this.#settled(call);
    });
    if (!entered || entered.settled) return;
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
    if (this.contact.denied)
      return this.#failEverything((completed) => new NO_PERMISSION(`no access to ${label} (${trouble})`, completed));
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

  /** Reads of this ORB's own member need no contact. */
  get #remote(): boolean {
    return this.#errands.size > 0 || !this.#sessions.idle || this.#reads.remote;
  }

  #calls(): Call[] {
    return [...this.#reads.all(), ...this.#sessions.all()].flatMap((lane) => lane.calls());
  }

  #enter(lane: Lane, invocation: Invocation, outcome: Outcome, settle: (call: Call) => void): Call | undefined {
    const refusal = this.#refusal(invocation);
    if (refusal) {
      outcome.failed(refusal);
      return undefined;
    }
    const escort = invocation.escort?.(outcome);
    const call = new Call(invocation, this.#setting.environment.clock.now(), escort ?? outcome, settle);
    call.turn = ++this.#turns;
    this.#pendingCalls++;
    this.#pendingBytes += call.bytes;
    lane.add(call);
    this.#watchdog.watch(call);
    this.#wake();
    escort?.start(
      (metadata) => this.#release(call, metadata),
      (error) => call.fail(error),
    );
    return call;
  }

  #release(call: Call, metadata: Metadata): void {
    if (call.settled) return;
    this.#pendingBytes -= call.bytes;
    call.metadata = encodeMetadata(metadata);
    this.#pendingBytes += call.bytes;
    call.held = false;
    this.#wake();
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
  readonly #settleRead = (call: Call): void => this.#settled(call, this.#reads.current);
  readonly #settleLocalRead = (call: Call): void => this.#settled(call, this.#reads.local);

  #settled(call: Call, lane?: Lane): void {
    lane?.settled(call);
    this.#watchdog.forget(call);
    this.#pendingBytes -= call.bytes;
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
    this.#reads.flush(this.#sessions.own);
    if (!this.#remote) return;
    this.#wentOut = true;
    const { link } = this.contact;
    if (link) this.#sessions.flush(link, this.#reads.firstTurn);
    else this.contact.seek();
  };

  readonly #tick = (): void => {
    this.#ticker = undefined;
    if (this.#wentOut) {
      this.#wentOut = false;
      this.#channel.probe();
      this.contact.tick();
      this.#reads.recall((address) => !this.#channel.usable(address), 'it does not answer');
    }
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
          // What an earlier contact relays may be from an earlier run of a read, in the same view.
          const viewId = link === contact.link ? contact.viewId : undefined;
          return this.#sessions.find(notice.session)?.onReplies(notice, viewId, contact.members);
        }
        return this.#reads.onReplies(notice);
      case 'pong':
      case 'changes':
      case 'gap':
      case 'granted':
      case 'identity':
      case 'inspection':
      case 'testimonies':
      case 'verdict':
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
        this.#reads.onBounced(notice, link.address);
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
      this.#fail(mismatched, (completed, { operation }) => this.#mismatch(schema.difference(operation), completed));
    }
    const { link, addresses } = this.contact;
    this.#reads.recall((address) => !addresses.includes(address), 'it left the group');
    if (link) this.#sessions.resend(link);
  }

  #failEverything(reason: (completed: Completion) => SystemException): void {
    this.#fail(this.#calls(), reason);
    for (const reject of this.#errands) reject(reason('no'));
  }

  #fail(calls: readonly Call[], reason: (completed: Completion, call: Call) => SystemException): void {
    if (calls.length === 0) return;
    for (const call of calls) call.fail(reason(call.sends > 0 ? 'maybe' : 'no', call));
    for (const lane of [...this.#reads.all(), this.#sessions.own]) lane.purge();
  }

  #expiry(call: Call, completed: Completion): SystemException {
    const { name } = call.operation;
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = call.options;
    if (call.held) return new TIMEOUT(`an interceptor of ${name} did not call next in ${Math.round(timeoutMs)} ms`);
    return this.#lateness(name, timeoutMs, completed, this.#reads.troubleOf(call));
  }

  #lateness(what: string, timeoutMs: number, completed: Completion, readTrouble?: string): SystemException {
    const { label } = this.#setting;
    const trouble = (this.#remote ? this.contact.trouble : undefined) ?? readTrouble;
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
