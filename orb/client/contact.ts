import { Backoff } from '../async/backoff.js';
import type { Clock, Environment, Timer } from '../environment/environment.js';
import type { Closure } from '../environment/transport.js';
import { messageOf, OBJECT_NOT_EXIST } from '../exceptions.js';
import { WINDOW_BYTES } from '../limits.js';
import { memberFromWire } from '../object/labels.js';
import type { Member } from '../object/view.js';
import type { Request, ServerMessage } from '../protocol/client-messages.js';
import type { OfKind } from '../wire/message.js';
import type { Channel } from './channel.js';
import type { MemberLink } from './member-link.js';
import type { InFlight } from './session.js';

export interface ContactDeps {
  readonly environment: Environment;
  readonly groupId: string;
  readonly zone: string | undefined;
}

export interface ContactEvents {
  /** Whether any call is waiting. An idle caller tries each address once, and then waits for the next call. */
  needed(): boolean;
  /** There is a new contact or a new view, so calls in flight must be sent again. */
  attached(schema: string): void;
  lost(): void;
  /** The request to send in place of a plain `attach`. */
  request?(): Request;
  /** The group was destroyed, or no member can be found that accepts this caller. */
  gone(destroyed: boolean): void;
  /** Asks the naming service for the members' addresses. Undefined if no naming service tracks this group. */
  locate(): Promise<readonly string[]> | undefined;
}

const MAX_ADDRESSES = 256;
const BACKOFF = { firstMs: 5, maxMs: 200 };
/** How long every address must be known to hold no member before calls fail ahead of their deadline. */
const GONE_MS = 1000;
const MOVE_INTERVAL_MS = 1000;
const NOTHING_IN_FLIGHT: InFlight = { bytes: 0, oldest: Infinity };

/** Finds the contact: the member to which a caller sends its ordered calls, and from which it learns each view. */
export class Contact {
  /** The link to the contact, while there is one. */
  link: MemberLink | undefined;
  viewId = 0;
  members: readonly Member[] = [];
  /** The addresses of the members in this caller's zone, oldest first. */
  near: readonly string[] = [];
  /** The addresses to try, most promising first. */
  addresses: readonly string[];
  /** Addresses to try last: this process's own member, which may be in another partition than the last contact. */
  home: readonly string[] = [];
  /** Some member denied this caller access during this round of attempts. */
  denied = false;
  /** Why each address has failed since the caller last had a contact. */
  readonly #failures = new Map<string, string>();

  readonly #groupId: string;
  readonly #zone: string | undefined;
  readonly #clock: Clock;
  readonly #channel: Channel;
  readonly #events: ContactEvents;
  readonly #backoff: Backoff;
  #candidate: MemberLink | undefined;
  #untried: string[] = [];
  #maybeAlive = false;
  /** The group can resume after every member has died, so its calls wait until their deadlines. */
  #durable = false;
  #allVacantSince: number | undefined;
  #locating = false;
  #locatedAt = -Infinity;
  #retryTimer: Timer | undefined;
  #movedAt = -Infinity;
  /** The oldest call in flight at the last failover, and the multiple of the timeout that this call gets next. */
  #lastFailover = { oldest: Infinity, nextFactor: 1 };
  /** The index of the preferred contact. Members may suggest different ones, so only the first is kept. */
  #contactIndex = 0;

  constructor({ environment, groupId, zone }: ContactDeps, channel: Channel, events: ContactEvents) {
    this.#groupId = groupId;
    this.#zone = zone;
    this.addresses = [];
    this.#clock = environment.clock;
    this.#backoff = new Backoff(environment.random, BACKOFF);
    this.#channel = channel;
    this.#events = events;
  }

  /** Why there is no contact, if any attempt has failed. */
  get problem(): string | undefined {
    if (this.link) return undefined;
    if (this.addresses.length === 0 && this.#failures.size === 0) return 'it has no members';
    return [...this.#failures].map(([where, why]) => `${where}: ${why}`).join('; ') || undefined;
  }

  /** Adds addresses to try. They are ignored while there is a contact, whose view is more reliable. */
  learn(addresses: readonly string[]): void {
    const fresh = addresses.filter((address) => !this.addresses.includes(address));
    if (fresh.length === 0 || this.link) return;
    this.addresses = [...new Set([...fresh, ...this.addresses])].slice(0, MAX_ADDRESSES);
    if (this.#candidate) this.#untried.unshift(...fresh);
  }

  /** Replaces the addresses with those of the current members, unless there is a contact. */
  follow(addresses: readonly string[]): void {
    if (!this.link && addresses.length > 0) this.addresses = [...new Set(addresses)];
  }

  seek(): void {
    if (this.link || this.#candidate || this.#retryTimer) return;
    this.#untried = [...new Set([...this.addresses, ...this.home])];
    this.#maybeAlive = this.denied = false;
    this.#tryNext();
  }

  /**
   * Fails over if the contact has been silent for too long, and otherwise looks for a better contact.
   *
   * Large arguments or results can keep a member too busy to answer, and a change of contact sends them again. So the
   * failover timeout grows with the bytes in flight, and doubles each time that the same call outlasts it. While the
   * timeout is extended, the caller does not look for a better contact.
   */
  tick({ bytes, oldest }: InFlight = NOTHING_IN_FLIGHT): void {
    const current = this.link ?? this.#candidate;
    const doubled = oldest === this.#lastFailover.oldest ? this.#lastFailover.nextFactor : 1;
    const factor = this.link ? Math.max(doubled, Math.floor(bytes / WINDOW_BYTES)) : 1;
    if (current?.silentFor(factor)) {
      if (this.link && oldest < Infinity) this.#lastFailover = { oldest, nextFactor: factor * 2 };
      this.#drop(current, 'it does not answer', true);
    } else if (factor === 1) this.#moveToPreferred();
  }

  onView({ viewId, members, schema, durable, contactIndex }: OfKind<ServerMessage, 'view'>, link: MemberLink): void {
    // Only the answer to an attach carries the schema. A view without one belongs to an earlier, abandoned attach.
    if (link !== this.link && (link !== this.#candidate || schema === '')) return;
    this.link = link;
    this.#candidate = undefined;
    this.#failures.clear();
    this.denied = false;
    this.#backoff.reset();
    this.#allVacantSince = undefined;
    this.#durable = durable;
    this.viewId = viewId;
    this.members = members.map(memberFromWire);
    this.near = this.members.filter(({ zone }) => zone !== undefined && zone === this.#zone).map((own) => own.address);
    this.#contactIndex ||= contactIndex;
    this.addresses = [...new Set([...members.map(({ address }) => address), link.address])];
    this.#events.attached(schema);
    this.#channel.retain(this.addresses);
  }

  onUnavailable({ why, reason, addresses }: OfKind<ServerMessage, 'unavailable'>, link: MemberLink): void {
    if (link !== this.link && link !== this.#candidate) return;
    if (why === 'destroyed') return this.#events.gone(true);
    // Repeated refusals must not keep the address unusable, because a member that refuses may still serve `local` reads.
    if (link === this.link || !this.#channel.hasFailed(link.address)) this.#channel.avoid(link.address);
    this.denied ||= why === 'denied';
    this.#drop(link, reason, why !== 'absent' && why !== 'denied', addresses);
  }

  onClosed({ reason, vacant, denied = false }: Closure, link: MemberLink): void {
    if (link !== this.link && link !== this.#candidate) return;
    this.denied ||= denied;
    this.#drop(link, reason, !vacant && !denied);
  }

  stop(): void {
    this.#retryTimer?.cancel();
    this.link = this.#candidate = this.#retryTimer = undefined;
  }

  #drop(link: MemberLink, reason: string, mayBeAlive: boolean, hints: readonly string[] = []): void {
    link.send({ kind: 'detach', channel: this.#channel.id });
    if (this.link) this.#untried = this.addresses.filter((address) => address !== link.address);
    this.link = undefined;
    this.#events.lost();
    this.#candidate = link;
    this.#failures.set(link.address, reason);
    this.#maybeAlive ||= mayBeAlive;
    this.learn(hints);
    this.#tryNext();
  }

  #tryNext(): void {
    const address = this.#untried.shift();
    this.#candidate = address === undefined ? undefined : this.#channel.link(address);
    if (!this.#candidate) this.#endRound();
    else if (this.#candidate.silent) this.#drop(this.#candidate, 'it does not answer', true);
    else
      this.#candidate.send(
        this.#events.request?.() ?? { kind: 'attach', channel: this.#channel.id, groupId: this.#groupId },
      );
  }

  #endRound(): void {
    if (!this.#events.needed()) return;
    const now = this.#clock.now();
    this.#allVacantSince = this.#maybeAlive || this.#durable ? undefined : (this.#allVacantSince ?? now);
    const since = this.#allVacantSince ?? now;
    if (!this.#maybeAlive && (this.denied || now - since >= GONE_MS) && this.#locatedAt >= since) {
      this.#allVacantSince = undefined;
      return this.#events.gone(false);
    }
    this.#retryTimer = this.#clock.after(this.#backoff.nextDelayMs(), () => {
      this.#retryTimer = undefined;
      this.seek();
    });
    if (!this.#locating) void this.#locate();
  }

  async #locate(): Promise<void> {
    this.#locating = true;
    try {
      this.learn((await this.#events.locate()) ?? []);
    } catch (error) {
      if (error instanceof OBJECT_NOT_EXIST) this.#events.gone(true);
      else if (!this.link) this.#failures.set('naming', messageOf(error));
    }
    this.#locating = false;
    this.#locatedAt = this.#clock.now();
  }

  /**
   * The preferred contacts, best first. Any member can be the contact, but a member that orders calls saves a hop, and
   * if there is none, the callers should spread over the members. The caller's own zone matters more than either,
   * because a call or a reply then does not cross back into a zone that it has left.
   */
  get #preferred(): string[] {
    const { near, members } = this;
    const start = this.#contactIndex % (near.length || members.length);
    if (near.length > 0) return [...near.slice(start), ...near.slice(0, start)];
    return members.slice(start, start + 1).map(({ address }) => address);
  }

  #moveToPreferred(): void {
    const now = this.#clock.now();
    if (!this.link || now - this.#movedAt < MOVE_INTERVAL_MS) return;
    const current = this.link.address;
    const best = this.#preferred.find((address) => address === current || this.#channel.link(address).responsive);
    if (best === undefined || best === current) return;
    this.#movedAt = now;
    this.link.send({ kind: 'detach', channel: this.#channel.id });
    this.#untried = [best, this.link.address];
    this.link = undefined;
    this.#tryNext();
  }
}
