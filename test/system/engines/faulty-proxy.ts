import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { parseAddress } from '../../../orb/wire/address.js';

interface Pipe {
  readonly sockets: Socket[];
  requests: boolean;
  replies: boolean;
}

/** Stands before one server on loopback, and loses bytes without closing anything. */
export class FaultyProxy {
  address = '';
  lostReplies = 0;
  readonly #pipes = new Set<Pipe>();
  readonly #door = createServer({ noDelay: true });
  #swallowing = false;
  #lastWords: RegExp | undefined;

  static async before(target: string) {
    const proxy = new FaultyProxy();
    proxy.#door.on('connection', (client) => proxy.#join(client, connect({ ...parseAddress(target), noDelay: true })));
    await once(proxy.#door.listen(0, '127.0.0.1'), 'listening');
    proxy.address = `127.0.0.1:${proxy.#door.address().port}`;
    return proxy;
  }

  /** The connections that there are now go silent for good; new ones work. */
  silenceConnections() {
    for (const pipe of this.#pipes) pipe.requests = pipe.replies = false;
  }

  /** New connections are silent too, until `heal`. */
  blackHole() {
    this.#swallowing = true;
    this.silenceConnections();
  }

  heal() {
    this.#swallowing = false;
  }

  /** The next request that matches arrives, but nothing comes back on its connection any more. */
  loseReplyTo(request: RegExp) {
    this.#lastWords = request;
  }

  close() {
    this.#door.close();
    for (const { sockets } of this.#pipes) for (const socket of sockets) socket.destroy();
  }

  #join(client: Socket, server: Socket) {
    const pipe = { sockets: [client, server], requests: !this.#swallowing, replies: !this.#swallowing };
    this.#pipes.add(pipe);
    client.on('data', (bytes) => {
      if (!pipe.requests) return;
      if (this.#lastWords?.test(bytes.toString('latin1'))) {
        this.lostReplies++;
        this.#lastWords = undefined;
        pipe.replies = false;
      }
      server.write(bytes);
    });
    server.on('data', (bytes) => pipe.replies && client.write(bytes));
    client.on('close', () => pipe.requests && server.end());
    server.on('close', () => pipe.replies && client.end());
    for (const socket of pipe.sockets) socket.on('error', () => socket.destroy());
  }
}
