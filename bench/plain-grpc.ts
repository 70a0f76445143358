import { once } from 'node:events';
import { Readable, type Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Client, credentials, Server, ServerCredentials } from '@grpc/grpc-js';
import type { MethodDefinition, sendUnaryData, ServerUnaryCall, ServerWritableStream } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';

interface Put {
  readonly key: string;
  readonly value: string;
}
interface Pull {
  readonly chunks: number;
}
interface Chunk {
  readonly data: Uint8Array;
}

const definitions = loadSync(fileURLToPath(new URL('../../bench/baselines.proto', import.meta.url)));
const put = (definitions['etcdserverpb.KV'] as ServiceDefinition).Put as MethodDefinition<Put, object>;
const pull = (definitions['etcdserverpb.Bulk'] as ServiceDefinition).Pull as MethodDefinition<Pull, Chunk>;

const CHUNK_BYTES = 256 * 1024;
/** The same as objectgroup's own links have. */
const OPTIONS = { 'grpc.enable_http_proxy': 0, 'grpc.enable_channelz': 0, 'grpc-node.flow_control_window': 8 << 20 };

/** One unreplicated server. Returns its address. */
export async function servePlain(): Promise<string> {
  const entries = new Map<string, string>();
  const data = Buffer.alloc(CHUNK_BYTES, 'x');
  const server = new Server(OPTIONS);
  server.addService(
    { put, pull },
    {
      put({ request }: ServerUnaryCall<Put, object>, done: sendUnaryData<object>) {
        entries.set(request.key, request.value);
        done(null, {});
      },
      pull(call: ServerWritableStream<Pull, Chunk>) {
        const sink: Writable = call;
        Readable.from(new Array<Chunk>(call.request.chunks).fill({ data })).pipe(sink);
      },
    },
  );
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', ServerCredentials.createInsecure());
  return `127.0.0.1:${port}`;
}

/** A client of the plain server, or of etcd. */
export class PlainClient {
  readonly #client: Client;

  constructor(address: string) {
    this.#client = new Client(address, credentials.createInsecure(), OPTIONS);
  }

  put(key: string, value: string): Promise<void> {
    return new Promise((resolve, reject) => {
      const done = (error: Error | null): void => (error ? reject(error) : resolve());
      this.#client.makeUnaryRequest(put.path, put.requestSerialize, put.responseDeserialize, { key, value }, done);
    });
  }

  async pull(bytes: number): Promise<void> {
    const request = { chunks: Math.ceil(bytes / CHUNK_BYTES) };
    const stream = this.#client.makeServerStreamRequest(
      pull.path,
      pull.requestSerialize,
      pull.responseDeserialize,
      request,
    );
    await once(stream.resume(), 'end');
  }
}
