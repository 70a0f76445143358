import type { Principal } from '../../../orb/environment/principal.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import { payloadOf } from '../../../orb/wire/message.js';
import type { OverlayDeps } from '../../gcs/peers/overlay.js';
import { PeerLink, type Carrier, type Identity, type PeerLinkEvents } from '../../gcs/peers/peer-link.js';
import type { LinkReport } from '../../gcs/peers/protocol.js';
import { HEARTBEATS_TO_SUSPECT } from '../../gcs/timing.js';
import { LinkMeter } from './link-meter.js';
import { FEATURE, headerOf, pathFrames, type PacketHeader, type RelayFrame } from './protocol.js';
import type { Qos } from './qos.js';
import { ReliableSession } from './reliable-session.js';

/** An unused bad link is remembered for this long, so that its member cannot rejoin as if the link were new. */
const REMEMBERED_BEATS = 30 * HEARTBEATS_TO_SUSPECT;

/** The decisions that take more than one link into account. */
export interface Router {
  readonly qos: Qos;
  /** Chooses the link's path. */
  route(link: RoutedLink): void;
  /** Sends the peer this process's link reports, if the peer does not have the latest. */
  report(link: RoutedLink): void;
  onRelayFrame(from: RoutedLink, frame: RelayFrame, packet: Uint8Array): void;
}

/** The link to one peer in a process that has the detector: a session over the direct link or through a relay. */
export class RoutedLink implements Carrier {
  readonly identity: Identity;
  readonly direct: PeerLink;
  readonly meter: LinkMeter;
  /** The peer's reports on its own direct links, by process. */
  opinions = new Map<string, LinkReport>();
  /** The relays that the peer has declined, each with the time at which it may be tried again. */
  readonly barred = new WeakMap<RoutedLink, number>();
  /** The last report that the peer was sent. */
  lastReport: string | undefined;
  readonly #deps: OverlayDeps;
  readonly #events: PeerLinkEvents;
  readonly #router: Router;
  /**
   * Undefined once the peer has shown that it has no detector, or has ended. The direct link is then used without a
   * session.
   */
  #session: ReliableSession | undefined;
  #relay: RoutedLink | undefined;
  #loggedRelay: RoutedLink | undefined;
  #principal: Principal | undefined;
  #everLinked = false;
  #unwantedBeats = 0;
  #silentBeats = 0;
  #packetsAtBeat = 0;

  constructor(deps: OverlayDeps, identity: Identity, events: PeerLinkEvents, router: Router) {
    const { environment, timing, self, newTerm } = deps;
    this.#deps = deps;
    this.identity = identity;
    this.#events = events;
    this.#router = router;
    this.meter = new LinkMeter(router.qos, timing.heartbeatMs);
    this.#session = new ReliableSession({
      environment,
      queueMs: router.qos.roundTripMs / 4,
      newEpoch: newTerm,
      transmit: (frame) => this.#transmit(frame),
      events: {
        ...events,
        opened: () => {
          this.opinions = new Map();
          this.lastReport = undefined;
          router.report(this);
          events.opened();
        },
      },
    });
    const directEvents: PeerLinkEvents = {
      wanted: () => events.wanted(),
      frame: (bytes) => (this.#session ? this.#onFrame(bytes) : events.frame(bytes)),
      opened: () => this.#onLinked(),
      broke: () => (this.#session ? undefined : events.broke()),
      died: (proof) => {
        this.end();
        events.died(proof);
      },
    };
    this.direct = new PeerLink(environment, timing, self, identity, directEvents, [FEATURE]);
  }

  get connected(): boolean {
    return this.#session ? this.inSession : this.direct.connected;
  }

  get inSession(): boolean {
    return this.#session?.link !== undefined;
  }

  /** One of the two processes needs the other, so the link is measured. */
  get active(): boolean {
    return this.#session !== undefined && (this.#events.wanted() || this.#unwantedBeats < HEARTBEATS_TO_SUSPECT);
  }

  get remembered(): boolean {
    return this.#session !== undefined && this.meter.markedBad && this.#unwantedBeats < REMEMBERED_BEATS;
  }

  get relay(): RoutedLink | undefined {
    return this.#relay;
  }

  get looped(): boolean {
    return this.direct.looped;
  }

  get problem(): string {
    return this.direct.problem;
  }

  /** The principal outlasts the direct link, as the session does. */
  get principal(): Principal | undefined {
    return this.direct.principal ?? this.#principal;
  }

  get backlogBytes(): number {
    return this.#session ? (this.#session.link?.backlogBytes ?? 0) : this.direct.backlogBytes;
  }

  get packetsHeard(): number {
    return this.#session ? (this.#session.link?.packetsHeard ?? 0) : this.direct.packetsHeard;
  }

  send(frame: FrameParts, lazy = false): void {
    if (!this.#session) return this.direct.send(frame, lazy);
    this.#session.send(frame, lazy);
    if (!this.inSession) this.connect();
  }

  connect(): void {
    this.direct.connect();
  }

  readonly greet: Carrier['greet'] = (welcome, features) => this.direct.greet(welcome, features);

  reset(reason: string): void {
    this.direct.reset(reason);
    this.#session?.giveUp();
  }

  end(): void {
    this.#dropSession();
    this.direct.end();
  }

  beat(): void {
    this.#unwantedBeats = this.#events.wanted() ? 0 : this.#unwantedBeats + 1;
    if (!this.active) return;
    this.meter.beat(this.#deps.environment.clock.now(), this.direct.connected);
    this.#silentBeats = this.direct.packetsHeard > this.#packetsAtBeat ? 0 : this.#silentBeats + 1;
    this.#packetsAtBeat = this.direct.packetsHeard;
    if (this.#silentBeats > 0 && this.#silentBeats % HEARTBEATS_TO_SUSPECT === 0)
      this.direct.reset('it does not answer');
    this.#probe();
    this.#session?.signal();
  }

  /** Changes the path. Undefined selects the direct link. */
  goThrough(relay: RoutedLink | undefined): void {
    if (relay === this.#relay) return;
    this.#relay = relay;
    this.#session?.onNewPath();
  }

  /** `principal` is what the relay reports for the packet's origin. */
  onForwarded(bytes: Uint8Array, principal: Principal | undefined): void {
    const header = headerOf(bytes);
    if (!this.#session) return;
    if (!this.#everLinked) {
      this.#principal = principal;
      this.meter.markDown();
      this.#router.route(this);
    }
    this.#onPacket(header, bytes);
  }

  #onLinked(): void {
    this.#everLinked = true;
    this.#silentBeats = this.#packetsAtBeat = 0;
    this.#principal = this.direct.principal;
    if (!this.#session || !this.direct.peerFeatures.includes(FEATURE)) {
      for (const frame of this.#dropSession()) this.direct.send(frame);
      return this.#events.opened();
    }
    this.#probe();
    if (!this.#relay) this.#session.onNewPath();
  }

  #dropSession(): FrameParts[] {
    const session = this.#session;
    this.#session = this.#relay = undefined;
    return session?.end() ?? [];
  }

  #probe(): void {
    const sentAt = this.#deps.environment.clock.now();
    this.meter.onProbe(sentAt);
    this.direct.offer([pathFrames.encode({ kind: 'probe', sentAt })]);
  }

  #transmit(frame: FrameParts): void {
    if (!this.#relay) return this.direct.offer(frame);
    this.#relay.direct.offer([pathFrames.encode({ kind: 'forward', process: this.identity.process }), ...frame]);
  }

  #onFrame(bytes: Uint8Array): void {
    const frame = pathFrames.decode(bytes);
    switch (frame.kind) {
      case 'probe':
        return this.direct.offer([pathFrames.encode({ kind: 'echo', sentAt: frame.sentAt })]);
      case 'echo':
        return this.meter.onEcho(frame.sentAt, this.#deps.environment.clock.now());
      case 'packet':
        return this.#onPacket(frame, bytes);
      default:
        return this.#router.onRelayFrame(this, frame, payloadOf(bytes));
    }
  }

  #onPacket(header: PacketHeader, bytes: Uint8Array): void {
    if (header.wanted) this.#unwantedBeats = 0;
    // Logged only when a packet arrives, because every path is tried in turn when the peer itself has stopped.
    if (this.#relay !== this.#loggedRelay) this.#logPath();
    this.#session?.receive(header, payloadOf(bytes));
  }

  #logPath(): void {
    const { logger } = this.#deps.environment;
    const relay = (this.#loggedRelay = this.#relay)?.identity.address;
    const fields = { peer: this.identity.address, link: this.meter.quality };
    if (relay === undefined) logger.info({ event: 'relay.ended', ...fields }, 'traffic to a peer goes direct again');
    else logger.warn({ event: 'relay.started', ...fields, relay }, 'traffic to a peer goes through a relay');
  }
}
