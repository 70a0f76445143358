import zookeeper, { type Acl, type Stat, type Transaction } from 'node-zookeeper-client';
import type { Address } from '../../../orb/wire/address.js';
import type { EngineUrl } from '../engine-url.js';
import { ZooKeeperClient, type ConnectResult, type ZooKeeperSession } from './client.js';

export type Mode = keyof typeof zookeeper.CreateMode;

export type NodeOperation =
  | { readonly kind: 'create'; readonly path: string; readonly data?: Buffer; readonly mode?: Mode }
  | { readonly kind: 'write'; readonly path: string; readonly data: Buffer }
  | { readonly kind: 'check' | 'delete'; readonly path: string };

/** ZooKeeper's operations on nodes, over one connection. */
export class ZooKeeperConnection extends ZooKeeperClient {
  readonly #prefix: string;
  readonly #acl: Acl[];
  #barrier: Promise<unknown> | undefined;

  constructor(endpoint: Address, url: EngineUrl, session: ZooKeeperSession) {
    super(endpoint, url, session);
    this.#prefix = url.prefix;
    this.#acl = url.login ? zookeeper.ACL.CREATOR_ALL_ACL : zookeeper.ACL.OPEN_ACL_UNSAFE;
  }

  /** May be stale, like `list`, unless it is done through `fresh`. */
  async read(path: string): Promise<{ data: Buffer; stat: Stat } | undefined> {
    const result = await this.request<{ data: Buffer; stat: Stat }>((client, done) =>
      client.getData(path, (error, data, stat) => done(error, { data: data ?? Buffer.alloc(0), stat })),
    );
    return typeof result === 'string' ? undefined : result;
  }

  async list(path: string, onChange?: () => void): Promise<{ children: string[]; stat: Stat } | undefined> {
    const result = await this.request<{ children: string[]; stat: Stat }>((client, done) =>
      client.getChildren(path, onChange, (error, children, stat) => done(error, { children, stat })),
    );
    return typeof result === 'string' ? undefined : result;
  }

  /**
   * Makes a read linearizable. Any transaction, even one that fails, passes through a quorum, and the server holds the
   * session's later requests behind it. The library has no `sync`, which a deposed leader could answer anyway.
   */
  async fresh<T>(read: () => Promise<T>): Promise<T> {
    // The reads of one turn share a transaction, sent after all of them were asked for.
    this.#barrier ??= Promise.resolve().then(() => {
      this.#barrier = undefined;
      return this.transact([{ kind: 'check', path: this.#prefix }]);
    });
    const [, result] = await Promise.all([this.#barrier, Promise.resolve().then(read)]);
    return result;
  }

  create(path: string, data?: Buffer, mode: Mode = 'PERSISTENT'): Promise<ConnectResult | undefined> {
    return this.request<undefined>((client, done) =>
      client.create(path, data, this.#acl, zookeeper.CreateMode[mode], (error) => done(error, undefined)),
    );
  }

  /** Works upwards, because this client may lack the right to create nodes in ancestors that an operator created. */
  async makeFolder(path: string): Promise<void> {
    if ((await this.create(path)) !== 'NO_NODE') return;
    await this.makeFolder(parentOf(path));
    await this.create(path);
  }

  delete(path: string): Promise<ConnectResult | undefined> {
    return this.request<undefined>((client, done) => client.remove(path, (error) => done(error, undefined)));
  }

  /** Applies all the operations, or applies none and returns the operation that failed. */
  async transact(
    operations: readonly NodeOperation[],
  ): Promise<{ obstacle?: NodeOperation; verdict: ConnectResult } | undefined> {
    let obstacle: NodeOperation | undefined;
    const verdict = await this.request<undefined>((client, done) => {
      const transaction = client.transaction();
      for (const operation of operations) this.#add(transaction, operation);
      transaction.commit((error, results = []) => {
        obstacle = operations[results.findIndex(({ err }) => err)];
        done(error, undefined);
      });
    });
    return verdict && { obstacle, verdict };
  }

  #add(transaction: Transaction, operation: NodeOperation): Transaction {
    const { path } = operation;
    switch (operation.kind) {
      case 'create':
        return transaction.create(
          path,
          operation.data,
          this.#acl,
          zookeeper.CreateMode[operation.mode ?? 'PERSISTENT'],
        );
      case 'write':
        return transaction.setData(path, operation.data);
      case 'check':
        return transaction.check(path);
      case 'delete':
        return transaction.remove(path);
    }
  }
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || '/';
}
