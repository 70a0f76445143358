import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext } from 'node:tls';
import { fileURLToPath } from 'node:url';
import {
  ChannelCredentials,
  Client,
  ServerCredentials,
  type ChannelOptions,
  type MethodDefinition,
} from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { parseAddress } from './address.js';

export interface Packet {
  readonly data?: Uint8Array;
}

/** PEM text. Every link then uses TLS, and each side must show a certificate signed by `ca`. */
export interface TlsOptions {
  readonly ca: string | Uint8Array;
  readonly cert: string | Uint8Array;
  readonly key: string | Uint8Array;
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

/** Makes clients. Each checks that the certificate is that of the host which it dials. */
export function clientMaker(tls: TlsOptions | undefined): (address: string) => Client {
  if (!tls) return (address) => new Client(`dns:${address}`, ChannelCredentials.createInsecure(), channelOptions);
  const context = createSecureContext({
    ca: Buffer.from(tls.ca),
    key: Buffer.from(tls.key),
    cert: Buffer.from(tls.cert),
  });
  return (address) => {
    const { host } = parseAddress(address);
    const credentials = ChannelCredentials.createFromSecureContext(context, {
      checkServerIdentity: (_name, certificate) => checkServerIdentity(host, certificate),
    });
    // grpc-js would give an IP address as the server's name, which TLS forbids.
    const naming = isIP(host) ? { 'grpc.ssl_target_name_override': 'objectgroup.invalid' } : {};
    return new Client(`dns:${address}`, credentials, { ...channelOptions, ...naming });
  };
}

export function serverCredentials(tls: TlsOptions | undefined): ServerCredentials {
  if (!tls) return ServerCredentials.createInsecure();
  const pair = { private_key: Buffer.from(tls.key), cert_chain: Buffer.from(tls.cert) };
  return ServerCredentials.createSsl(Buffer.from(tls.ca), [pair], true);
}
