import type { Randomness } from '../environment/environment.js';
import type { ServerMessage } from '../protocol/client-messages.js';
import type { OfKind } from '../wire/message.js';
import type { CallQueue } from './call.js';
import type { MemberLink } from './member-link.js';
import { Session, type InFlight } from './session.js';

/** A call's position in a shared session. The call runs once, however many replicas of the calling group make it. */
export interface RequestId {
  readonly session: string;
  readonly number: number;
}

/** Called when the group has forgotten a shared session. `doubtful` says that the call may have run. */
export type OnLapsed = (doubtful: boolean) => void;

/** Opens and closes a caller's sessions with one group, and finds the session that a server message is for. */
export class Sessions {
  /** The process's own session. */
  readonly own: Session;
  /** Shared sessions. Each belongs to a calling group, whose calls this process makes as one of its replicas. */
  readonly #shared = new Map<Session, OnLapsed>();
  readonly #channel: number;
  readonly #random: Randomness;
  /** By nonce. */
  readonly #opening = new Map<string, (id: string) => void>();
  #openingOwn = false;
  #closing: { readonly id: string; readonly done: () => void } | undefined;

  constructor(channel: number, random: Randomness) {
    this.#channel = channel;
    this.#random = random;
    this.own = new Session(channel);
  }

  get idle(): boolean {
    return this.own.idle && this.#shared.size === 0;
  }

  get inFlight(): InFlight {
    return this.all()
      .map(({ inFlight }) => inFlight)
      .reduce((a, b) => ({ bytes: a.bytes + b.bytes, oldest: Math.min(a.oldest, b.oldest) }));
  }

  all(): Session[] {
    return [this.own, ...this.#shared.keys()];
  }

  find(id: string): Session | undefined {
    return this.own.id === id ? this.own : this.all().find((session) => session.id === id);
  }

  /** A queue for one call of a shared session. */
  queueForShared(id: RequestId, lapsed: OnLapsed): CallQueue {
    const session = new Session(this.#channel, id.session, id.number);
    return {
      add: (call) => {
        session.add(call);
        this.#shared.set(session, (doubtful) => {
          call.abandon();
          lapsed(doubtful);
        });
      },
      settled: () => this.#shared.delete(session),
    };
  }

  /** Asks the group for a session. Returns a function that cancels the request. */
  open(link: MemberLink | undefined, opened: (id: string) => void): () => void {
    const nonce = this.#random.id();
    this.#opening.set(nonce, opened);
    link?.send({ kind: 'open', channel: this.#channel, nonce });
    return () => this.#opening.delete(nonce);
  }

  /** Closes this process's session. A session that is not closed expires after some minutes. */
  closeOwn(link: MemberLink | undefined, done: () => void): void {
    const { id } = this.own;
    this.own.reset();
    if (id === undefined || !link) return done();
    this.#closing = { id, done };
    link.send({ kind: 'close', channel: this.#channel, session: id });
  }

  flush(link: MemberLink, ownLimit: number): void {
    if (this.own.id === undefined && !this.own.idle && !this.#openingOwn) {
      this.#openingOwn = true;
      this.open(link, (id) => {
        this.#openingOwn = false;
        this.own.id = id;
      });
    }
    this.own.flush(link, ownLimit);
    for (const session of this.#shared.keys()) session.flush(link);
  }

  resend(link: MemberLink): void {
    for (const nonce of this.#opening.keys()) link.send({ kind: 'open', channel: this.#channel, nonce });
    if (this.#closing) link.send({ kind: 'close', channel: this.#channel, session: this.#closing.id });
    for (const session of this.all()) session.resend(link);
  }

  /** Stops waiting for the close. The session will expire anyway, so it is not worth finding another contact. */
  stopClosing(): void {
    this.#closing?.done();
    this.#closing = undefined;
  }

  onOpened({ nonce, session }: OfKind<ServerMessage, 'opened'>): void {
    const opened = this.#opening.get(nonce);
    this.#opening.delete(nonce);
    opened?.(session);
  }

  onEnded({ session: id, first }: OfKind<ServerMessage, 'ended'>): void {
    if (this.#closing?.id === id) this.stopClosing();
    const session = this.find(id);
    if (session === this.own) session.onEnded(first);
    else if (session) this.#shared.get(session)?.(session.calls().some(({ sends }) => sends > 1));
  }
}
