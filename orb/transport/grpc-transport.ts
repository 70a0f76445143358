import { createSecureContext, type SecureContext } from 'node:tls';
import type { Connection, ConnectionEvents, Listener, Transport } from '../environment/transport.js';
import { NO_PERMISSION } from '../exceptions.js';
import { DialledConnection } from './grpc-dial.js';
import { GrpcListener, type Services, type TlsDeps } from './grpc-listener.js';
import { contextOptionsOf, holderOf } from './tls-options.js';

export class GrpcTransport implements Transport {
  readonly tls: Transport['tls'];
  readonly #tls: TlsDeps | undefined;
  readonly #context: SecureContext | undefined;
  readonly #services: (() => Promise<Services>) | undefined;
  #listener: GrpcListener | undefined;

  /** `services` is called before the port opens. */
  constructor(tls: TlsDeps | undefined, services?: () => Promise<Services>) {
    this.#services = services;
    this.#tls = tls;
    this.tls = tls && { self: holderOf(tls) };
    this.#context = tls && createSecureContext(contextOptionsOf(tls));
  }

  dial(address: string, events: ConnectionEvents): Connection {
    return new DialledConnection(address, this.#context, events);
  }

  async listen(address: string, accept: (connection: Connection) => ConnectionEvents): Promise<Listener> {
    if (this.tls && !this.tls.self?.server) {
      throw new NO_PERMISSION('to be a member under TLS, a process needs a server certificate that names its host');
    }
    const listener = new GrpcListener(this.#tls, await this.#services?.(), accept);
    await listener.open(address);
    return (this.#listener = listener);
  }

  /** Tells gRPC clients and proxies to make their next calls elsewhere. Links and calls in flight go on. */
  goAway(): void {
    this.#listener?.goAway();
  }

  /** For after the links and the listener have been closed. Resolves when their sockets have. */
  async closed(): Promise<void> {
    await this.#listener?.closed;
    await new Promise((resolve) => setImmediate(resolve));
  }
}
