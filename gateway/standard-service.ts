import { fileURLToPath } from 'node:url';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';

/** One of gRPC's own services. */
export interface StandardService {
  readonly name: string;
  readonly definition: ServiceDefinition;
  /** Its file, as a FileDescriptorProto. */
  readonly file: Uint8Array;
}

function load(fileName: string, name: string): StandardService {
  // This file runs from dist/, and the compiler does not copy the .proto there.
  const path = fileURLToPath(new URL(`../../gateway/${fileName}`, import.meta.url));
  const definition = loadSync(path, { keepCase: true })[name];
  if (!definition || 'format' in definition) throw new Error(`${path} lacks the service ${name}`);
  const [file] = Object.values(definition).flatMap(({ requestType }) => requestType.fileDescriptorProtos);
  if (!file) throw new Error(`${name} has no methods`);
  return { name, definition, file };
}

export const HEALTH = load('health.proto', 'grpc.health.v1.Health');
export const REFLECTION = load('reflection.proto', 'grpc.reflection.v1.ServerReflection');
