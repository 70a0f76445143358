import { fileURLToPath } from 'node:url';
import type { MethodDefinition } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';

export interface Packet {
  readonly data?: Uint8Array;
}

// This file runs from dist/, and the compiler does not copy the .proto there.
const definitions = loadSync(fileURLToPath(new URL('../../../orb/transport/wire.proto', import.meta.url)));

const service = definitions['objectgroup.wire.Link'] as ServiceDefinition;
export const linkService = { Open: service.Open as MethodDefinition<Packet, Packet> };
