import { Queue } from '../async/queue.js';
import { Signal } from '../async/signal.js';
import type { Environment, Timer } from '../environment/environment.js';
import { NO_RESOURCES, TIMEOUT, TRANSIENT } from '../exceptions.js';
import { MiB } from '../limits.js';
import type { Request, ServerMessage } from '../protocol/client-messages.js';
import type { Change, Cursor } from '../protocol/subscription-messages.js';
import { Channel } from './channel.js';
import { Contact } from './contact.js';
import { PROBE_MS, type MemberLink, type MemberLinks } from './member-link.js';
import * as failures from './call-failures.js';

export interface SubscriptionDeps {
  readonly environment: Environment;
  readonly links: MemberLinks;
  readonly channel: number;
  readonly groupId: string;
  readonly zone: string | undefined;
  /** What error messages call the group. */
  readonly label: string;
  /** The contact of the reference's client. It supplies the first addresses, and is updated with each view. */
  readonly callerContact: Pick<Contact, 'addresses' | 'follow'>;
  readonly locate: () => Promise<readonly string[]> | undefined;
  /** How long the subscription may go without a member that serves it. */
  readonly timeoutMs: number;
  /** Called once the subscription holds no link and no timer. */
  readonly stopped: () => void;
}

const MAX_UNREAD_CHANGES = 4096;
const MAX_UNREAD_BYTES = 16 * MiB;
const WATCH_AGAIN = 'Start a new watch to get the current view and state';

/**
 * Follows one group's changes through any serving member. A subscription has its own channel and buffers every change
 * at once, so a slow reader delays neither the member nor the calls that share the link.
 */
export class Subscription {
  readonly #deps: SubscriptionDeps;
  readonly #channel: Channel;
  readonly #contact: Contact;
  readonly #unread = new Queue<Change>();
  readonly #changed = new Signal();
  #unreadBytes = 0;
  #last: Cursor | undefined;
  #ticker: Timer | undefined;
  /**
   * Ticks without a serving member, or undefined if one serves. Ticks are counted so that a pause causes no timeout.
   */
  #unservedTicks: number | undefined = 0;
  #ending: { readonly error: Error | undefined } | undefined;

  constructor(deps: SubscriptionDeps) {
    const { clock } = deps.environment;
    this.#deps = deps;
    this.#channel = new Channel(deps.channel, clock, deps.links, {
      serverMessage: (serverMessage, link) => this.#onServerMessage(serverMessage, link),
      closed: (closure, link) => this.#contact.onClosed(closure, link),
    });
    this.#contact = new Contact(deps, this.#channel, {
      needed: () => !this.#ending,
      attached: (schema) => {
        deps.callerContact.follow(this.#contact.addresses);
        if (schema !== '') this.#unservedTicks ??= 0;
      },
      request: () => this.#request(),
      lost: () => (this.#unservedTicks ??= 0),
      gone: (destroyed) => this.#onGone(destroyed),
      locate: deps.locate,
    });
    this.#contact.learn(deps.callerContact.addresses);
  }

  start(): void {
    this.#tick();
    if (!this.#ending) this.#contact.seek();
  }

  /** Returns the next change, or undefined at the end. A failure is thrown only after all earlier changes are read. */
  async next(): Promise<Change | undefined> {
    while (this.#unread.length === 0 && !this.#ending) await this.#changed.next();
    const change = this.#unread.shift();
    this.#unreadBytes -= change?.watchedState.length ?? 0;
    if (!change && this.#ending?.error) throw this.#ending.error;
    return change;
  }

  /** Ends the subscription at once, and drops the unread changes. */
  cancel(): void {
    this.#end(undefined);
    this.#ending = { error: undefined };
    this.#unread.drain();
  }

  #request(): Request {
    const { channel, groupId } = this.#deps;
    return { kind: 'watch', channel, groupId, after: this.#last ? [this.#last] : [] };
  }

  #onServerMessage(serverMessage: ServerMessage, link: MemberLink): void {
    const { label } = this.#deps;
    const serving = link === this.#contact.link;
    if (serverMessage.kind === 'view') this.#contact.onView(serverMessage, link);
    else if (serverMessage.kind === 'unavailable') this.#contact.onUnavailable(serverMessage, link);
    else if (serverMessage.kind === 'changes' && serving) this.#onChanges(serverMessage.changes);
    else if (serverMessage.kind === 'gap' && serving) {
      this.#end(
        serverMessage.why === 'forgotten'
          ? new NO_RESOURCES(
              `this subscriber has missed changes of ${label} that its members no longer keep. ${WATCH_AGAIN}`,
            )
          : new TRANSIENT(
              `${label} was restarted, or continued from a different history than this subscriber saw. ${WATCH_AGAIN}`,
            ),
      );
    }
  }

  #onChanges(changes: readonly Change[]): void {
    this.#unservedTicks = undefined;
    for (const { cursor, watchedState } of changes) {
      // A member that was asked twice answers twice.
      if (this.#last && cursor.number <= this.#last.number) continue;
      // Two answers to a first request may start at different changes and leave a gap, so ask again.
      if (this.#last && cursor.number > this.#last.number + 1) return this.#contact.link?.send(this.#request());
      if (this.#unread.length >= MAX_UNREAD_CHANGES || this.#unreadBytes > MAX_UNREAD_BYTES) {
        const load = `${this.#unread.length} changes of ${this.#deps.label}`;
        return this.#end(
          new NO_RESOURCES(`this subscriber had left ${load} unread, so it has missed later ones. ${WATCH_AGAIN}`),
        );
      }
      this.#last = cursor;
      this.#unread.push({ cursor, watchedState: new Uint8Array(watchedState) });
      this.#unreadBytes += watchedState.length;
      this.#changed.notify();
    }
  }

  #onGone(destroyed: boolean): void {
    const { label } = this.#deps;
    if (destroyed) this.#end(this.#last ? undefined : failures.destroyed(label)('no'));
    else this.#end(failures.unreachable(label, this.#contact)('no'));
  }

  readonly #tick = (): void => {
    const { environment, label, timeoutMs } = this.#deps;
    if (this.#ending) return;
    if (this.#unservedTicks !== undefined && this.#unservedTicks++ * PROBE_MS > timeoutMs) {
      const { problem } = this.#contact;
      const late = `could be watched for ${Math.round(timeoutMs)} ms`;
      return this.#end(
        problem === undefined
          ? new TIMEOUT(`no member of ${label} ${late} (the member that answers is behind)`)
          : new TRANSIENT(`no member of ${label} ${late} (${problem})`),
      );
    }
    this.#ticker = environment.clock.after(PROBE_MS, this.#tick);
    this.#channel.probe();
    this.#contact.tick();
  };

  #end(error: Error | undefined): void {
    if (this.#ending) return;
    this.#ending = { error };
    this.#ticker?.cancel();
    this.#contact.stop();
    this.#channel.close();
    this.#deps.stopped();
    this.#changed.notify();
  }
}
