// The parts of google/protobuf/descriptor.proto that the mapping uses, named as protobufjs names them.

export type Scalar = 'bool' | 'int32' | 'uint32' | 'int64' | 'uint64' | 'float' | 'double' | 'string' | 'bytes';

export type FieldType =
  | { readonly type: `TYPE_${Uppercase<Scalar>}`; readonly typeName?: undefined }
  /** `typeName` is fully qualified, with a leading dot. */
  | { readonly type: 'TYPE_MESSAGE' | 'TYPE_ENUM'; readonly typeName: string };

export type FieldDescriptor = FieldType & {
  readonly name: string;
  readonly jsonName: string;
  readonly number: number;
  readonly label: 'LABEL_OPTIONAL' | 'LABEL_REPEATED';
  readonly oneofIndex?: number;
  readonly proto3Optional?: boolean;
};

export interface EnumDescriptor {
  readonly name: string;
  readonly value: readonly { readonly name: string; readonly number: number }[];
}

export interface MessageDescriptor {
  readonly name: string;
  readonly field: readonly FieldDescriptor[];
  readonly nestedType: readonly MessageDescriptor[];
  readonly enumType: readonly EnumDescriptor[];
  readonly oneofDecl: readonly { readonly name: string }[];
  readonly options?: { readonly mapEntry: true };
}

export interface MethodDescriptor {
  readonly name: string;
  readonly inputType: string;
  readonly outputType: string;
}

export interface ServiceDescriptor {
  readonly name: string;
  readonly method: readonly MethodDescriptor[];
}

export function scalar(name: Scalar): FieldType {
  return { type: `TYPE_${name.toUpperCase() as Uppercase<Scalar>}` };
}

export function messageType(typeName: string): FieldType {
  return { type: 'TYPE_MESSAGE', typeName };
}

export function spellType({ type, typeName }: FieldType): string {
  return typeName ?? type.slice('TYPE_'.length).toLowerCase();
}
