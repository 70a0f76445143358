import { INITIALIZE, TRANSIENT } from '../../../orb/exceptions.js';
import type { EventLogger } from '../../../orb/log-events.js';
import type { CoordinationStore, TransactionStep, Versioned } from '../coordination-store.js';
import type { EngineUrl } from '../engine-url.js';
import { Failover } from '../failover.js';
import { KeepAlive } from '../keep-alive.js';
import { toSegment } from '../segment.js';
import type { ZooKeeperSession } from './client.js';
import { parentOf, ZooKeeperConnection, type NodeOperation } from './connection.js';
import { ZooKeeperJournals } from './journals.js';
import { decodeKey, keysAmong, operationsFor } from './key-nodes.js';

/** The server answers a request of 1 MiB only by closing the connection. */
const MAX_TRANSACTION_BYTES = 1_000_000;
const OPERATION_OVERHEAD_BYTES = 64;

/** A table is the node PREFIX/tables/TABLE. It is made with its first key, and deleted when it is found empty. */
export class ZooKeeperStore implements CoordinationStore {
  readonly label: string;
  readonly journals: ZooKeeperJournals;
  readonly #url: EngineUrl;
  readonly #servers: Failover<ZooKeeperConnection>;
  readonly #presence: KeepAlive;
  readonly #session: ZooKeeperSession = { resume: undefined, timeoutMs: 0 };

  constructor(url: EngineUrl, logger: EventLogger) {
    this.label = url.label;
    this.#url = url;
    this.#presence = new KeepAlive(url, logger);
    this.#servers = new Failover(url, logger, (endpoint) => {
      const connection = new ZooKeeperConnection(endpoint, url, this.#session);
      // The session expires unless another connection resumes it.
      connection.onEnd(() => this.#presence.renewNow());
      return connection;
    });
    this.journals = new ZooKeeperJournals(`${url.prefix}/journals`, this.#servers);
  }

  get livenessMs(): number {
    return Math.max(this.#url.livenessMs, this.#session.timeoutMs);
  }

  async get(table: string, key: string): Promise<Versioned | undefined> {
    const node = await this.#servers.repeat((connection) =>
      connection.fresh(() => connection.read(this.#path(table, key))),
    );
    return node && decodeKey(node.data);
  }

  async keys(table: string): Promise<string[]> {
    const folder = this.#folder(table);
    const listing = await this.#servers.repeat((connection) => connection.fresh(() => connection.list(folder)));
    if (listing?.children.length === 0) this.#prune([folder]);
    return keysAmong(listing?.children ?? []);
  }

  async commit(steps: readonly TransactionStep[]): Promise<boolean> {
    const operations = steps.flatMap((step) => operationsFor(this.#path(step.table, step.key), step));
    if (operations.length === 0) return true;
    const emptied = steps.filter(({ write, version }) => write === null || (write ?? version) === undefined);
    const committed = await this.#servers.once((connection) => this.#transact(connection, operations));
    if (committed) this.#prune(emptied.map(({ table }) => this.#folder(table)));
    return committed;
  }

  keepAlive(table: string, key: string, onCreated: () => void): void {
    this.#presence.keep(
      () => this.#servers.repeat((connection) => this.#renew(connection, this.#path(table, key))),
      onCreated,
    );
  }

  close(): Promise<void> {
    this.#presence.stop();
    const erasures = this.journals.closeAll();
    return this.#servers.close((connection) => erasures.then(() => connection.endSession()));
  }

  /** A missing table joins the transaction, so that it is never seen empty, nor left behind by a failure. */
  async #transact(connection: ZooKeeperConnection, operations: readonly NodeOperation[]): Promise<boolean> {
    if (operations.reduce((sum, operation) => sum + sizeOf(operation), 0) > MAX_TRANSACTION_BYTES) {
      throw new INITIALIZE(`a transaction may hold at most ${MAX_TRANSACTION_BYTES} bytes`);
    }
    const tables = new Set<string>();
    // Each repeated round follows a transaction that had no effect. Other processes that create and prune the same
    // table can cause a few more rounds.
    for (let round = 0; round < operations.length + 16; round++) {
      const creations = [...tables].map((path): NodeOperation => ({ kind: 'create', path }));
      const failure = await connection.transact([...creations, ...operations]);
      if (!failure) return true;
      const { obstacle, verdict } = failure;
      if (obstacle?.kind !== 'create') return false;
      const isTable = tables.has(obstacle.path);
      if (verdict === 'NO_NODE' && isTable) await connection.makeFolder(parentOf(obstacle.path));
      else if (verdict === 'NO_NODE') tables.add(parentOf(obstacle.path));
      else if (isTable) tables.delete(obstacle.path);
      else return false;
    }
    connection.abort('other processes kept creating and deleting a table during the transaction');
    throw new TRANSIENT('other processes kept creating and deleting a table during the transaction');
  }

  async #renew(connection: ZooKeeperConnection, path: string): Promise<string> {
    let node = await connection.read(path);
    if (!node) {
      await this.#transact(connection, operationsFor(path, { version: undefined, write: '' }, 'EPHEMERAL'));
      node = await connection.read(path);
    }
    if (!node) throw new Error('the key was deleted as soon as it was made');
    return decodeKey(node.data).version;
  }

  /** The server refuses to delete a table that has keys. */
  #prune(folders: readonly string[]): void {
    for (const folder of new Set(folders)) this.#servers.current?.delete(folder).catch(() => undefined);
  }

  #folder(table: string): string {
    return `${this.#url.prefix}/tables/${toSegment(table)}`;
  }

  #path(table: string, key: string): string {
    return `${this.#folder(table)}/${toSegment(key)}`;
  }
}

function sizeOf(operation: NodeOperation): number {
  return OPERATION_OVERHEAD_BYTES + operation.path.length + ('data' in operation ? (operation.data?.length ?? 0) : 0);
}
