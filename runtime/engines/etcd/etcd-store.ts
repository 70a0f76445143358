import type { SecureContext } from 'node:tls';
import { messageOf } from '../../../orb/exceptions.js';
import type { EventLogger } from '../../../orb/log-events.js';
import type { CoordinationStore, TransactionStep, Versioned } from '../coordination-store.js';
import type { EngineUrl } from '../engine-url.js';
import { Failover } from '../failover.js';
import { KeepAlive } from '../keep-alive.js';
import { fromSegment, toSegment } from '../segment.js';
import { EtcdConnection } from './connection.js';
import { grantLease, range, renewLease, revokeLease, transact, type Transaction } from './methods.js';
import { loadSecureContext } from './secure-context.js';

const ABSENT = '0';

/** A key is PREFIX/TABLE/KEY, and its version is the revision that last wrote it. */
export class EtcdStore implements CoordinationStore {
  readonly label: string;
  readonly #url: EngineUrl;
  readonly #logger: EventLogger;
  readonly #servers: Failover<EtcdConnection>;
  readonly #presence: KeepAlive;
  #tls: SecureContext | undefined;
  #lease: string | undefined;
  #grantedMs = 0;

  constructor(url: EngineUrl, logger: EventLogger) {
    this.label = url.label;
    this.#url = url;
    this.#logger = logger;
    this.#tls = url.tls && loadSecureContext(url.tls);
    this.#servers = new Failover(url, logger, (endpoint) => new EtcdConnection(endpoint, url.login, this.#freshTls()));
    this.#presence = new KeepAlive(url, logger);
  }

  /** etcd lengthens a lease that is shorter than its elections. */
  get livenessMs(): number {
    return Math.max(this.#url.livenessMs, this.#grantedMs);
  }

  async get(table: string, key: string): Promise<Versioned | undefined> {
    const { entries } = await this.#servers.repeat((connection) =>
      connection.call(range, { key: this.#path(table, key) }),
    );
    return entries[0] && { value: entries[0].value, version: entries[0].modRevision };
  }

  async keys(table: string): Promise<string[]> {
    const folder = this.#folder(table);
    // '0' is the character after '/'.
    const request = { key: `${folder}/`, rangeEnd: `${folder}0`, keysOnly: true };
    const { entries } = await this.#servers.repeat((connection) => connection.call(range, request));
    const segments = entries.map(({ key }) => key.slice(request.key.length));
    // Deeper keys belong to a deployment whose prefix lies inside this prefix.
    return segments.filter((segment) => !segment.includes('/')).map(fromSegment);
  }

  async commit(steps: readonly TransactionStep[]): Promise<boolean> {
    const transaction: Transaction = { conditions: [], changes: [] };
    for (const { table, key: name, version, write } of steps) {
      const key = this.#path(table, name);
      transaction.conditions.push({ target: 'MOD_REVISION', key, modRevision: version ?? ABSENT });
      if (write === null) transaction.changes.push({ delete: { key } });
      else if (write !== undefined) transaction.changes.push({ put: { key, value: write } });
    }
    const { succeeded } = await this.#servers.once((connection) => connection.call(transact, transaction));
    return succeeded;
  }

  keepAlive(table: string, key: string, onCreated: () => void): void {
    this.#presence.keep(
      () => this.#servers.repeat((connection) => this.#renew(connection, this.#path(table, key))),
      onCreated,
    );
  }

  close(): Promise<void> {
    this.#presence.stop();
    return this.#servers.close(
      async (connection) => this.#lease && (await connection.call(revokeLease, { id: this.#lease })),
    );
  }

  async #renew(connection: EtcdConnection, key: string): Promise<string> {
    const lease = await this.#liveLease(connection);
    const { entries } = await connection.call(range, { key });
    if (entries[0]?.lease === lease) return entries[0].modRevision;
    const { header } = await connection.call(transact, {
      conditions: [],
      changes: [{ put: { key, value: '', lease } }],
    });
    return header.revision;
  }

  async #liveLease(connection: EtcdConnection): Promise<string> {
    if (this.#lease !== undefined) {
      const { seconds } = await connection.call(renewLease, { id: this.#lease });
      if (Number(seconds) > 0) return this.#lease;
    }
    const { id, seconds } = await connection.call(grantLease, { seconds: String(this.#url.livenessMs / 1000) });
    this.#grantedMs = Number(seconds) * 1000;
    return (this.#lease = id);
  }

  /** Reloads the TLS files, because certificates may be replaced while the process runs. */
  #freshTls(): SecureContext | undefined {
    try {
      if (this.#url.tls) this.#tls = loadSecureContext(this.#url.tls);
    } catch (error) {
      this.#logger.warn(
        { event: 'engine.tls-reload-failed', reason: messageOf(error) },
        "keeping the engine's earlier TLS files",
      );
    }
    return this.#tls;
  }

  #folder(table: string): string {
    return `${this.#url.prefix}/${toSegment(table)}`;
  }

  #path(table: string, key: string): string {
    return `${this.#folder(table)}/${toSegment(key)}`;
  }
}
