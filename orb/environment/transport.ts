import type { Principal } from './principal.js';

export interface Closure {
  readonly reason: string;
  /** The address is on this host and refused the connection, so the process that listened there is gone. */
  readonly vacant?: boolean;
  /** One side does not accept the other's certificate, or its lack of one. */
  readonly denied?: boolean;
}

export interface ConnectionEvents {
  packet(bytes: Uint8Array): void;
  /** Fires once, and never for the side that aborted. */
  closed(closure: Closure): void;
}

/** An ordered two-way stream of packets. It loses nothing until it closes. */
export interface Connection {
  /** Who is at the other end, if it showed a certificate. Known once a packet has come. */
  readonly peer?: Principal | undefined;
  /** `written` fires once the packet no longer takes memory here. */
  send(packet: Uint8Array, written: () => void): void;
  abort(): void;
}

export interface Listener {
  /** `host:port`, with the port that was really bound. */
  readonly address: string;
  close(): void;
}

/** No method calls back before it has returned. */
export interface Transport {
  /** Set if links use TLS. `self` is undefined for a caller that has no certificate. */
  readonly tls?: { readonly self: Principal | undefined };
  dial(address: string, events: ConnectionEvents): Connection;
  listen(address: string, accept: (connection: Connection) => ConnectionEvents): Promise<Listener>;
}
