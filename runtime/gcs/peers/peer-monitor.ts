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
  /** The link, the lease, the suspicion or the proof of death is not what it was. */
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
  /** The proof that it is dead. */
  death: string | undefined;
  readonly #deps: PeerMonitorDeps;
  /** Heartbeats are counted, not timed, so that a process whose own loop was blocked blames nobody. */
  #missed = 0;
  #packetsAtBeat = 0;
  readonly #lateness = new SlowPeerDetector();
  /** From our monotonic clock to its wall clock. */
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
        this.#tell();
      },
      broke: () => {
        for (const watcher of [...this.watchers]) watcher.linkBroke(this);
      },
      died: (proof) => {
        this.death = proof;
        this.#tell();
      },
    };
    const { environment, timing, self, overlay } = deps;
    this.link =
      overlay && identity.process !== self.process
        ? overlay.link(identity, events)
        : new PeerLink(environment, timing, self, identity, events);
  }

  /** Nothing uses it, and no lease that it was given is still running. */
  get forgettable(): boolean {
    const silent = this.#missed >= HEARTBEATS_TO_SUSPECT && !this.link.remembered;
    return this.watchers.size === 0 && silent && this.leases.givenUntil < this.#deps.environment.clock.now();
  }

  /** It is heard, but so late that its leases are of no use. The detector has its own measure of that. */
  get late(): boolean {
    return this.#lateness.late && this.link.active !== true;
  }

  /** What its wall clock shows now, if it has told. */
  get wallTime(): number | undefined {
    return this.#wallOffsetMs === undefined ? undefined : this.#deps.environment.clock.now() + this.#wallOffsetMs;
  }

  watch(watcher: PeerWatcher): void {
    const first = this.watchers.size === 0;
    this.watchers.add(watcher);
    if (!first) return;
    // Nobody asked it anything while it was unwatched, so its silence then says nothing.
    this.#missed = 0;
    this.suspected = false;
    this.#ping();
    // Later, because a link to this very process opens at once, and the watcher is not ready for news yet.
    this.#deps.environment.clock.defer(() => this.link.connect());
  }

  /** `overdue` is whether this heartbeat comes well after its time. */
  beat(overdue: boolean): void {
    const { link, leases } = this;
    const heard = link.packetsHeard > this.#packetsAtBeat;
    const unleased = this.watchers.size > 0 && !leases.holds(leases.heldTerm, this.#deps.leaseClock.now());
    this.#lateness.beat({ unleased: unleased && link.connected, overdue, unsentBytes: link.backlogBytes, heard });
    this.#missed = heard ? 0 : this.#missed + 1;
    this.#packetsAtBeat = this.link.packetsHeard;
    if (this.watchers.size === 0) return;
    this.#ping();
    if (this.#missed === 0 || this.#missed % HEARTBEATS_TO_SUSPECT !== 0) return;
    this.suspected = true;
    this.link.reset('it does not answer');
    this.#tell();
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
    this.#lateness.onFrame(bytes.length);
    if (this.suspected) {
      this.suspected = false;
      this.#tell();
    }
    switch (frame.kind) {
      case 'envelope':
        return this.#deps.onEnvelope(frame, payloadOf(bytes), this);
      case 'gone':
        if (processOf(frame.member) !== this.identity.process)
          throw new MARSHAL('a process spoke for a member of another');
        return this.#deps.onGone(frame.member, frame.receiver);
      case 'ping': {
        if (frame.leaseMs > MAX_FAILURE_TIMEOUT_MS) return;
        this.leases.give(clock.now(), frame.leaseMs);
        const answer = { sentAt: frame.sentAt, term: this.leases.givenTerm, wallTime: clock.wallTime() };
        return this.link.send([peerFrames.encode({ kind: 'pong', ...answer })]);
      }
      case 'pong':
        if (frame.wallTime !== undefined) this.#wallOffsetMs = frame.wallTime - clock.now();
        if (this.leases.take(frame.term, frame.sentAt + timing.leaseMs, leaseClock.now())) this.#tell();
        return;
      default:
        this.#deps.overlay?.onFrame(this.identity.process, frame);
    }
  }

  #tell(): void {
    for (const watcher of [...this.watchers]) watcher.peerChanged(this);
  }
}
