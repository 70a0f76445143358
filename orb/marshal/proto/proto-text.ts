import { BAD_PARAM } from '../../exceptions.js';
import type { InterfaceType } from '../../object/operation.js';
import { membersOf } from '../../object/user-exception.js';
import { spellType, type EnumDescriptor, type FieldDescriptor, type MessageDescriptor } from './descriptor.js';
import { grpcServiceOf, type GrpcService } from './service.js';

/** A .proto file with a service for each interface. Throws BAD_PARAM if two of them need the same name. */
export function protoText(types: readonly InterfaceType[]): string {
  const owners = new Map<string, string>();
  const lines = types.flatMap((type) => {
    const grpc = grpcServiceOf(type);
    for (const { name } of [grpc.service, grpc.messages]) {
      const owner = owners.get(name);
      if (owner !== undefined) throw new BAD_PARAM(`${owner} and ${type.name} both need the protobuf name ${name}`);
      owners.set(name, type.name);
    }
    return ['', ...serviceLines(type, grpc), '', ...messageLines(grpc.messages)];
  });
  return ['syntax = "proto3";', ...lines, ''].join('\n');
}

function braced(head: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [`${head} {}`] : [`${head} {`, ...lines.map((line) => `  ${line}`), '}'];
}

function serviceLines(type: InterfaceType, { service, exceptions }: GrpcService): string[] {
  const lines = service.method.flatMap(({ name, inputType, outputType }) => {
    const raises = type.operations.get(name)?.signature.raises ?? [];
    const messages = raises.map(({ $members }) => exceptions.get(membersOf($members).id));
    const rpc = `rpc ${name}(${inputType}) returns (${outputType});`;
    return raises.length > 0 ? [`// Raises ${messages.join(', ')}.`, rpc] : [rpc];
  });
  return braced(`service ${service.name}`, lines);
}

/** Nested types come in the descriptor's order, and protoc puts a map's entry where its field stands. */
function messageLines({ name, field: fields, nestedType, enumType, oneofDecl }: MessageDescriptor): string[] {
  const unprinted = new Map(nestedType.map((nested) => [nested.name, nested]));
  const fieldLines = (field: FieldDescriptor): string[] => {
    const entry =
      field.typeName?.split('.').at(-2) === name ? unprinted.get(field.typeName.split('.').at(-1) ?? '') : undefined;
    const tail = `${field.name} = ${field.number};`;
    const label = field.label === 'LABEL_REPEATED' ? 'repeated ' : field.proto3Optional ? 'optional ' : '';
    if (!entry || field.label !== 'LABEL_REPEATED') return [`${label}${spellType(field)} ${tail}`];
    unprinted.delete(entry.name);
    if (entry.options?.mapEntry) return [`map<${entry.field.map(spellType).join(', ')}> ${tail}`];
    return [...messageLines(entry), `${label}${spellType(field)} ${tail}`];
  };
  const isBranch = (field: FieldDescriptor): boolean => field.oneofIndex !== undefined && !field.proto3Optional;
  const plain = fields.filter((field) => !isBranch(field)).flatMap(fieldLines);
  const branches = fields.filter(isBranch).flatMap(fieldLines);
  return braced(`message ${name}`, [
    ...plain,
    ...(branches.length > 0 ? braced(`oneof ${oneofDecl[0]?.name ?? ''}`, branches) : []),
    ...enumType.flatMap(enumLines),
    ...[...unprinted.values()].flatMap(messageLines),
  ]);
}

function enumLines({ name, value }: EnumDescriptor): string[] {
  return braced(
    `enum ${name}`,
    value.map((each) => `${each.name} = ${each.number};`),
  );
}
