import type { Socket } from 'node:net';
import { CallCredentials, ChannelCredentials, Client, experimental, type ChannelOptions } from '@grpc/grpc-js';

// This file uses the experimental API of grpc-js, so package.json pins the version. The stable API can neither end an
// attempt to connect nor drop a connection whose server has stopped, and either would keep the process alive.

export interface ConnectionPlan {
  /** HOST:PORT, as the server knows itself. */
  readonly authority: string;
  readonly ip: string;
  readonly port: number;
  /** Whether `adopt` starts TLS. */
  readonly secure: boolean;
  /** Takes the TCP connection, must handle its errors, and gives the socket that HTTP/2 is to run on. */
  readonly adopt: (socket: Socket) => Promise<Socket>;
  /** Destroys the socket at any stage, even while it connects. */
  readonly signal: AbortSignal;
}

const SCHEME = 'objectgroup';
const ENDPOINT = 'objectgroup.endpoint';

const CHANNEL_OPTIONS: ChannelOptions = {
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  'grpc-node.flow_control_window': 8 << 20,
};

/** A gRPC client that makes one connection, which its caller owns, and never makes another. */
export function singleConnectionClient(plan: ConnectionPlan, options: ChannelOptions = {}): Client {
  const { authority, ip, port, signal } = plan;
  // grpc-js passes the endpoint to `net.connect` as it is, with the signal.
  const endpoint = { host: ip, port, signal };
  const channelOptions = { ...CHANNEL_OPTIONS, ...options, [ENDPOINT]: endpoint };
  return new Client(`${SCHEME}:${authority}`, new SocketCredentials(plan), channelOptions);
}

/** Resolves a target to the endpoint in its channel's options. */
class EndpointResolver implements experimental.Resolver {
  #announce: (() => void) | undefined;

  static getDefaultAuthority({ path }: experimental.GrpcUri): string {
    return path;
  }

  constructor(_target: experimental.GrpcUri, listener: experimental.ResolverListener, options: ChannelOptions) {
    const addresses = [options[ENDPOINT] as experimental.SubchannelAddress];
    this.#announce = () => listener(experimental.statusOrFromValue([{ addresses }]), {}, null, '');
  }

  updateResolution(): void {
    process.nextTick(() => {
      const announce = this.#announce;
      this.#announce = undefined;
      announce?.();
    });
  }

  destroy(): void {
    this.#announce = undefined;
  }
}

experimental.registerResolver(SCHEME, EndpointResolver);

/** Credentials are the one place where grpc-js shows its socket. */
class SocketCredentials extends ChannelCredentials {
  readonly #plan: ConnectionPlan;
  #dials = 0;

  constructor(plan: ConnectionPlan) {
    super();
    this.#plan = plan;
  }

  _isSecure(): boolean {
    return this.#plan.secure;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    const { adopt, secure, signal } = this.#plan;
    return {
      connect: async (socket) => {
        // grpc-js destroys the socket when this throws.
        signal.throwIfAborted();
        return { socket: await adopt(socket), secure };
      },
      // grpc-js redials by itself, sometimes even after it was closed. Those dials wait here forever.
      waitForReady: () => (this.#dials++ === 0 && !signal.aborted ? Promise.resolve() : new Promise(() => undefined)),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }
}
