import type { Environment, Timer } from '../environment/environment.js';
import type { Principal } from '../environment/principal.js';
import type { Closure, Connection, ConnectionEvents } from '../environment/transport.js';
import { MARSHAL, messageOf } from '../exceptions.js';
import { MAX_FRAME_BYTES, MAX_LINK_BACKLOG_BYTES } from '../limits.js';
import { FrameAssembler, sizeOf, toAlignedPackets, type FrameParts } from './framing.js';

export interface LinkHandler {
  /** A throw closes the link and harms nothing else. */
  frame(bytes: Uint8Array): void;
  /** Fires once, whichever side closed. A throw is logged. */
  closed(closure: Closure): void;
  /** A packet has come that completed no frame. */
  incomplete?(): void;
}

const HANDSHAKE_BYTES = 4096;
const LAZY_MS = 2;

/**
 * Sends frames of any size over a connection. When the link is busy, one turn of the event loop's frames go together.
 */
export class Link implements ConnectionEvents {
  handler: LinkHandler;
  /** Counts packets, so that a peer in the middle of a huge frame is seen to be alive. */
  packetsHeard = 0;
  backlogBytes = 0;
  open = true;

  readonly #environment: Environment;
  readonly #connection: Connection;
  readonly #incoming = new FrameAssembler();
  #frameLimitBytes = HANDSHAKE_BYTES;
  #outgoing: FrameParts[] = [];
  #flushDeferred = false;
  #unwritten = 0;
  /**
   * Not cancelled when its frames go out with others, because a timer for each frame would cost more than the frame.
   */
  #lazyTimer: Timer | undefined;
  #lazySince = 0;

  constructor(environment: Environment, connect: (events: ConnectionEvents) => Connection, handler: LinkHandler) {
    this.#environment = environment;
    this.handler = handler;
    this.#connection = connect(this);
  }

  get peer(): Principal | undefined {
    return this.#connection.peer;
  }

  /** A lazy frame waits a moment for another frame to travel with. The order of frames is always kept. */
  send(frame: FrameParts, lazy = false): void {
    if (!this.open) return;
    this.#outgoing.push(frame);
    this.backlogBytes += sizeOf(frame);
    if (this.#flushDeferred) return;
    if (lazy) {
      if (this.#outgoing.length === 1) this.#lazySince = this.#environment.clock.now();
      this.#lazyTimer ??= this.#environment.clock.after(LAZY_MS, this.#flushLazy);
    } else {
      this.#flushDeferred = true;
      // An idle link has nothing to gain by waiting for the end of the turn.
      if (this.#unwritten === 0) void Promise.resolve().then(this.#flush);
      else this.#environment.clock.defer(this.#flush);
    }
  }

  close(reason: string): void {
    if (!this.open) return;
    this.#connection.abort();
    this.closed({ reason });
  }

  packet(bytes: Uint8Array): void {
    this.packetsHeard++;
    this.#incoming.add(bytes);
    try {
      for (let completed = 0; this.open; completed++) {
        const frame = this.#incoming.next(this.#frameLimitBytes);
        if (!frame) return completed === 0 ? this.handler.incomplete?.() : undefined;
        this.#frameLimitBytes = MAX_FRAME_BYTES;
        this.handler.frame(frame);
      }
    } catch (error) {
      const { logger } = this.#environment;
      if (error instanceof MARSHAL)
        logger.warn({ event: 'link.bad-input', reason: error.message }, 'closed a link that sent bad input');
      else logger.error({ event: 'link.internal-error', err: error }, 'closed a link after an internal error');
      this.close(messageOf(error));
    }
  }

  closed(closure: Closure): void {
    if (!this.open) return;
    this.open = false;
    this.#outgoing = [];
    this.#lazyTimer?.cancel();
    try {
      this.handler.closed(closure);
    } catch (error) {
      const fields = { event: 'link.internal-error', err: error } as const;
      this.#environment.logger.error(fields, 'an internal error occurred while a link was closing');
    }
  }

  readonly #flushLazy = (): void => {
    const { clock } = this.#environment;
    const leftMs = this.#lazySince + LAZY_MS - clock.now();
    this.#lazyTimer = this.#outgoing.length > 0 && leftMs > 0 ? clock.after(leftMs, this.#flushLazy) : undefined;
    if (!this.#lazyTimer) this.#write();
  };

  readonly #flush = (): void => {
    this.#flushDeferred = false;
    this.#write();
  };

  #write(): void {
    if (this.backlogBytes > MAX_LINK_BACKLOG_BYTES) this.close('the peer is not reading from the connection');
    const frames = this.#outgoing;
    this.#outgoing = [];
    for (const packet of toAlignedPackets(frames)) {
      const { length } = packet;
      this.#unwritten++;
      this.#connection.send(packet, () => {
        this.#unwritten--;
        this.backlogBytes -= length;
      });
    }
  }
}
