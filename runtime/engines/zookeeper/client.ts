import zookeeper, { type Client, type Failure } from 'node-zookeeper-client';
import { deferred } from '../../../orb/async/waiting.js';
import { INITIALIZE, messageOf, TRANSIENT, type Completion } from '../../../orb/exceptions.js';
import type { Address } from '../../../orb/wire/address.js';
import type { EngineUrl } from '../engine-url.js';
import { EndpointRefusal, type ServerConnection } from '../failover.js';

// Silence is counted in ticks and not by the clock, so that a pause of this process is not blamed on the server.
const TICK_MS = 250;
const PROBE_AFTER_TICKS = 4;
const GIVE_UP_AFTER_TICKS = 8;

/** Requests are numbered with an int32, and the library throws when that overflows. */
const MAX_REQUESTS = 2 ** 30;

// The library does not know these error codes. It drops the request, and throws an error with this text.
const AUTHENTICATION_REQUIRED = 'Unknown code: -124';
const QUOTA_EXCEEDED = 'Unknown code: -125';

/** The state that outlives a connection. After the session expires, the next connection fills it in again. */
export interface ZooKeeperSession {
  resume: { readonly sessionId: Buffer; readonly sessionPassword: Buffer } | undefined;
  /** The timeout that the server granted, which may differ from the requested one. */
  timeoutMs: number;
}

/** The error codes that report the state of a node, and not a failure of the connection. */
export type ConnectResult = 'NO_NODE' | 'NODE_EXISTS' | 'NOT_EMPTY';

/**
 * One client of the library, used for one TCP connection. If the library reconnected by itself, it would send requests
 * long after they were abandoned, send them ahead of the password, keep half a reply from the old socket, and not stop
 * when closed.
 */
export class ZooKeeperClient implements ServerConnection {
  readonly #client: Client;
  readonly #session: ZooKeeperSession;
  readonly #endpoint: Address;
  readonly #ready = deferred();
  readonly #endListeners = new Set<() => void>();
  readonly #waiting = new Set<(error: Error) => void>();
  #ticker: NodeJS.Timeout | undefined;
  #silentTicks = 0;
  #abortReason: string | undefined;
  #refused = false;

  constructor(endpoint: Address, url: EngineUrl, session: ZooKeeperSession) {
    this.#endpoint = endpoint;
    this.#session = session;
    // The library cannot parse an IPv6 address, so `start` hands it the endpoint instead.
    this.#client = zookeeper.createClient('unused', { sessionTimeout: url.livenessMs, retries: 0, ...session.resume });
    if (url.login) this.#client.addAuthInfo('digest', Buffer.from(`${url.login.user}:${url.login.password()}`));
  }

  get usable(): boolean {
    return this.#abortReason === undefined;
  }

  /** Every watch ends with its connection. Returns a function that removes the listener. */
  onEnd(listener: () => void): () => void {
    if (this.usable) this.#endListeners.add(listener);
    else listener();
    return () => this.#endListeners.delete(listener);
  }

  start(): Promise<void> {
    const client = this.#client;
    const manager = client.connectionManager;
    const receive = manager.onSocketData.bind(manager);
    manager.onSocketData = (data) => {
      this.#silentTicks = 0;
      try {
        if (this.usable) receive(data);
      } catch (error) {
        this.#onUnknownReply(messageOf(error));
      }
    };
    manager.findNextServer = (dial) => dial(this.#endpoint);
    client.connect();
    manager.connect = () => undefined;
    clearTimeout(manager.connectTimeoutHandler);

    manager.socket?.prependListener('error', (error: NodeJS.ErrnoException) => this.abort(error.code ?? error.message));
    manager.socket?.prependListener('close', () => this.abort('the server closed the connection'));
    client.on('expired', () => {
      this.#session.resume = undefined;
      this.abort('the session expired');
    });
    client.on('authenticationFailed', () => this.#refuse('the server does not accept digest authentication'));
    client.on('connected', () => {
      this.#session.resume = { sessionId: client.getSessionId(), sessionPassword: client.getSessionPassword() };
      this.#session.timeoutMs = client.getSessionTimeout();
      this.#ticker = setInterval(() => this.#tick(), TICK_MS).unref();
      this.#ready.resolve();
    });
    return this.#ready.promise;
  }

  /** Sends at once, so requests reach the server, and are answered, in the order of these calls. */
  request<T>(
    send: (client: Client, done: (error: Failure | null | undefined, result: T) => void) => void,
  ): Promise<T | ConnectResult> {
    if (this.#client.connectionManager.xid >= MAX_REQUESTS)
      this.abort('the connection has used up its request numbers');
    if (this.#abortReason !== undefined) return Promise.reject(this.#failure(this.#abortReason, 'no'));
    return new Promise((resolve, reject) => {
      if (this.#waiting.size === 0) this.#silentTicks = 0;
      this.#waiting.add(reject);
      send(this.#client, (error, result) => {
        const name = error?.name;
        if (name === undefined) resolve(result);
        else if (name === 'NO_NODE' || name === 'NODE_EXISTS' || name === 'NOT_EMPTY') resolve(name);
        else if (name === 'NO_AUTH')
          reject(new INITIALIZE("the nodes' ACLs deny access; check USER:PASSWORD@ in the engine URL"));
        else if (name === 'BAD_ARGUMENTS' || name === 'INVALID_ACL') reject(new INITIALIZE(`it answered ${name}`));
        else this.abort(`the server answered ${name}`);
        this.#waiting.delete(reject);
      });
    });
  }

  /** The server deletes the session's nodes, and then closes the connection. */
  endSession(): Promise<void> {
    clearInterval(this.#ticker);
    if (this.usable) this.#client.close();
    return new Promise((resolve) => this.onEnd(resolve));
  }

  abort(reason: string): void {
    if (!this.usable) return;
    this.#abortReason = reason;
    clearInterval(this.#ticker);
    this.#client.connectionManager.socket?.destroy();
    this.#ready.reject(this.#failure(reason, 'no'));
    for (const reject of this.#waiting) reject(this.#failure(reason, 'maybe'));
    this.#waiting.clear();
    for (const listener of this.#endListeners) listener();
  }

  /** The server has refused the session before it carried out any request. */
  #refuse(reason: string): void {
    if (!this.usable) return;
    this.#refused = true;
    // The next server would only say that this session has ended.
    this.#session.resume = undefined;
    this.abort(reason);
  }

  #failure(reason: string, completed: Completion): Error {
    return this.#refused ? new EndpointRefusal(reason) : new TRANSIENT(reason, completed);
  }

  #onUnknownReply(problem: string): void {
    // Replies come in the order of their requests.
    const [reject] = this.#waiting;
    if (problem === AUTHENTICATION_REQUIRED) return this.#refuse('the server demands authentication');
    if (problem !== QUOTA_EXCEEDED || !reject) return this.abort(`an unexpected reply: ${problem}`);
    this.#waiting.delete(reject);
    reject(new INITIALIZE('a hard quota would be exceeded'));
    // The library still holds the replies that came in the same packet.
    this.#client.connectionManager.onSocketData(Buffer.alloc(0));
  }

  /** The library pings, but does not notice a missing answer. */
  #tick(): void {
    this.#silentTicks++;
    if (this.#waiting.size > 0) {
      if (this.#silentTicks > GIVE_UP_AFTER_TICKS) this.abort('no reply in time');
    } else if (this.#silentTicks >= PROBE_AFTER_TICKS) {
      this.request((client, done) => client.getData('/', done)).catch(() => undefined);
    }
  }
}
