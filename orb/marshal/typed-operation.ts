import { BAD_PARAM, UNKNOWN } from '../exceptions.js';
import { idlName, type Field } from '../object/idl-type.js';
import type { EncodedException, Operation, ReferenceParser } from '../object/operation.js';
import { inputsOf, outputsOf, type Signature } from '../object/signature.js';
import { membersOf, UserException, type ExceptionClass } from '../object/user-exception.js';
import { isRecord, show } from '../unknown-values.js';
import { messageFor, toRecord } from './codecs.js';
import type { Message } from './message-mapping.js';

const EMPTY: Uint8Array = Buffer.alloc(0);

/** An operation that marshals by its signature. */
export class TypedOperation implements Operation {
  readonly name: string;
  readonly method: string;
  readonly readonly: boolean;
  readonly oneway: boolean;
  readonly signature: Signature;
  readonly #inputs: readonly Field[];
  readonly #outputs: readonly Field[];
  readonly #argumentsLabel: string;
  readonly #resultLabel: string;
  // Built at first use: the types may lead back to the interface whose operations are being made.
  #request: Message | undefined;
  #response: Message | undefined;

  constructor({
    method,
    readonly,
    oneway,
    signature,
  }: Pick<Operation, 'method' | 'readonly' | 'oneway' | 'signature'>) {
    this.name = idlName(method);
    this.method = method;
    this.readonly = readonly;
    this.oneway = oneway;
    this.signature = signature;
    this.#inputs = inputsOf(signature);
    this.#outputs = outputsOf(signature);
    this.#argumentsLabel = `the arguments of ${this.name}`;
    this.#resultLabel = `the result of ${this.name}`;
  }

  encodeArguments(values: readonly unknown[]): Uint8Array {
    if (values.length !== this.#inputs.length) throw wrongArgumentCount(this, values.length);
    return values.length === 0 ? EMPTY : (this.#request ??= messageFor(this.#inputs)).encode(values, this.name);
  }

  decodeArguments(bytes: Uint8Array, parse: ReferenceParser): unknown[] {
    return (this.#request ??= messageFor(this.#inputs)).decode(bytes, parse, this.#argumentsLabel);
  }

  encodeResult(value: unknown): Uint8Array {
    if (this.#outputs.length === 0) return EMPTY;
    const values = this.#outputs.length === 1 ? [value] : this.#splitResult(value);
    return (this.#response ??= messageFor(this.#outputs)).encode(values, this.#resultLabel);
  }

  decodeResult(bytes: Uint8Array, parse: ReferenceParser): unknown {
    if (this.#outputs.length === 0 && bytes.length === 0) return undefined;
    const values = (this.#response ??= messageFor(this.#outputs)).decode(bytes, parse, this.#resultLabel);
    return values.length > 1 ? toRecord(this.#outputs, values) : values[0];
  }

  encodeException(thrown: unknown): EncodedException | undefined {
    const Exception = thrown instanceof UserException ? this.#raised(thrown.$id) : undefined;
    if (!Exception || !isRecord(thrown)) return undefined;
    const { name, id, fields } = membersOf(Exception.$members);
    const values = fields.map(({ property }) => thrown[property]);
    return { id, body: messageFor(fields).encode(values, `exception ${name}`) };
  }

  decodeException({ id, body }: EncodedException, parse: ReferenceParser): Error {
    const Exception = this.#raised(id);
    if (!Exception) return new UNKNOWN(`${this.name} raised ${show(id)}, which it does not declare here`, 'yes');
    const { name, fields } = membersOf(Exception.$members);
    const members = toRecord(fields, messageFor(fields).decode(body, parse, `exception ${name}`));
    // Each class takes its own members, which are what its own descriptor has just decoded.
    return new Exception(members as never);
  }

  #raised(id: string): ExceptionClass | undefined {
    return this.signature.raises.find(({ $members }) => membersOf($members).id === id);
  }

  #splitResult(value: unknown): unknown[] {
    if (isRecord(value)) return this.#outputs.map(({ property }) => value[property]);
    const names = this.#outputs.map(({ property }) => property).join(', ');
    throw new BAD_PARAM(`${this.#resultLabel} must be an object of ${names}, not ${show(value)}`);
  }
}

export function wrongArgumentCount({ name, signature }: Operation, count: number): BAD_PARAM {
  const inputs = inputsOf(signature).map(({ property, type }) => `${type.toString()} ${idlName(property)}`);
  const wanted = `${inputs.length} argument${inputs.length === 1 ? '' : 's'}`;
  return new BAD_PARAM(`${name}(${inputs.join(', ')}) takes ${wanted}, not ${count}`);
}
