import type { Server } from '@grpc/grpc-js';
import type { InterfaceType } from '../orb/operation.js';
import { lineageOf } from '../orb/types/interface-type.js';
import { flatten } from '../orb/types/proto/type-mapper.js';
import type { ObjectAdapter } from '../runtime/boa/group-boa.js';
import type { Guard } from '../runtime/boa/guard.js';
import { Catalogue, Offer } from './catalogue.js';
import { addHealth } from './health.js';
import { addReflection } from './reflection.js';
import { forward, type Respond, type UnaryCall } from './unary-call.js';

/** Serves the interfaces of the adapter's groups as unary gRPC, and follows the groups as they come and go. */
export function openGateway(
  server: Server,
  adapter: Pick<ObjectAdapter, 'hosted' | 'onHostedChanged'>,
  guard: Guard | undefined,
): void {
  const catalogue = new Catalogue();
  const routed = new Set<InterfaceType>();
  const follow = (): void => {
    catalogue.update(adapter.hosted);
    for (const { type } of catalogue.groups) {
      if (routed.has(type)) continue;
      routed.add(type);
      for (const each of lineageOf(type)) addRoutes(server, catalogue, each, guard);
    }
  };
  addHealth(server, catalogue);
  addReflection(server, catalogue, guard);
  adapter.onHostedChanged = follow;
  follow();
}

/** A route finds its group anew at each call, so one that is already there serves this type too. */
function addRoutes(server: Server, catalogue: Catalogue, type: InterfaceType, guard: Guard | undefined): void {
  const service = flatten(type.name);
  for (const method of type.operations.keys()) {
    const handle = (call: UnaryCall, respond: Respond): void =>
      forward(catalogue.offers.get(service) ?? new Offer(service, type, []), method, call, respond, guard);
    server.register(`/${service}/${method}`, handle, toBuffer, (bytes) => bytes, 'unary');
  }
}

function toBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
