// What the driver uses of version 1.1.3. The published types leave out sessions and the connection manager.
declare module 'node-zookeeper-client' {
  import type { EventEmitter } from 'node:events';
  import type { Socket } from 'node:net';

  export interface Failure {
    readonly code: number;
    readonly name: string;
  }
  export type Callback<Results extends unknown[] = []> = (error: Failure | null | undefined, ...rest: Results) => void;

  /** The 64-bit fields are big-endian bytes. */
  export interface Stat {
    readonly czxid: Buffer;
    readonly cversion: number;
    readonly numChildren: number;
  }

  export interface Acl {
    readonly permission: number;
  }

  export interface Transaction {
    create(path: string, data: Buffer | undefined, acls: Acl[], mode: number): this;
    /** These three read a version of 0 as "any", so they are declared without one. */
    check(path: string): this;
    setData(path: string, data: Buffer): this;
    remove(path: string): this;
    commit(callback: Callback<[results?: { readonly err?: number }[]]>): void;
  }

  export interface ConnectionManager {
    readonly socket?: Socket;
    /** The number of the next request. */
    readonly xid: number;
    connect(): void;
    findNextServer(callback: (server: { host: string; port: number }) => void): void;
    onSocketData(data: Buffer): void;
    readonly connectTimeoutHandler?: NodeJS.Timeout;
  }

  export interface Client extends EventEmitter {
    readonly connectionManager: ConnectionManager;
    connect(): void;
    close(): void;
    addAuthInfo(scheme: string, auth: Buffer): void;
    getSessionId(): Buffer;
    getSessionPassword(): Buffer;
    getSessionTimeout(): number;
    create(path: string, data: Buffer | undefined, acls: Acl[], mode: number, callback: Callback): void;
    remove(path: string, callback: Callback): void;
    getData(path: string, callback: Callback<[data: Buffer | undefined, stat: Stat]>): void;
    getChildren(path: string, watcher: (() => void) | undefined, callback: Callback<[string[], Stat]>): void;
    transaction(): Transaction;
  }

  const zookeeper: {
    createClient(
      servers: string,
      options: { sessionTimeout: number; retries: 0; sessionId?: Buffer; sessionPassword?: Buffer },
    ): Client;
    readonly ACL: Record<'OPEN_ACL_UNSAFE' | 'CREATOR_ALL_ACL', Acl[]>;
    readonly CreateMode: Record<'PERSISTENT' | 'PERSISTENT_SEQUENTIAL' | 'EPHEMERAL', number>;
  };
  export default zookeeper;
}
