import type { Environment } from '../../../orb/environment/environment.js';
import { MARSHAL } from '../../../orb/exceptions.js';
import { payloadOf } from '../../../orb/wire/message.js';
import { HEARTBEATS_TO_SUSPECT, MAX_FAILURE_TIMEOUT_MS, type Timing } from '../timing.js';
import { Leases } from './lease.js';
import type { LeaseClock } from './lease-clock.js';
import type { Overlay } from './overlay.js';
import { PeerLink, type Carrier, type Identity, type PeerLinkEvents } from './peer-link.js';
import { peerFrames, processOf, type Envelope } from './protocol.js';
import { SlowPeerDetector } from './slow-peer-detector.js';

export interface PeerWatcher {
  /** The link, the lease, the suspicion or the proof of death has changed. */
  peerChanged(peer: PeerMonitor): void;
  /** Frames may have been lost, in either direction. */
  linkBroke(peer: PeerMonitor): void;
}

export interface PeerMonitorDeps {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly leaseClock: LeaseClock;
  readonly self: Identity;
  readonly overlay: Overlay | undefined;
  readonly newTerm: () => number;
  readonly onEnvelope: (envelope: Envelope, frame: Uint8Array, from: PeerMonitor) => void;
  readonly onGone: (member: string, receiver: string) => void;
}

/** The failure detector for one other process, shared by all the groups that it has members in. */
export class PeerMonitor {
  readonly identity: Identity;
  readonly link: Carrier;
  readonly leases: Leases;
  readonly watchers = new Set<PeerWatcher>();
  suspected = false;
  /** The proof that the process is dead. */
  death: string | undefined;
  readonly #deps: PeerMonitorDeps;
  /** Heartbeats are counted, not timed, so that a process whose own event loop was blocked suspects no peer. */
  #missed = 0;
  #packetsAtBeat = 0;
  readonly #slowness = new SlowPeerDetector();
  /** The peer's wall clock minus this process's monotonic clock. */
  #wallOffsetMs: number | undefined;

  constructor(deps: PeerMonitorDeps, identity: Identity) {
    this.#deps = deps;
    this.identity = identity;
    this.leases = new Leases(deps.newTerm);
    const events: PeerLinkEvents = {
      wanted: () => this.watchers.size > 0,
      frame: (bytes) => this.#onFrame(bytes),
      opened: () => {
        this.#packetsAtBeat = 0;
        this.#ping();
        this.#notify();
      },
      broke: () => {
        for (const watcher of [...this.watchers]) watcher.linkBroke(this);
      },
      died: (proof) => {
        this.death = proof;
        this.#notify();
      },
    };
    const { environment, timing, self, overlay } = deps;
    this.link =
      overlay && identity.process !== self.process
        ? overlay.link(identity, events)
        : new PeerLink(environment, timing, self, identity, events);
  }

  /** No member watches the peer, and no lease that it was given is still running. */
  get forgettable(): boolean {
    const silent = this.#missed >= HEARTBEATS_TO_SUSPECT && !this.link.remembered;
    return this.watchers.size === 0 && silent && this.leases.givenUntil < this.#deps.environment.clock.now();
  }

  /**
   * The peer answers, but so late that its leases are useless. An overlay that measures the link applies its own test
   * instead.
   */
  get late(): boolean {
    return this.#slowness.late && this.link.active !== true;
  }

  /** The peer's wall clock now, if the peer has reported it. */
  get wallTime(): number | undefined {
    return this.#wallOffsetMs === undefined ? undefined : this.#deps.environment.clock.now() + this.#wallOffsetMs;
  }

  watch(watcher: PeerWatcher): void {
    const first = this.watchers.size === 0;
    this.watchers.add(watcher);
    if (!first) return;
    // An unwatched peer gets no pings, so its silence until now means nothing.
    this.#missed = 0;
    this.suspected = false;
    this.#ping();
    // Deferred, because a link to this process itself opens at once, and the watcher is not ready for events yet.
    this.#deps.environment.clock.defer(() => this.link.connect());
  }

  /** `overdue` is whether this heartbeat comes well after its time. */
  beat(overdue: boolean): void {
    const { link, leases } = this;
    const heard = link.packetsHeard > this.#packetsAtBeat;
    const unleased = this.watchers.size > 0 && !leases.holds(leases.heldTerm, this.#deps.leaseClock.now());
    this.#slowness.beat({ unleased: unleased && link.connected, overdue, unsentBytes: link.backlogBytes, heard });
    this.#missed = heard ? 0 : this.#missed + 1;
    this.#packetsAtBeat = this.link.packetsHeard;
    if (this.watchers.size === 0) return;
    this.#ping();
    if (this.#missed === 0 || this.#missed % HEARTBEATS_TO_SUSPECT !== 0) return;
    this.suspected = true;
    this.link.reset('it does not answer');
    this.#notify();
  }

  #ping(): void {
    if (!this.link.connected) return;
    const { leaseClock, timing } = this.#deps;
    this.link.send([peerFrames.encode({ kind: 'ping', sentAt: leaseClock.now(), leaseMs: timing.leaseMs })]);
  }

  #onFrame(bytes: Uint8Array): void {
    const frame = peerFrames.decode(bytes);
    const { environment, timing, leaseClock } = this.#deps;
    const { clock } = environment;
    this.#missed = 0;
    this.#slowness.onFrame(bytes.length);
    if (this.suspected) {
      this.suspected = false;
      this.#notify();
    }
    switch (frame.kind) {
      case 'envelope':
        return this.#deps.onEnvelope(frame, payloadOf(bytes), this);
      case 'gone':
        if (processOf(frame.member) !== this.identity.process)
          throw new MARSHAL('a process reported the end of a member of another process');
        return this.#deps.onGone(frame.member, frame.receiver);
      case 'ping': {
        if (frame.leaseMs > MAX_FAILURE_TIMEOUT_MS) return;
        this.leases.give(clock.now(), frame.leaseMs);
        const answer = { sentAt: frame.sentAt, term: this.leases.givenTerm, wallTime: clock.wallTime() };
        return this.link.send([peerFrames.encode({ kind: 'pong', ...answer })]);
      }
      case 'pong':
        if (frame.wallTime !== undefined) this.#wallOffsetMs = frame.wallTime - clock.now();
        if (this.leases.take(frame.term, frame.sentAt + timing.leaseMs, leaseClock.now())) this.#notify();
        return;
      default:
        this.#deps.overlay?.onFrame(this.identity.process, frame);
    }
  }

  #notify(): void {
    for (const watcher of [...this.watchers]) watcher.peerChanged(this);
  }
}
