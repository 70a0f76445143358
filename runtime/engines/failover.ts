import { sleep, withTimeout } from '../../orb/async/waiting.js';
import { systemClock } from '../../orb/environment/system-environment.js';
import { INITIALIZE, messageOf, TRANSIENT } from '../../orb/exceptions.js';
import type { EventLogger } from '../../orb/log-events.js';
import { formatAddress, type Address } from '../../orb/wire/address.js';
import type { EngineUrl } from './engine-url.js';

/** No attempt starts later than this after the request. */
const PATIENCE_MS = 4000;
/** A dial that takes longer is given up. Each round of failures doubles it, for servers that are only slow. */
const DIAL_MS = { first: 1000, most: 4000 };
/** The least time between two dials of one endpoint. */
const ROUND_MS = 200;

/**
 * One connection to one server, which is never made again. Its requests settle within a few seconds. They reject with
 * TRANSIENT only once it is no longer usable, and say `completed: 'no'` only if they certainly had no effect.
 */
export interface ServerConnection {
  readonly usable: boolean;
  /** Settles once the server has accepted us, or the line is aborted. */
  start(): Promise<void>;
  abort(reason: string): void;
}

/** One server will not work with us, though the others may. The line is no longer usable, and the request had no effect. */
export class EndpointRefusal extends Error {}

interface Server {
  readonly address: Address;
  dialledAt: number;
  /** Why its last dial or request failed. Undefined once a dial has succeeded. */
  problem?: string | undefined;
  /** When `trouble` came, if it is a refusal. */
  refusedAt: number;
}

/** Keeps one line to whichever endpoint answers, and decides what may be tried again. */
export class Failover<L extends ServerConnection> {
  readonly #url: EngineUrl;
  readonly #logger: EventLogger;
  readonly #dial: (endpoint: Address) => L;
  readonly #endpoints: Server[];
  readonly #endpointOf = new WeakMap<L, Server>();
  #line: L | undefined;
  #dialling: Promise<L> | undefined;
  #failures = 0;
  #closed = false;

  constructor(url: EngineUrl, logger: EventLogger, dial: (endpoint: Address) => L) {
    this.#url = url;
    this.#logger = logger;
    this.#dial = dial;
    this.#endpoints = url.endpoints.map((address) => ({ address, dialledAt: -Infinity, refusedAt: -Infinity }));
  }

  /** The line that is ready now, if any. */
  get current(): L | undefined {
    return !this.#dialling && this.#line?.usable ? this.#line : undefined;
  }

  /** For work that may safely be done twice. */
  repeat<T>(work: (line: L) => Promise<T>): Promise<T> {
    return this.#run(work, true);
  }

  /** Tries again only while the work certainly had no effect. */
  once<T>(work: (line: L) => Promise<T>): Promise<T> {
    return this.#run(work, false);
  }

  /** Refuses new work at once. `farewell` gets a moment on the line, if there is one. */
  async close(leaveHandshake: (line: L) => Promise<unknown>): Promise<void> {
    const line = this.#closed ? undefined : this.current;
    this.#closed = true;
    if (line)
      await withTimeout(systemClock, DIAL_MS.first, leaveHandshake(line), () => undefined).catch(() => undefined);
    this.#line?.abort('the connection was closed');
  }

  async #run<T>(work: (line: L) => Promise<T>, repeatable: boolean): Promise<T> {
    const deadline = systemClock.now() + PATIENCE_MS;
    for (;;) {
      const line = (this.#closed ? undefined : this.current) ?? (await this.#connect(deadline));
      try {
        return await work(line);
      } catch (error) {
        if (!line.usable) this.#noteFailure(line, error);
        this.#passOver(error, deadline - PATIENCE_MS);
        if (error instanceof TRANSIENT && error.completed !== 'no' && (!repeatable || systemClock.now() >= deadline))
          throw new TRANSIENT(`${this.#url.label} did not answer: ${error.message}`, error.completed);
      }
    }
  }

  async #connect(deadline: number): Promise<L> {
    while (!this.#closed && systemClock.now() < deadline) {
      this.#dialling ??= this.#dialNext().finally(() => (this.#dialling = undefined));
      try {
        const line = await withTimeout(systemClock, deadline - systemClock.now(), this.#dialling, () => undefined);
        if (line) return line;
      } catch (error) {
        this.#passOver(error, deadline - PATIENCE_MS);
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
    const line = (this.#line = this.#dial(endpoint.address));
    this.#endpointOf.set(line, endpoint);
    const limitMs = Math.min(DIAL_MS.first * 2 ** Math.floor(this.#failures / this.#endpoints.length), DIAL_MS.most);
    const timer = systemClock.after(limitMs, () => line.abort(`no answer in ${limitMs} ms`));
    try {
      await line.start();
      this.#failures = 0;
      endpoint.problem = undefined;
      endpoint.refusedAt = -Infinity;
      this.#logger.debug({ event: 'engine.connected', engine: this.#url.label, address }, 'connected to the engine');
      return line;
    } catch (error) {
      line.abort(messageOf(error));
      this.#failures++;
      this.#noteFailure(line, error);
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

  #noteFailure(line: L, error: unknown): void {
    const endpoint = this.#endpointOf.get(line);
    if (!endpoint) return;
    endpoint.problem = messageOf(error);
    endpoint.refusedAt = error instanceof EndpointRefusal ? systemClock.now() : -Infinity;
  }

  /** Throws, unless the next endpoint is worth a try. While any endpoint is merely down, the set-up may be right. */
  #passOver(error: unknown, askedAt: number): void {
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
