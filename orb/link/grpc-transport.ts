import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { Server, ServerCredentials, type ServerDuplexStream } from '@grpc/grpc-js';
import type { Environment } from '../environment.js';
import { INITIALIZE, messageOf, NO_PERMISSION } from '../exceptions.js';
import { MAX_VALUE_BYTES } from '../limits.js';
import { formatAddress, parseAddress } from './address.js';
import { dialGrpc } from './grpc-dial.js';
import { clientMaker, linkService, type ClientMaker, type Packet } from './grpc-service.js';
import { callerOf } from './principal.js';
import { RefusalLog } from './refusal-log.js';
import { tlsDoor } from './tls-door.js';
import { holderOf, type TlsOptions } from './tls-options.js';
import type { Connection, ConnectionEvents, Listener, Transport } from './transport.js';

const MAX_CONNECTIONS = 16_384;
const MAX_CALLS_PER_CONNECTION = 1024;
/** Lets the kernel find the sockets of callers whose host vanished. */
const KEEPALIVE_MS = 60_000;

/** Refused connections go to the log. */
export type TlsSetting = TlsOptions & Pick<Environment, 'clock' | 'logger'>;

export class GrpcTransport implements Transport {
  readonly tls: Transport['tls'];
  readonly #tls: TlsSetting | undefined;
  readonly #makeClient: ClientMaker;
  readonly #addServices: ((server: Server) => Promise<void>) | undefined;

  /** `addServices` puts other gRPC services beside the links, before the port opens. */
  constructor(tls: TlsSetting | undefined, addServices?: (server: Server) => Promise<void>) {
    this.#addServices = addServices;
    this.#tls = tls;
    this.tls = tls && { self: holderOf(tls) };
    this.#makeClient = clientMaker(tls);
  }

  dial(address: string, events: ConnectionEvents): Connection {
    return dialGrpc(address, this.#makeClient, events);
  }

  /** The sockets are ours and grpc-js only borrows them, because it cannot drop a client that does not read. */
  async listen(address: string, accept: (connection: Connection) => ConnectionEvents): Promise<Listener> {
    const { host, port } = parseAddress(address);
    if (this.tls && !this.tls.self?.server) {
      throw new NO_PERMISSION('to be a member under TLS, a process needs a server certificate that names its host');
    }
    const sockets = new Map<string, Socket>();
    const server = new Server({
      'grpc.enable_channelz': 0,
      'grpc.max_receive_message_length': MAX_VALUE_BYTES,
      'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
    });
    await this.#addServices?.(server);
    server.addService(linkService, {
      Open: (stream: ServerDuplexStream<Packet, Packet>) => serve(stream, sockets.get(stream.getPeer()), accept),
    });
    const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
    const inject = (socket: Socket): void => injector.injectConnection(socket);
    const enter = this.#tls ? tlsDoor(this.#tls, new RefusalLog(this.#tls), inject) : inject;
    const door = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEPALIVE_MS }, (socket) => {
      const peer = `${socket.remoteAddress ?? ''}:${socket.remotePort ?? ''}`;
      sockets.set(peer, socket);
      socket.on('error', () => socket.destroy());
      socket.on('close', () => sockets.get(peer) === socket && sockets.delete(peer));
      enter(socket);
    });
    door.maxConnections = MAX_CONNECTIONS;
    const close = (): void => {
      door.close();
      server.forceShutdown();
      for (const socket of sockets.values()) socket.destroy();
    };

    try {
      await once(door.listen(port, host), 'listening');
    } catch (error) {
      close();
      const inUse = error instanceof Error && 'code' in error && error.code === 'EADDRINUSE';
      throw new INITIALIZE(`cannot listen on ${address}: ${inUse ? 'the port is in use' : messageOf(error)}`);
    }
    // Running out of file descriptors fails one accept, not the listener.
    door.on('error', () => undefined);
    const bound = door.address();
    return { address: formatAddress({ host, port: typeof bound === 'object' && bound ? bound.port : port }), close };
  }
}

function serve(
  stream: ServerDuplexStream<Packet, Packet>,
  socket: Socket | undefined,
  accept: (connection: Connection) => ConnectionEvents,
): void {
  let open = true;
  const abort = (): void => {
    open = false;
    socket?.destroy();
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
