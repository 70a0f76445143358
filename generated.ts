/// <reference types="node" preserve="true" />
// What generated files import. Code written by one release's compiler must run on every later release.
export type { InterfaceDescriptor, InterfaceType } from './orb/operation.js';
export type { Reference } from './orb/reference.js';
export { Servant } from './orb/servant.js';
export type { AnyValue } from './orb/types/any.js';
export { defaultValue } from './orb/types/codecs.js';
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
} from './orb/types/descriptors.js';
export type { IdlType } from './orb/types/idl-type.js';
export { inout, interfaceType, out } from './orb/types/interface-type.js';
export { StatefulServant } from './orb/types/stateful-servant.js';
export { UserException } from './orb/types/user-exception.js';
