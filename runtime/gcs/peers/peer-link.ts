import { Backoff } from '../../../orb/async/backoff.js';
import type { Environment, Timer } from '../../../orb/environment/environment.js';
import type { Principal } from '../../../orb/environment/principal.js';
import type { Connection, ConnectionEvents } from '../../../orb/environment/transport.js';
import { provesDeath } from '../../../orb/transport/death-proof.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import { dial, SIMULTANEOUS_DIAL_CODE, type Welcome } from '../../../orb/transport/handshake.js';
import { Link, type LinkHandler } from '../../../orb/transport/link.js';
import type { Timing } from '../timing.js';

export interface Identity {
  /** An id that is new each time that a process starts. */
  readonly process: string;
  readonly address: string;
}

export interface PeerLinkEvents {
  /** Whether any member in this process needs the link. */
  wanted(): boolean;
  frame(bytes: Uint8Array): void;
  opened(): void;
  /** Frames may have been lost, in either direction. */
  broke(): void;
  /** The process is provably dead. */
  died(proof: string): void;
}

/** Carries frames to one peer: a `PeerLink`, or a link that an `Overlay` provides. */
export type Carrier = Omit<PeerLink, 'peerFeatures' | 'offer' | 'problem'> & {
  readonly problem: string;
  /** The carrier has measurements that should be kept although no member uses it. */
  readonly remembered?: boolean;
  /** The overlay measures this link, which needs the overlay in both processes. */
  readonly active?: boolean;
};

const FIRST_REDIAL_MS = 2;

/** The one link to one peer process. Either process may dial the link, and dials again whenever it breaks. */
export class PeerLink {
  /** Why the link is down. */
  problem = 'it does not answer';
  /** The features that the peer named in its last handshake. */
  peerFeatures: readonly string[] = [];
  readonly #features: readonly string[];
  readonly #environment: Environment;
  readonly #timing: Timing;
  readonly #self: Identity;
  readonly #peer: Identity;
  readonly #events: PeerLinkEvents;
  #link: Link | undefined;
  #openedAt = 0;
  #dialling: Link | undefined;
  #timer: Timer | undefined;
  readonly #redial: Backoff;
  /** Frames that wait for the handshake. */
  #pending: FrameParts[] = [];
  #ended = false;

  constructor(
    environment: Environment,
    timing: Timing,
    self: Identity,
    peer: Identity,
    events: PeerLinkEvents,
    features: readonly string[] = [],
  ) {
    this.#features = features;
    this.#environment = environment;
    this.#timing = timing;
    this.#self = self;
    this.#peer = peer;
    this.#events = events;
    this.#redial = new Backoff(environment.random, { firstMs: FIRST_REDIAL_MS, maxMs: timing.heartbeatMs });
  }

  get connected(): boolean {
    return this.#link !== undefined;
  }

  /** The peer is this process itself. */
  get looped(): boolean {
    return this.#peer.process === this.#self.process;
  }

  get principal(): Principal | undefined {
    return this.#link?.peer;
  }

  get backlogBytes(): number {
    return this.#link?.backlogBytes ?? 0;
  }

  /**
   * The number of packets since the handshake. The hello is not counted, because it also crosses a link that is cut in
   * one direction.
   */
  get packetsHeard(): number {
    return Math.max(0, (this.#link?.packetsHeard ?? 0) - 1);
  }

  send(frame: FrameParts, lazy = false): void {
    if (this.#link) return this.#link.send(frame, lazy);
    if (this.#ended) return;
    this.#pending.push(frame);
    this.connect();
  }

  /** Sends the frame if the link is up, and otherwise drops it. */
  offer(frame: FrameParts): void {
    this.#link?.send(frame);
  }

  connect(): void {
    if (this.#link || this.#dialling || this.#timer || this.#ended) return;
    const { process, address } = this.#peer;
    if (process === this.#self.process) return this.#adopt(this.#loop(), []);
    const link: Link = dial(
      this.#environment,
      address,
      { role: 'peer', ...this.#self, features: this.#features, expected: process },
      {
        answered: (answerer, welcome, features) => {
          if (answerer === process) return welcome ? this.#adopt(link, features) : undefined;
          if (provesDeath(this.#environment, this.#peer, answerer)) this.#die('another process answers at its address');
          else link.close('its name leads to a process on another host');
        },
        frame: (bytes) => this.#events.frame(bytes),
        closed: ({ reason, vacant }) => {
          const proved = link === this.#dialling && vacant && provesDeath(this.#environment, this.#peer, undefined);
          if (proved) this.#die('its port on this host refuses');
          else this.#onClosed(link, reason);
        },
      },
    );
    this.#dialling = link;
    this.#timer = this.#environment.clock.after(this.#timing.failureTimeoutMs, () => link.close('it does not answer'));
  }

  /**
   * Handles a dial from the peer, and returns the reason to refuse it, if any. When both processes dial, the dial from
   * the lower process id wins.
   */
  greet(welcome: Welcome, features: readonly string[]): string | undefined {
    if (this.#ended) return 'this process considers the dialling process dead';
    const justOpened = this.#link && this.#environment.clock.now() - this.#openedAt < this.#timing.heartbeatMs;
    if (this.#self.process < this.#peer.process && (this.#dialling ?? justOpened)) return SIMULTANEOUS_DIAL_CODE;
    const link: Link = welcome(
      this.#handlerFor(() => link),
      this.#features,
    );
    this.#adopt(link, features);
    return undefined;
  }

  /** Closes a link that may be black-holed. A new link recovers sooner than TCP's retransmissions do. */
  reset(reason: string): void {
    this.#link?.close(reason);
  }

  end(): void {
    this.#ended = true;
    this.#pending = [];
    this.#replace(undefined);
  }

  /** A link from this process to itself, for two members of one group in one process. */
  #loop(): Link {
    const echo = (events: ConnectionEvents): Connection => ({
      abort: () => undefined,
      send: (packet, written) =>
        this.#environment.clock.defer(() => {
          written();
          events.packet(packet);
        }),
    });
    const link: Link = new Link(
      this.#environment,
      echo,
      this.#handlerFor(() => link),
    );
    return link;
  }

  #handlerFor(link: () => Link): LinkHandler {
    return { frame: (bytes) => this.#events.frame(bytes), closed: ({ reason }) => this.#onClosed(link(), reason) };
  }

  #adopt(link: Link, features: readonly string[]): void {
    this.peerFeatures = features;
    const replaced = this.#link !== undefined;
    this.#replace(link);
    this.#openedAt = this.#environment.clock.now();
    for (const frame of this.#pending.splice(0)) link.send(frame);
    if (replaced) this.#events.broke();
    this.#events.opened();
  }

  #replace(link: Link | undefined): void {
    const others = [this.#link, this.#dialling].filter((other) => other !== link);
    this.#timer?.cancel();
    this.#dialling = this.#timer = undefined;
    this.#link = link;
    for (const other of others) other?.close('replaced');
  }

  #onClosed(link: Link, reason: string): void {
    if (link !== this.#link && link !== this.#dialling) return;
    const simultaneous = reason === SIMULTANEOUS_DIAL_CODE;
    const lost = link === this.#link || (!simultaneous && this.#pending.splice(0).length > 0);
    const { heartbeatMs } = this.#timing;
    const lasted = link === this.#link && this.#environment.clock.now() - this.#openedAt > heartbeatMs;
    if (lasted) this.#redial.reset();
    this.#replace(undefined);
    this.problem = simultaneous ? 'both processes dialled each other at once' : reason;
    this.#timer = this.#environment.clock.after(lasted ? 0 : this.#redial.nextDelayMs(), () => {
      this.#timer = undefined;
      if (this.#events.wanted()) this.connect();
    });
    if (lost) this.#events.broke();
  }

  #die(proof: string): void {
    this.end();
    this.#events.died(proof);
  }
}
