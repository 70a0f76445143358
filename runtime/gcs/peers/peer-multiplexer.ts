import type { Environment, Timer } from '../../../orb/environment/environment.js';
import type { Principal } from '../../../orb/environment/principal.js';
import { MARSHAL } from '../../../orb/exceptions.js';
import type { Member } from '../../../orb/object/view.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import type { Greeter } from '../../../orb/transport/handshake.js';
import { isAddress } from '../../../orb/wire/address.js';
import type { Timing } from '../timing.js';
import { AddressProbes, type Checked } from './address-probes.js';
import { LeaseClock } from './lease-clock.js';
import type { Overlay, OverlayFactory } from './overlay.js';
import type { Identity } from './peer-link.js';
import { PeerMonitor, type PeerMonitorDeps } from './peer-monitor.js';
import { peerFrames, processOf, type Envelope } from './protocol.js';

/** A member in this process, as the multiplexer sees it. */
export interface Receiver {
  readonly groupId: string;
  receive(envelope: Envelope, frame: Uint8Array, from: PeerMonitor): void;
  /** Another member has ended, although its process is still running. */
  gone(member: string): void;
  heartbeat(): void;
}

/** Isolates groups from each other when a process may be authorized for only some of them. */
export interface PeerPolicy {
  /** The suffix of the ids of the group's members. */
  memberMark(groupId: string): string;
  /** Whether the identity's address is really that of its process. */
  genuine(identity: Identity): boolean;
  admits(receiver: Receiver, sender: string, from: PeerMonitor): boolean;
  /** This process now has a member of the group. */
  hosts(groupId: string): void;
  /** Whether that process may see, and so could forge, everything that this process sends to another. */
  mayRelay(relay: Principal | undefined): boolean;
}

const MAX_LAST_FRAMES = 4096;

/** Carries frames between the members in this process and those in others, and runs one heartbeat for all of them. */
export class PeerMultiplexer {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly self: Identity;
  readonly leaseClock: LeaseClock;
  readonly overlay: Overlay | undefined;
  readonly #deps: PeerMonitorDeps;
  readonly #peers = new Map<string, PeerMonitor>();
  readonly #receivers = new Map<string, Receiver>();
  /** The frames of members that have ended, oldest first. A key is the sender's id and the receiver's id. */
  readonly #lastFrames = new Map<string, FrameParts>();
  readonly #policy: PeerPolicy | undefined;
  readonly #probes: AddressProbes;
  #members = 0;
  #timer: Timer;
  #beatAt: number;

  constructor(environment: Environment, timing: Timing, self: Identity, policy?: PeerPolicy, overlay?: OverlayFactory) {
    this.#policy = policy;
    this.environment = environment;
    this.timing = timing;
    this.self = self;
    this.leaseClock = new LeaseClock(environment.clock);
    this.#beatAt = environment.clock.now();
    this.#probes = new AddressProbes(environment, timing, self);
    let terms = 0;
    const newTerm = (): number => ++terms;
    this.overlay = overlay?.({
      environment,
      timing,
      self,
      probes: this.#probes,
      newTerm,
      addPeer: (identity) => {
        if (identity.process !== self.process && policy?.genuine(identity) !== false) this.#peer(identity);
      },
      mayRelay: (relay) => policy?.mayRelay(relay) ?? true,
    });
    this.#deps = {
      environment,
      timing,
      leaseClock: this.leaseClock,
      self,
      overlay: this.overlay,
      newTerm,
      onEnvelope: (envelope, frame, from) => this.#route(envelope, frame, from),
      onGone: (member, receiver) => this.#receivers.get(receiver)?.gone(member),
    };
    this.#timer = environment.clock.after(timing.heartbeatMs, this.#beat);
  }

  newMember(groupId: string): Member {
    const mark = this.#policy?.memberMark(groupId) ?? '';
    return { id: `${this.self.process}.${++this.#members}${mark}`, address: this.self.address };
  }

  register(member: string, receiver: Receiver): void {
    this.#receivers.set(member, receiver);
    if (!this.overlay) return;
    // Before the member sends anything, because a relay that is in use may not be authorized for this group.
    this.#policy?.hosts(receiver.groupId);
    this.overlay.review();
  }

  /**
   * Tells the members in `toNotify` that the member has ended. Any other member learns that when it next sends to the
   * ended one.
   */
  unregister(member: string, toNotify: readonly string[]): void {
    this.#receivers.delete(member);
    for (const id of toNotify) this.#tellGone(member, id);
  }

  /** Keeps a frame of a member that is ending. It is sent before every `gone` frame from that member to the receiver. */
  keepLastFrame(envelope: Envelope, frame: Uint8Array): void {
    // Copied, because a small buffer keeps its whole allocation pool alive.
    const parts = [peerFrames.encode(envelope), frame].map((part) => new Uint8Array(part));
    this.#lastFrames.set(`${envelope.sender} ${envelope.receiver}`, parts);
    const [oldest = ''] = this.#lastFrames.keys();
    if (this.#lastFrames.size > MAX_LAST_FRAMES) this.#lastFrames.delete(oldest);
  }

  peerOf({ id, address }: Member): PeerMonitor {
    const identity = { process: processOf(id), address };
    // A failure at a false address must not count against the real process.
    return this.#peer(this.#policy?.genuine(identity) === false ? { process: `${id}@${address}`, address } : identity);
  }

  /**
   * Returns a function that sends frames under one envelope. The receiver's process must be watched, or must have just
   * sent a frame.
   */
  line(envelope: Envelope): (frame: FrameParts, lazy?: boolean) => void {
    let header: Uint8Array | undefined;
    const process = processOf(envelope.receiver);
    return (frame, lazy) =>
      this.#peers.get(process)?.link.send([(header ??= new Uint8Array(peerFrames.encode(envelope))), ...frame], lazy);
  }

  readonly greet: Greeter = ({ process, address, features }, welcome) => {
    if (process === this.self.process) return 'a process has dialled itself';
    if (!isAddress(address)) return 'a member must give its address as HOST:PORT';
    return this.#peer({ process, address }).link.greet(welcome, features);
  };

  /**
   * Dials the member's address on a new connection. Calls back with the problem, unless the member's own process
   * answers there.
   */
  checkAddress({ id, address }: Member, done: Checked): void {
    const identity = { process: processOf(id), address };
    if (this.overlay) this.overlay.checkAddress(identity, done);
    else this.#probes.probe(identity, done);
  }

  close(): void {
    this.#timer.cancel();
    this.#probes.close();
    this.overlay?.close();
    for (const peer of this.#peers.values()) peer.link.end();
    this.#peers.clear();
  }

  #peer(identity: Identity): PeerMonitor {
    let peer = this.#peers.get(identity.process);
    if (!peer) {
      peer = new PeerMonitor(this.#deps, identity);
      this.#peers.set(identity.process, peer);
    }
    return peer;
  }

  #route(envelope: Envelope, frame: Uint8Array, from: PeerMonitor): void {
    if (processOf(envelope.sender) !== from.identity.process)
      throw new MARSHAL('a process sent a frame in the name of a member of another process');
    const receiver = this.#receivers.get(envelope.receiver);
    if (receiver && this.#policy?.admits(receiver, envelope.sender, from) === false) return;
    if (receiver) receiver.receive(envelope, frame, from);
    else this.#tellGone(envelope.receiver, envelope.sender, from);
  }

  #tellGone(member: string, receiver: string, peer = this.#peers.get(processOf(receiver))): void {
    const last = this.#lastFrames.get(`${member} ${receiver}`);
    if (last) peer?.link.send(last);
    peer?.link.send([peerFrames.encode({ kind: 'gone', member, receiver })]);
  }

  readonly #beat = (): void => {
    this.#timer = this.environment.clock.after(this.timing.heartbeatMs, this.#beat);
    const now = this.environment.clock.now();
    const overdue = now - this.#beatAt > this.timing.heartbeatMs * 2;
    this.#beatAt = now;
    this.overlay?.beat();
    for (const [process, peer] of this.#peers) {
      peer.beat(overdue);
      if (!peer.forgettable) continue;
      peer.link.end();
      this.#peers.delete(process);
      this.overlay?.forget(process);
    }
    for (const receiver of this.#receivers.values()) receiver.heartbeat();
  };
}
