import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext } from 'node:tls';
import { fileURLToPath } from 'node:url';
import { ChannelCredentials, Client, type ChannelOptions, type MethodDefinition } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { parseAddress } from './address.js';
import { principalOf, type Principal } from './principal.js';
import { contextOptionsOf, type TlsOptions } from './tls-options.js';

export interface Packet {
  readonly data?: Uint8Array;
}

// This file runs from dist/, and the compiler does not copy the .proto there.
const definitions = loadSync(fileURLToPath(new URL('../../../orb/link/wire.proto', import.meta.url)));

const service = definitions['objectgroup.wire.Link'] as ServiceDefinition;
export const linkService = { Open: service.Open as MethodDefinition<Packet, Packet> };

export const channelOptions: ChannelOptions = {
  // Each link gets its own socket, so that aborting and dialling again really does.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc-node.flow_control_window': 8 << 20,
};

/** Makes a client. Under TLS, `identified` is told whose certificate the server has shown. */
export type ClientMaker = (address: string, identified: (server: Principal) => void) => Client;

/** Each client checks that the certificate is a server's, and that of the host which it dials. */
export function clientMaker(tls: TlsOptions | undefined): ClientMaker {
  if (!tls) return (address) => new Client(`dns:${address}`, ChannelCredentials.createInsecure(), channelOptions);
  const context = createSecureContext(contextOptionsOf(tls));
  return (address, identified) => {
    const { host } = parseAddress(address);
    const credentials = ChannelCredentials.createFromSecureContext(context, {
      checkServerIdentity(_name, certificate) {
        const server = principalOf(certificate);
        identified(server);
        // Node would fall back on the common name, which a caller's certificate has too.
        return server.server ? checkServerIdentity(host, certificate) : new Error('the certificate names no host');
      },
    });
    // grpc-js would give an IP address as the server's name, which TLS forbids.
    const naming = isIP(host) ? { 'grpc.ssl_target_name_override': 'objectgroup.invalid' } : {};
    return new Client(`dns:${address}`, credentials, { ...channelOptions, ...naming });
  };
}
