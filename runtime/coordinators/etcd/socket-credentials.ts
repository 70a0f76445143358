import type { Socket } from 'node:net';
import { CallCredentials, ChannelCredentials, type experimental } from '@grpc/grpc-js';

/**
 * Credentials are the one place where grpc-js shows its socket. Holding it lets us end a handshake that a stopped
 * server never answers, and read TLS failures as codes.
 */
export class SocketCredentials extends ChannelCredentials {
  readonly #secure: boolean;
  readonly #adopt: (socket: Socket) => Promise<Socket>;
  #dials = 0;

  constructor(secure: boolean, adopt: (socket: Socket) => Promise<Socket>) {
    super();
    this.#secure = secure;
    this.#adopt = adopt;
  }

  _isSecure(): boolean {
    return this.#secure;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: async (socket) => ({ socket: await this.#adopt(socket), secure: this.#secure }),
      // grpc-js dials again by itself, at times even after it was closed. Those dials wait here for good.
      waitForReady: () => (this.#dials++ === 0 ? Promise.resolve() : new Promise(() => undefined)),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }
}
