import type { Clock } from '../environment/environment.js';
import { PROBE_MS, type ChannelHandler, type MemberLink, type MemberLinks } from './member-link.js';

/** The links that one caller uses for one group, and the addresses that have failed. */
export class Channel {
  readonly id: number;
  readonly #clock: Clock;
  readonly #pool: MemberLinks;
  readonly #handler: ChannelHandler;
  readonly #links = new Map<string, MemberLink>();
  readonly #failedAt = new Map<string, number>();

  constructor(id: number, clock: Clock, pool: MemberLinks, handler: ChannelHandler) {
    this.id = id;
    this.#clock = clock;
    this.#pool = pool;
    this.#handler = {
      serverMessage: (serverMessage, link) => handler.serverMessage(serverMessage, link),
      closed: (closure, link) => {
        this.#links.delete(link.address);
        this.avoid(link.address);
        handler.closed(closure, link);
      },
    };
  }

  /** Returns the link to this address, and dials if there is none. */
  link(address: string): MemberLink {
    let link = this.#links.get(address);
    if (!link) {
      link = this.#pool.to(address);
      link.subscribe(this.id, this.#handler);
      this.#links.set(address, link);
    }
    return link;
  }

  avoid(address: string): void {
    this.#failedAt.set(address, this.#clock.now());
  }

  hasFailed(address: string): boolean {
    return this.#failedAt.has(address);
  }

  /** An address is usable until it fails or goes silent. After a failure it must answer before it gets calls again. */
  usable(address: string): boolean {
    const failedAt = this.#failedAt.get(address);
    if (failedAt === undefined) return this.#links.get(address)?.silent !== true;
    return this.#clock.now() - failedAt >= PROBE_MS && this.link(address).responsive;
  }

  probe(): void {
    for (const link of [...this.#links.values()]) link.probe();
  }

  /** Sends each member a `detach`, because the links may stay open for other channels. */
  close(): void {
    for (const link of this.#links.values()) link.send({ kind: 'detach', channel: this.id });
    this.retain([]);
  }

  /** Releases the links to all addresses but these. */
  retain(addresses: readonly string[]): void {
    for (const address of this.#failedAt.keys()) {
      if (!addresses.includes(address)) this.#failedAt.delete(address);
    }
    for (const [address, link] of this.#links) {
      if (addresses.includes(address)) continue;
      this.#links.delete(address);
      link.unsubscribe(this.id);
    }
  }
}
