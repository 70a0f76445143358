import type { Field, IdlType } from './idl-type.js';
import type { Reference } from './reference.js';
import type { Signature } from './signature.js';

/** Turns a reference string found in a message into a live reference of the receiving ORB. */
export type ReferenceParser = (text: string) => Reference;

/** A user exception on the wire: its repository id, and its members as protobuf. */
export interface EncodedException {
  readonly id: string;
  readonly body: Uint8Array;
}

/**
 * One operation, as proxies and dispatch see it. The encoders throw BAD_PARAM with the path of the offending value;
 * the decoders throw MARSHAL, and return values that share no memory with the bytes.
 */
export interface Operation {
  /** The name on the wire: the IDL name, or `_get_x` and `_set_x` for an attribute. */
  readonly name: string;
  /** The name of the method on references and servants. */
  readonly method: string;
  readonly readonly: boolean;
  readonly oneway: boolean;
  readonly signature: Signature;
  encodeArguments(values: readonly unknown[]): Uint8Array;
  decodeArguments(bytes: Uint8Array, parse: ReferenceParser): unknown[];
  encodeResult(value: unknown): Uint8Array;
  decodeResult(bytes: Uint8Array, parse: ReferenceParser): unknown;
  /** Undefined when `thrown` is not an exception that the operation raises. */
  encodeException(thrown: unknown): EncodedException | undefined;
  /** UNKNOWN when the operation does not raise that id. */
  decodeException(exception: EncodedException, parse: ReferenceParser): Error;
}

/** An IDL interface, as proxies and dispatch see it. */
export interface InterfaceType {
  /** The scoped IDL name, such as `Bank::Account`. */
  readonly name: string;
  /** Its repository id, then those of all its bases. */
  readonly ids: readonly string[];
  /** Its own and its inherited operations, by wire name. */
  readonly operations: ReadonlyMap<string, Operation>;
  /** Its own and its inherited `state` members. */
  readonly state: readonly Field[];
}

/** What the compiler generates for an interface, under the interface's own name. */
export interface InterfaceDescriptor<R extends Reference = Reference> extends InterfaceType, IdlType<R | null> {
  /** Gives the reference this interface's methods. Throws BAD_PARAM if the group does not implement it. */
  narrow(reference: Reference): R;
}
