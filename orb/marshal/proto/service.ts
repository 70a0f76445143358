import descriptors from 'protobufjs/ext/descriptor/index.js';
import type { InterfaceType } from '../../object/operation.js';
import { inputsOf, outputsOf } from '../../object/signature.js';
import { membersOf } from '../../object/user-exception.js';
import { spellType, type MessageDescriptor, type ServiceDescriptor } from './descriptor.js';
import { pascalCase } from './message-builder.js';
import { flatten, TypeMapper } from './type-mapper.js';

/** An interface as a gRPC service. Each rpc has the wire name of its operation, and takes and gives its bytes. */
export interface GrpcService {
  /** In no package, so that the path of an rpc is `/<service.name>/<operation name>`. */
  readonly service: ServiceDescriptor;
  /** The one message in which all of the service's types are nested. */
  readonly messages: MessageDescriptor;
  /** The full name of each user exception's message, as a type URL ends, by the exception's repository id. */
  readonly exceptions: ReadonlyMap<string, string>;
}

const services = new WeakMap<InterfaceType, GrpcService>();

export function grpcServiceOf(type: InterfaceType): GrpcService {
  let service = services.get(type);
  if (!service) services.set(type, (service = describe(type)));
  return service;
}

function describe(type: InterfaceType): GrpcService {
  const name = flatten(type.name);
  const mapper = new TypeMapper(`${name}Messages`);
  const operations = [...type.operations.values()];
  const raised = operations.flatMap(({ signature }) => signature.raises.map(({ $members }) => membersOf($members)));
  const exceptions = new Map(raised.map((shape) => [shape.id, spellType(mapper.typeOf(shape)).slice(1)]));
  // The user's types are all named before any request or response is, so that they keep their own names.
  const plans = operations.map((operation) => ({
    rpc: operation.name,
    inputs: inputsOf(operation.signature).map((field) => mapper.plan(field)),
    outputs: outputsOf(operation.signature).map((field) => mapper.plan(field)),
  }));
  const method = plans.map(({ rpc, inputs, outputs }) => {
    const stem = pascalCase(rpc).replace(/^(?![A-Z])/, 'Op');
    return {
      name: rpc,
      inputType: mapper.declare(`${stem}Request`, inputs),
      outputType: mapper.declare(`${stem}Response`, outputs),
    };
  });
  return { service: { name, method }, messages: mapper.container, exceptions };
}

/** A FileDescriptorProto that holds just this service and needs no other, as server reflection sends it. */
export function fileDescriptorOf({ service, messages }: GrpcService, fileName = `${service.name}.proto`): Uint8Array {
  const { FileDescriptorProto } = descriptors;
  const file = { name: fileName, messageType: [messages], service: [service], syntax: 'proto3' };
  return FileDescriptorProto.encode(FileDescriptorProto.fromObject(file)).finish();
}
