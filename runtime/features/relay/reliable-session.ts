import type { Environment } from '../../../orb/environment/environment.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import { Link } from '../../../orb/transport/link.js';
import type { PeerLinkEvents } from '../../gcs/peers/peer-link.js';
import { pathFrames, type PacketHeader } from './protocol.js';
import { Stream, type Counters } from './stream.js';

export interface ReliableSessionDeps {
  readonly environment: Environment;
  /** For how long the session's own packets may delay a probe. */
  readonly queueMs: number;
  /** Returns a higher number each time. */
  readonly newEpoch: () => number;
  readonly events: Omit<PeerLinkEvents, 'died'>;
  /** Sends by the current path, which may lose the frame. */
  readonly transmit: (frame: FrameParts) => void;
}

const NO_COUNTERS: Counters = { number: 0, received: 0, round: 0, gapRound: 0 };

/**
 * A session with one peer that survives changes of path.
 *
 * Guarantee: frames reach the peer once and in order whatever happens to the paths, or else `broke` is called.
 *
 * Each end has a session epoch, and takes a new one when it gives up. A stream belongs to one pair of epochs, and
 * starts only once the peer has named this end's epoch. So a packet of one stream is never mistaken for a packet of the
 * next.
 */
export class ReliableSession {
  readonly #deps: ReliableSessionDeps;
  #epoch: number;
  #peerEpoch = 0;
  #current: { readonly stream: Stream; readonly link: Link } | undefined;
  /** Frames that wait for a stream. */
  #pending: FrameParts[] = [];

  constructor(deps: ReliableSessionDeps) {
    this.#deps = deps;
    this.#epoch = deps.newEpoch();
  }

  /** Undefined while the epochs are not agreed. */
  get link(): Link | undefined {
    return this.#current?.link;
  }

  send(frame: FrameParts, lazy: boolean): void {
    if (this.#current) this.#current.link.send(frame, lazy);
    else this.#pending.push(frame);
  }

  /** Sends this end's epoch and counters. */
  signal(): void {
    if (this.#current) this.#current.stream.signal();
    else this.#transmit(NO_COUNTERS);
  }

  onNewPath(): void {
    this.#current?.stream.rewind();
    this.signal();
  }

  receive(header: PacketHeader, packet: Uint8Array): void {
    if (header.from < this.#peerEpoch) return;
    if (header.from > this.#peerEpoch) {
      this.#peerEpoch = header.from;
      if (this.#current) this.#break();
    }
    if (header.to !== this.#epoch) return this.signal();
    const { stream, link } = this.#current ?? this.#open();
    // A throw would close the link that carried the packet, and that link may belong to a relay which is not at fault.
    if (!stream.hasSent(header.received)) return this.giveUp();
    if (stream.take(header, packet)) link.packet(packet);
  }

  giveUp(): void {
    this.#epoch = this.#deps.newEpoch();
    if (this.#current !== undefined || this.#pending.length > 0) this.#break();
  }

  /** Returns the frames that have not been sent. */
  end(): FrameParts[] {
    const link = this.link;
    this.#current = undefined;
    link?.close('the session has ended');
    return this.#pending.splice(0);
  }

  #break(): void {
    this.end();
    this.#deps.events.broke();
  }

  #open(): { stream: Stream; link: Link } {
    const { environment, events, queueMs } = this.#deps;
    const stream = new Stream(environment.clock, queueMs, (counters, packet) => this.#transmit(counters, packet));
    const link: Link = new Link(environment, () => stream, {
      frame: (bytes) => (bytes.length > 0 ? events.frame(bytes) : undefined),
      closed: () => (link === this.link ? this.giveUp() : undefined),
    });
    const current = (this.#current = { stream, link });
    // A link takes only a small first frame.
    for (const frame of [[], ...this.#pending.splice(0)]) link.send(frame);
    events.opened();
    return current;
  }

  #transmit(counters: Counters, packet?: Uint8Array): void {
    const { events, transmit } = this.#deps;
    const ends = { from: this.#epoch, to: this.#peerEpoch, wanted: events.wanted() };
    const header = pathFrames.encode({ kind: 'packet', ...ends, ...counters });
    transmit(packet ? [header, packet] : [header]);
  }
}
