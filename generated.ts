/// <reference types="node" preserve="true" />
// What generated files import. Code written by one release's compiler must run on every later release.
export type { InterfaceDescriptor, InterfaceType } from './orb/object/operation.js';
export type { Reference } from './orb/object/reference.js';
export { Servant } from './orb/object/servant.js';
export type { AnyValue } from './orb/object/any-value.js';
export { defaultValue } from './orb/marshal/codecs.js';
export {
  any,
  array,
  boolean,
  boundedString,
  char,
  double,
  enumeration,
  fixed,
  float,
  int16,
  int32,
  int64,
  int8,
  map,
  nest,
  nullable,
  object,
  octet,
  octetArray,
  octetSequence,
  opaque,
  optional,
  sequence,
  string,
  struct,
  typeCode,
  typedef,
  uint16,
  uint32,
  uint64,
  uint8,
  union,
  wchar,
} from './orb/marshal/descriptors.js';
export type { IdlType } from './orb/object/idl-type.js';
export { inout, interfaceType, out } from './orb/marshal/interface-type.js';
export { StatefulServant } from './orb/marshal/stateful-servant.js';
export { UserException } from './orb/object/user-exception.js';
