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
  /** Whether any call is waiting. An idle caller looks for a new contact once, and then waits for the next call. */
  needed(): boolean;
  /** There is a new contact or a new view, so calls on their way must be sent again. */
  attached(schema: string): void;
  lost(): void;
  /** What to send a member in place of a plain `attach`. */
  request?(): Request;
  /** Nothing that is left of the group can be found. */
  gone(destroyed: boolean): void;
  /** Asks the naming service for the members' addresses. Undefined if none follows this group. */
  locate(): Promise<readonly string[]> | undefined;
}

const MAX_ADDRESSES = 256;
const BACKOFF = { firstMs: 5, maxMs: 200 };
/** How long every address must be known to be empty before calls fail ahead of their deadline. */
const GONE_MS = 1000;
const MOVE_INTERVAL_MS = 1000;
const NOTHING_IN_FLIGHT: InFlight = { bytes: 0, oldest: Infinity };

/** Finds one serving member to take a caller's ordered calls, the best if it can, and follows the views through it. */
export class Contact {
  /** Set while a member serves us. */
  link: MemberLink | undefined;
  viewId = 0;
  members: readonly Member[] = [];
  /** The addresses of the members in this caller's zone, oldest first. */
  near: readonly string[] = [];
  /** Where to look, most promising first. */
  addresses: readonly string[];
  /** Tried after those: this process's own member, where that may serve on another side than our last contact. */
  home: readonly string[] = [];
  /** In this round of attempts, some member would not have this caller. */
  denied = false;
  /** Why each address failed since we were last served. */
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
  /** The group will be back though every member dies, so its calls wait for their deadlines. */
  #durable = false;
  #allVacantSince: number | undefined;
  #locating = false;
  #locatedAt = -Infinity;
  #retryTimer: Timer | undefined;
  #movedAt = -Infinity;
  /** The oldest call in flight at the last failover, and the multiple of the timeout that this call gets next. */
  #lastFailover = { oldest: Infinity, nextFactor: 1 };
  /** The first that we were dealt. To take each member's would keep us moving. */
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

  /** Why no member serves us, if any has failed to. */
  get problem(): string | undefined {
    if (this.link) return undefined;
    if (this.addresses.length === 0 && this.#failures.size === 0) return 'it has no members';
    return [...this.#failures].map(([where, why]) => `${where}: ${why}`).join('; ') || undefined;
  }

  /** Hints never displace the members of a view that is being served. */
  learn(addresses: readonly string[]): void {
    const fresh = addresses.filter((address) => !this.addresses.includes(address));
    if (fresh.length === 0 || this.link) return;
    this.addresses = [...new Set([...fresh, ...this.addresses])].slice(0, MAX_ADDRESSES);
    if (this.#candidate) this.#untried.unshift(...fresh);
  }

  /** For addresses that are known to be the current members'. */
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
    // Only the answer to an attach carries the schema. A view without one belongs to an attachment that we gave up.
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
    this.#channel.avoid(link.address);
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
   * The contacts to move to, best first. Any member will do, but an orderer saves a hop, and with none the members
   * should share the callers. The caller's own zone comes before both, since neither call nor reply then crosses back.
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
