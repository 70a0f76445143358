import descriptors from 'protobufjs/ext/descriptor/index.js';
import { fileDescriptorOf, grpcServiceOf } from '../orb/marshal/proto/service.js';
import type { InterfaceType } from '../orb/object/operation.js';

/** A .proto file that needs no other, as reflection finds and sends it. */
export interface ProtoFile {
  readonly name: string;
  /** The full name of everything that it declares. */
  readonly symbols: ReadonlySet<string>;
  /** A FileDescriptorProto. */
  readonly bytes: Uint8Array;
}

const PARTS = ['messageType', 'nestedType', 'enumType', 'field', 'service', 'method'] as const;
type Declaration = { readonly name?: string } & Partial<Record<(typeof PARTS)[number], readonly Declaration[]>>;

const files = new WeakMap<InterfaceType, ProtoFile>();

export function protoFileOf(type: InterfaceType): ProtoFile {
  let file = files.get(type);
  if (!file) files.set(type, (file = readProtoFile(fileDescriptorOf(grpcServiceOf(type)))));
  return file;
}

export function readProtoFile(bytes: Uint8Array): ProtoFile {
  const { FileDescriptorProto } = descriptors;
  const file: Declaration & { package?: string } = FileDescriptorProto.toObject(FileDescriptorProto.decode(bytes));
  return { name: file.name ?? '', symbols: new Set(symbolsIn(file, file.package ? `${file.package}.` : '')), bytes };
}

function* symbolsIn(scope: Declaration, prefix: string): Iterable<string> {
  for (const part of PARTS.flatMap((kind) => scope[kind] ?? [])) {
    const name = `${prefix}${part.name ?? ''}`;
    yield name;
    yield* symbolsIn(part, `${name}.`);
  }
}
