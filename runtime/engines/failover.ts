import { sleep, withTimeout } from '../../orb/async/waiting.js';
import { systemClock } from '../../orb/environment/system-environment.js';
import { INITIALIZE, messageOf, TRANSIENT } from '../../orb/exceptions.js';
import type { EventLogger } from '../../orb/log-events.js';
import { formatAddress, type Address } from '../../orb/wire/address.js';
import type { EngineUrl } from './engine-url.js';

/** No attempt starts later than this after the request. */
const REQUEST_TIMEOUT_MS = 4000;
/** The timeout of a dial. Each round of failures doubles the timeout, for servers that are only slow. */
const DIAL_MS = { first: 1000, most: 4000 };
/** The least time between two dials of one endpoint. */
const ROUND_MS = 200;

/**
 * One connection to one server. It never reconnects. Its requests settle within a few seconds. They reject with
 * TRANSIENT only once the connection is no longer usable, and say `completed: 'no'` only if they certainly had no
 * effect.
 */
export interface ServerConnection {
  readonly usable: boolean;
  /** Settles once the server has accepted the connection, or the connection is aborted. */
  start(): Promise<void>;
  abort(reason: string): void;
}

/**
 * One server refuses this client, although the others may accept it. The connection is no longer usable, and the
 * request had no effect.
 */
export class EndpointRefusal extends Error {}

interface Server {
  readonly address: Address;
  dialledAt: number;
  /** Why its last dial or request failed. Undefined once a dial has succeeded. */
  problem?: string | undefined;
  /** When `problem` occurred, if it is a refusal. */
  refusedAt: number;
}

/** Keeps one connection to whichever endpoint answers, and decides which requests may be retried. */
export class Failover<L extends ServerConnection> {
  readonly #url: EngineUrl;
  readonly #logger: EventLogger;
  readonly #dial: (endpoint: Address) => L;
  readonly #endpoints: Server[];
  readonly #endpointOf = new WeakMap<L, Server>();
  #connection: L | undefined;
  #dialling: Promise<L> | undefined;
  #failures = 0;
  #closed = false;

  constructor(url: EngineUrl, logger: EventLogger, dial: (endpoint: Address) => L) {
    this.#url = url;
    this.#logger = logger;
    this.#dial = dial;
    this.#endpoints = url.endpoints.map((address) => ({ address, dialledAt: -Infinity, refusedAt: -Infinity }));
  }

  /** The connection that is ready now, if any. */
  get current(): L | undefined {
    return !this.#dialling && this.#connection?.usable ? this.#connection : undefined;
  }

  /** For work that may safely be done twice. */
  repeat<T>(work: (connection: L) => Promise<T>): Promise<T> {
    return this.#run(work, true);
  }

  /** Tries again only while the work certainly had no effect. */
  once<T>(work: (connection: L) => Promise<T>): Promise<T> {
    return this.#run(work, false);
  }

  /** Refuses new work at once. If there is a connection, `lastRequest` gets a short time to run on it. */
  async close(lastRequest: (connection: L) => Promise<unknown>): Promise<void> {
    const connection = this.#closed ? undefined : this.current;
    this.#closed = true;
    if (connection)
      await withTimeout(systemClock, DIAL_MS.first, lastRequest(connection), () => undefined).catch(() => undefined);
    this.#connection?.abort('the connection was closed');
  }

  async #run<T>(work: (connection: L) => Promise<T>, repeatable: boolean): Promise<T> {
    const deadline = systemClock.now() + REQUEST_TIMEOUT_MS;
    for (;;) {
      const connection = (this.#closed ? undefined : this.current) ?? (await this.#connect(deadline));
      try {
        return await work(connection);
      } catch (error) {
        if (!connection.usable) this.#noteFailure(connection, error);
        this.#throwIfFatal(error, deadline - REQUEST_TIMEOUT_MS);
        if (error instanceof TRANSIENT && error.completed !== 'no' && (!repeatable || systemClock.now() >= deadline))
          throw new TRANSIENT(`${this.#url.label} did not answer: ${error.message}`, error.completed);
      }
    }
  }

  async #connect(deadline: number): Promise<L> {
    while (!this.#closed && systemClock.now() < deadline) {
      this.#dialling ??= this.#dialNext().finally(() => (this.#dialling = undefined));
      try {
        const connection = await withTimeout(
          systemClock,
          deadline - systemClock.now(),
          this.#dialling,
          () => undefined,
        );
        if (connection) return connection;
      } catch (error) {
        this.#throwIfFatal(error, deadline - REQUEST_TIMEOUT_MS);
      }
    }
    throw new TRANSIENT(`cannot reach ${this.#url.label}: ${this.#closed ? 'this process closed it' : this.#problems}`);
  }

  async #dialNext(): Promise<L> {
    const endpoint = this.#endpoints.reduce((a, b) => (b.dialledAt < a.dialledAt ? b : a));
    const earlyMs = endpoint.dialledAt + ROUND_MS - systemClock.now();
    if (earlyMs > 0) await sleep(systemClock, earlyMs);
    if (this.#closed) throw new TRANSIENT('closed');
    endpoint.dialledAt = systemClock.now();

    const address = formatAddress(endpoint.address);
    const connection = (this.#connection = this.#dial(endpoint.address));
    this.#endpointOf.set(connection, endpoint);
    const limitMs = Math.min(DIAL_MS.first * 2 ** Math.floor(this.#failures / this.#endpoints.length), DIAL_MS.most);
    const timer = systemClock.after(limitMs, () => connection.abort(`no answer in ${limitMs} ms`));
    try {
      await connection.start();
      this.#failures = 0;
      endpoint.problem = undefined;
      endpoint.refusedAt = -Infinity;
      this.#logger.debug({ event: 'engine.connected', engine: this.#url.label, address }, 'connected to the engine');
      return connection;
    } catch (error) {
      connection.abort(messageOf(error));
      this.#failures++;
      this.#noteFailure(connection, error);
      const reason = `${address}: ${messageOf(error)}`;
      this.#logger.debug(
        { event: 'engine.connect-failed', engine: this.#url.label, reason },
        'could not connect to the engine',
      );
      throw error;
    } finally {
      timer.cancel();
    }
  }

  #noteFailure(connection: L, error: unknown): void {
    const endpoint = this.#endpointOf.get(connection);
    if (!endpoint) return;
    endpoint.problem = messageOf(error);
    endpoint.refusedAt = error instanceof EndpointRefusal ? systemClock.now() : -Infinity;
  }

  /**
   * Throws, unless the next endpoint is worth trying. While any endpoint is merely down, the configuration may be
   * correct.
   */
  #throwIfFatal(error: unknown, askedAt: number): void {
    if (error instanceof TRANSIENT) return;
    if (error instanceof INITIALIZE)
      throw new INITIALIZE(`cannot use ${this.#url.label}: ${error.message}`, error.completed);
    if (!(error instanceof EndpointRefusal)) throw error;
    if (this.#endpoints.every(({ refusedAt }) => refusedAt >= askedAt))
      throw new INITIALIZE(`cannot use ${this.#url.label}: ${this.#problems}`);
  }

  get #problems(): string {
    const tried = this.#endpoints.filter(({ problem }) => problem !== undefined);
    return tried.map(({ address, problem = '' }) => `${formatAddress(address)}: ${problem}`).join('; ') || 'no answer';
  }
}
