import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import {
  connectivityState,
  Metadata,
  status,
  type ChannelInterface,
  type Client,
  type ClientDuplexStream,
  type StatusObject,
} from '@grpc/grpc-js';
import { deferred } from '../../../orb/async/waiting.js';
import { INITIALIZE, TRANSIENT } from '../../../orb/exceptions.js';
import { singleConnectionClient } from '../../../orb/transport/single-connection-client.js';
import { formatAddress, type Address } from '../../../orb/wire/address.js';
import type { Login } from '../engine-url.js';
import { EndpointRefusal, type ServerConnection } from '../failover.js';
import { authenticate, type Method } from './methods.js';

/** etcd itself waits 7 s for a write that it passed to a leader which has died. */
const REPLY_MS = 2000;
/** Hashing a password is slow on purpose. `Failover` applies the effective timeout. */
const LOGIN_MS = 10_000;
const OPTIONS = { 'grpc.max_receive_message_length': 64 << 20 };

// etcd distinguishes these errors only by their text. Each of them means that nothing was changed.
const NO_LEADER = 'etcdserver: no leader';
/** This error's code is UNAVAILABLE up to etcd 3.5, and FAILED_PRECONDITION from 3.6. */
const LEARNER = 'etcdserver: rpc not supported for learner';
const STALE_LOGIN = /invalid auth token|revision of auth store is old|user name is empty/;
const NO_LOGIN_NEEDED = 'authentication is not enabled';
/** etcd applies the write that takes it over its quota, and then reports that write as refused. */
const NO_SPACE = 'database space exceeded';
const REFUSALS = [
  status.INVALID_ARGUMENT,
  status.PERMISSION_DENIED,
  status.UNAUTHENTICATED,
  status.FAILED_PRECONDITION,
  status.RESOURCE_EXHAUSTED,
];

type Status = Pick<StatusObject, 'code' | 'details'>;

export class EtcdConnection implements ServerConnection {
  readonly #endpoint: Address;
  readonly #login: Login | undefined;
  readonly #tls: SecureContext | undefined;
  readonly #metadata = new Metadata();
  readonly #sockets: Socket[] = [];
  readonly #aborted = new AbortController();
  readonly #ready = deferred();
  #client: Client | undefined;
  #calls = 0;
  #retired = false;
  #abortReason: string | undefined;

  constructor(endpoint: Address, login: Login | undefined, tls: SecureContext | undefined) {
    this.#endpoint = endpoint;
    this.#login = login;
    this.#tls = tls;
    // A server that is cut off from its cluster then says so, instead of waiting.
    this.#metadata.set('hasleader', 'true');
  }

  get usable(): boolean {
    return !this.#retired;
  }

  /** A plain connection goes first, because grpc-js reports a failure to connect only as text. */
  async start(): Promise<void> {
    const probe = connect(this.#endpoint);
    this.#sockets.push(probe);
    probe.on('error', (error: NodeJS.ErrnoException) => this.abort(error.code ?? error.message));
    probe.on('connect', () => {
      this.#openChannel(probe.remoteAddress ?? this.#endpoint.host);
      probe.destroy();
    });
    await this.#ready.promise;
    if (this.#login) await this.#logIn(this.#login);
  }

  call<Request, Reply>(method: Method<Request, Reply>, request: Request, limitMs = REPLY_MS): Promise<Reply> {
    const client = this.#client;
    if (!client || this.#retired) return Promise.reject(new TRANSIENT(this.#abortReason ?? 'the connection failed'));
    this.#calls++;
    return new Promise((resolve, reject) => {
      const { path, encode, decode } = method;
      const options = { deadline: Date.now() + limitMs };
      const done = (error: Status | null, reply?: Reply): void => {
        if (reply) resolve(reply);
        else if (error) reject(this.#explain(error));
        this.#calls--;
        if (this.#retired) this.#retire();
      };
      if (!method.streams) client.makeUnaryRequest(path, encode, decode, request, this.#metadata, options, done);
      else exchange(client.makeBidiStreamRequest(path, encode, decode, this.#metadata, options), request, done);
    });
  }

  abort(reason: string): void {
    this.#retired = true;
    this.#abortReason ??= reason;
    this.#ready.reject(new TRANSIENT(reason));
    this.#client?.close();
    for (const socket of this.#sockets) socket.destroy();
    this.#aborted.abort();
  }

  #openChannel(ip: string): void {
    const { port } = this.#endpoint;
    const place = { authority: formatAddress({ host: ip, port }), ip, port, secure: this.#tls !== undefined };
    const adopt = (socket: Socket): Promise<Socket> => this.#adopt(socket);
    this.#client = singleConnectionClient({ ...place, adopt, signal: this.#aborted.signal }, OPTIONS);
    const channel = this.#client.getChannel();
    channel.getConnectivityState(true);
    this.#watch(channel, false);
  }

  /** `waitForReady` would not do: it wakes a channel that has been closed. */
  #watch(channel: ChannelInterface, wasReady: boolean): void {
    if (this.#retired) return;
    const state = channel.getConnectivityState(false);
    const ready = state === connectivityState.READY;
    if (ready) this.#ready.resolve();
    if (wasReady && !ready) this.#retire();
    else channel.watchConnectivityState(state, Infinity, () => this.#watch(channel, ready));
  }

  /** Calls in flight may finish, so that one expired token does not leave their outcomes unknown. */
  #retire(): void {
    this.#retired = true;
    if (this.#calls === 0) this.abort('the connection failed');
  }

  async #adopt(plain: Socket): Promise<Socket> {
    const { host } = this.#endpoint;
    const secureContext = this.#tls;
    const names = { host, servername: isIP(host) ? undefined : host };
    const socket = secureContext
      ? connectTls({ socket: plain, secureContext, ALPNProtocols: ['h2'], ...names })
      : plain;
    this.#sockets.push(socket);
    socket.on('error', (error: NodeJS.ErrnoException) => {
      if (secureContext && /CERT|SSL|TLS|SIGNATURE/.test(error.code ?? '')) {
        this.#ready.reject(new EndpointRefusal(`TLS failed: ${error.code ?? ''}`));
      }
      this.abort(error.code ?? error.message);
    });
    socket.on('close', () => this.abort('the server closed the connection'));
    if (this.#retired) socket.destroy();
    else if (secureContext) await once(socket, 'secureConnect');
    return socket;
  }

  async #logIn({ user, password }: Login): Promise<void> {
    try {
      const { token } = await this.call(authenticate, { user, password: password() }, LOGIN_MS);
      this.#metadata.set('token', token);
    } catch (error) {
      // Operators hand out passwords first, and turn authentication on afterwards.
      if (!(error instanceof INITIALIZE && error.message.includes(NO_LOGIN_NEEDED))) throw error;
    }
  }

  #explain({ code, details }: Status): Error {
    const staleLogin = STALE_LOGIN.test(details);
    if (staleLogin && !this.#login) return new INITIALIZE('it asks for USER:PASSWORD@ in the URL');
    const overloaded = details.includes('too many requests');
    // A learner is a temporary state, and the next connection to a load balancer may reach another server.
    const temporary = staleLogin || overloaded || details === NO_LEADER || details === LEARNER;
    if (!temporary && REFUSALS.includes(code))
      return new INITIALIZE(details, details.includes(NO_SPACE) ? 'maybe' : 'no');
    this.#retired = true;
    if (code === status.UNIMPLEMENTED) return new EndpointRefusal(`it is not etcd 3: ${details}`);
    const reason = this.#abortReason ?? (code === status.DEADLINE_EXCEEDED ? 'no reply in time' : details);
    return new TRANSIENT(reason, temporary ? 'no' : 'maybe');
  }
}

/**
 * The request stream stays open until the reply has come, because `etcd grpc-proxy` drops the requests of a half-closed
 * stream.
 */
function exchange<Request, Reply>(
  stream: ClientDuplexStream<Request, Reply>,
  request: Request,
  done: (error: Status | null, reply?: Reply) => void,
): void {
  let answered = false;
  const answer: typeof done = (error, reply) => {
    if (answered) return;
    answered = true;
    done(error, reply);
  };
  stream.on('data', (reply: Reply) => {
    stream.cancel();
    answer(null, reply);
  });
  stream.on('error', answer);
  stream.on('end', () => answer({ code: status.UNAVAILABLE, details: 'the server ended a stream without a reply' }));
  stream.write(request);
}
