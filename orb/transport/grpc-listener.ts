import { once } from 'node:events';
import { createServer, type Server as TcpServer, type Socket } from 'node:net';
import type { Server, ServerDuplexStream } from '@grpc/grpc-js';
import { deferred } from '../async/waiting.js';
import type { Environment } from '../environment/environment.js';
import { callerOf } from '../environment/principal.js';
import type { Connection, ConnectionEvents, Listener } from '../environment/transport.js';
import { INITIALIZE, messageOf } from '../exceptions.js';
import { formatAddress, parseAddress } from '../wire/address.js';
import { GrpcServer, type Interceptor } from './grpc-server.js';
import { linkService, type Packet } from './grpc-service.js';
import { RefusalLog } from './refusal-log.js';
import { tlsAcceptor } from './tls-acceptor.js';
import type { TlsOptions } from './tls-options.js';

const MAX_CONNECTIONS = 16_384;
/** Lets the kernel find the sockets of callers whose host vanished. */
const KEEPALIVE_MS = 60_000;
/** How long the clients of a closed listener get to read their last replies. */
const LINGER_MS = 1000;

/** Refused connections go to the log. */
export type TlsDeps = TlsOptions & Pick<Environment, 'clock' | 'logger'>;

/** Other gRPC services, on the same port as the links. */
export interface Services {
  readonly intercept: Interceptor;
  addTo(server: Server): void;
  /** The port has closed, and every connection is about to get GOAWAY. Calls that have begun can still be answered. */
  onPortClosed(): void;
}

type Accept = (connection: Connection) => ConnectionEvents;

/**
 * The listening port of a process. It owns the sockets and passes them to grpc-js, which cannot drop a client itself.
 */
export class GrpcListener implements Listener {
  address = '';
  readonly #server: GrpcServer;
  readonly #services: Services | undefined;
  readonly #tcp: TcpServer;
  readonly #sockets = new Set<Socket>();
  /** The sockets by the peer's address, which is all that a gRPC call reveals about its connection. */
  readonly #socketOf = new Map<string, Socket>();
  readonly #closed = deferred();

  constructor(tls: TlsDeps | undefined, services: Services | undefined, accept: Accept) {
    const server = (this.#server = new GrpcServer(services?.intercept));
    this.#services = services;
    services?.addTo(server.services);
    server.services.addService(linkService, {
      Open: (stream: ServerDuplexStream<Packet, Packet>) =>
        serve(stream, server.resetter(this.#socketOf.get(stream.getPeer())), accept),
    });
    const take = (socket: Socket): void => server.take(socket);
    const enter = tls ? tlsAcceptor(tls, new RefusalLog(tls), take) : take;
    this.#tcp = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEPALIVE_MS }, (socket) => {
      this.#track(socket);
      enter(socket);
    });
    this.#tcp.maxConnections = MAX_CONNECTIONS;
  }

  /** Resolves after `close`, once no connection is left. */
  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  async open(address: string): Promise<void> {
    const { host, port } = parseAddress(address);
    try {
      await once(this.#tcp.listen(port, host), 'listening');
    } catch (error) {
      this.close();
      const inUse = error instanceof Error && 'code' in error && error.code === 'EADDRINUSE';
      throw new INITIALIZE(`cannot listen on ${address}: ${inUse ? 'the port is in use' : messageOf(error)}`);
    }
    // Running out of file descriptors fails one accept, not the listener.
    this.#tcp.on('error', () => undefined);
    const bound = this.#tcp.address();
    this.address = formatAddress({ host, port: typeof bound === 'object' && bound ? bound.port : port });
  }

  /** The port stays open: a refusal would tell the other members that this one is dead. */
  goAway(): void {
    this.#server.goAway();
  }

  close(): void {
    const timer = setTimeout(() => this.#sockets.forEach((socket) => socket.destroy()), LINGER_MS);
    this.#tcp.close(() => {
      clearTimeout(timer);
      this.#server.services.forceShutdown();
      this.#closed.resolve();
    });
    this.#services?.onPortClosed();
    this.goAway();
  }

  #track(socket: Socket): void {
    const peer = `${socket.remoteAddress ?? ''}:${socket.remotePort ?? ''}`;
    this.#sockets.add(socket);
    this.#socketOf.set(peer, socket);
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      this.#sockets.delete(socket);
      if (this.#socketOf.get(peer) === socket) this.#socketOf.delete(peer);
    });
  }
}

function serve(stream: ServerDuplexStream<Packet, Packet>, reset: () => void, accept: Accept): void {
  let open = true;
  const abort = (): void => {
    open = false;
    reset();
  };
  const events = accept({
    peer: callerOf(stream),
    send(data, written) {
      if (open) stream.write({ data }, written);
    },
    abort,
  });
  const close = (): void => {
    if (!open) return;
    abort();
    events.closed({ reason: 'the connection was closed' });
  };
  stream.on('data', ({ data }: Packet) => {
    if (open && data) events.packet(data);
  });
  for (const event of ['end', 'error', 'cancelled', 'close']) stream.on(event, close);
}
