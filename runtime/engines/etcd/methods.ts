import { fileURLToPath } from 'node:url';
import { loadSync, type MessageTypeDefinition } from '@grpc/proto-loader';

// This file runs from dist/, and the compiler does not copy the .proto there.
const PROTO = fileURLToPath(new URL('../../../../runtime/engines/etcd/etcd.proto', import.meta.url));
const definitions = loadSync(PROTO, { longs: String, defaults: true });

/** The messages of etcd.proto. Their 64-bit integers are decimal text. */
interface Messages {
  Nothing: object;
  Range: { key: string; rangeEnd?: string; keysOnly?: boolean };
  Found: { entries: { key: string; modRevision: string; value: string; lease: string }[] };
  Transaction: {
    conditions: { target: 'MOD_REVISION'; key: string; modRevision: string }[];
    changes: ({ put: { key: string; value: string; lease?: string } } | { delete: { key: string } })[];
  };
  Outcome: { header: { revision: string }; succeeded: boolean };
  LeaseWish: { seconds: string };
  LeaseId: { id: string };
  Lease: { id: string; seconds: string };
  Login: { user: string; password: string };
  Token: { token: string };
}

export type Transaction = Messages['Transaction'];

export interface Method<Request, Reply> {
  readonly path: string;
  /** The method streams in both directions. The driver uses it for one request and one reply. */
  readonly streams?: boolean;
  readonly encode: (request: Request) => Buffer;
  readonly decode: (bytes: Buffer) => Reply;
}

function message<Name extends keyof Messages>(name: Name): MessageTypeDefinition<Messages[Name], Messages[Name]> {
  return definitions[`etcd.${name}`] as MessageTypeDefinition<Messages[Name], Messages[Name]>;
}

function method<Request extends keyof Messages, Reply extends keyof Messages>(
  name: string,
  request: Request,
  reply: Reply,
): Method<Messages[Request], Messages[Reply]> {
  return { path: `/etcdserverpb.${name}`, encode: message(request).serialize, decode: message(reply).deserialize };
}

export const range = method('KV/Range', 'Range', 'Found');
export const transact = method('KV/Txn', 'Transaction', 'Outcome');
export const grantLease = method('Lease/LeaseGrant', 'LeaseWish', 'Lease');
export const renewLease = { ...method('Lease/LeaseKeepAlive', 'LeaseId', 'Lease'), streams: true };
export const revokeLease = method('Lease/LeaseRevoke', 'LeaseId', 'Nothing');
export const authenticate = method('Auth/Authenticate', 'Login', 'Token');
