import { EventEmitter } from 'node:events';
import { constants, type IncomingHttpHeaders, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import {
  Server,
  ServerCredentials,
  type ConnectionInjector,
  type ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
} from '@grpc/grpc-js';
import { INITIALIZE } from '../exceptions.js';
import { MAX_VALUE_BYTES } from '../limits.js';
import { MAX_TIMEOUT_MS } from '../object/call-options.js';

const MAX_CALLS_PER_CONNECTION = 1024;
const CLIENT_STREAM_ID_STEP = 2;
const PING_MS = 10_000;
const TIMEOUT_UNITS_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1 };

/** Sees each call as it starts. After `refuseStream`, the next `goAway` tells the client that the call has not run. */
export type Interceptor = (
  path: string,
  call: ServerInterceptingCallInterface,
  refuseStream: () => void,
) => ServerInterceptingCall;

/**
 * A grpc-js server on sockets that are given to it, with the control over HTTP/2 that grpc-js does not offer. That
 * takes one private field of grpc-js, so package.json pins the version.
 */
export class GrpcServer {
  readonly services: Server;
  readonly #injector: ConnectionInjector;
  readonly #sessions = new Set<ServerHttp2Session>();
  readonly #pinged = new WeakSet<object>();
  readonly #refused: ServerHttp2Stream[] = [];
  #starting: ServerHttp2Stream | undefined;

  constructor(intercept: Interceptor | undefined) {
    const interceptor: ServerInterceptor | undefined =
      intercept &&
      (({ path }, call) => {
        const stream = this.#starting;
        return intercept(path, call, () => stream && this.#refused.push(stream));
      });
    this.services = new Server({
      'grpc.enable_channelz': 0,
      'grpc.max_receive_message_length': MAX_VALUE_BYTES,
      'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
      interceptors: interceptor ? [interceptor] : [],
    });
    this.#injector = this.services.createConnectionInjector(ServerCredentials.createInsecure());
    http2ServerOf(this.services)
      .on('session', (session: ServerHttp2Session) => {
        this.#sessions.add(session);
        session.once('close', () => this.#sessions.delete(session));
      })
      .prependListener('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => {
        limitTimeout(headers);
        this.#starting = stream;
      })
      .on('stream', () => (this.#starting = undefined));
  }

  take(socket: Socket): void {
    this.#injector.injectConnection(socket);
  }

  /**
   * For the handler of a bidirectional call, as it starts. Gives a function that ends the call at once and frees what
   * it has not sent, even if the client does not read. The connection stays, since a proxy puts other calls on it.
   */
  resetter(socket: Socket | undefined): () => void {
    const stream = this.#starting;
    const session = stream?.session;
    if (!stream || !session) throw new Error('no call is starting');
    return () => {
      if (stream.destroyed) return;
      stream.close(constants.NGHTTP2_CANCEL);
      stream.destroy();
      this.#dropUnlessRead(session, socket);
    };
  }

  /** Sends GOAWAY on every connection. Each closes when the calls that have begun on it have ended. */
  goAway(): void {
    const refused = this.#refused.splice(0);
    for (const session of this.#sessions)
      closeSession(
        session,
        refused.filter((stream) => stream.session === session),
      );
  }

  /** A client that does not read its socket never sees the reset, and would keep the connection and its buffers. */
  #dropUnlessRead(session: NonNullable<ServerHttp2Stream['session']>, socket: Socket | undefined): void {
    // After GOAWAY, shutdown has a deadline of its own.
    if (session.destroyed || session.closed || this.#pinged.has(session)) return;
    this.#pinged.add(session);
    // If this process was paused, the answer is waiting, and is read before the immediate runs.
    const check = (): unknown => setImmediate(() => this.#pinged.has(session) && socket?.destroy());
    const timer = setTimeout(check, PING_MS).unref();
    session.ping(() => {
      clearTimeout(timer);
      this.#pinged.delete(session);
    });
  }
}

/** gRPC's C core sends a call again only if GOAWAY leaves it out. A reset is enough for grpc-js. */
function closeSession(session: ServerHttp2Session, refused: readonly ServerHttp2Stream[]): void {
  const byId = new Map(refused.map((stream) => [stream.id, stream]));
  let lastId = session.state.lastProcStreamID ?? 0;
  const newest = byId.get(lastId);
  while (byId.has(lastId)) lastId -= CLIENT_STREAM_ID_STEP;
  // Node cannot send a GOAWAY that leaves out every stream.
  const leavesOut = newest !== undefined && lastId > 0;
  if (leavesOut) {
    session.goaway(constants.NGHTTP2_NO_ERROR, lastId);
    // Sending it closes the streams that it leaves out. Until then, `close` would add a GOAWAY that includes them.
    newest.once('close', () => session.close());
  } else {
    session.close();
  }
  for (const [id = 0, stream] of byId) if (!leavesOut || id < lastId) stream.close(constants.NGHTTP2_REFUSED_STREAM);
}

function http2ServerOf(server: Server): NodeJS.EventEmitter {
  const servers: unknown = Reflect.get(server, 'http2Servers');
  const only: unknown = servers instanceof Map ? servers.keys().next().value : undefined;
  if (only instanceof EventEmitter) return only;
  throw new INITIALIZE('this version of @grpc/grpc-js is not supported; install the one that objectgroup asks for');
}

/** grpc-js keeps a timeout in 32 bits, so a longer one would wrap round, and mostly expire at once. */
function limitTimeout(headers: IncomingHttpHeaders): void {
  const [, amount, unit = ''] = /^(\d+)\s*([HMSm])$/.exec(String(headers['grpc-timeout'])) ?? [];
  if (Number(amount) * (TIMEOUT_UNITS_MS[unit] ?? 0) > MAX_TIMEOUT_MS)
    headers['grpc-timeout'] = `${Math.floor(MAX_TIMEOUT_MS / 1000)}S`;
}
