import { inspect } from 'node:util';
import { BAD_PARAM } from '../exceptions.js';
import { isRecord, show } from '../unknown-values.js';
import type { IdlType, StructShape } from './idl-type.js';

/** The base of every exception declared in IDL. Its members are properties of the exception. */
export abstract class UserException extends Error {
  readonly #id: string;

  /** `type` is a struct of the exception's members. */
  protected constructor(type: IdlType, members: object = {}) {
    const { name, id, fields } = membersOf(type);
    if (!isRecord(members)) throw new BAD_PARAM(`${name} takes an object of its members, not ${show(members)}`);
    const given = fields.filter(({ property }) => members[property] !== undefined);
    const own = Object.fromEntries(given.map(({ property }) => [property, members[property]]));
    const brief = { depth: 2, maxStringLength: 200, maxArrayLength: 10, breakLength: Infinity, compact: true };
    super(fields.length === 0 ? name : `${name} ${inspect(own, brief)}`);
    this.#id = id;
    Object.defineProperty(this, 'name', { value: name, writable: true, configurable: true });
    Object.assign(this, own);
  }

  /** The repository id. */
  get $id(): string {
    return this.#id;
  }
}

/** What the compiler generates for an exception. */
export interface ExceptionClass {
  new (members: never): UserException;
  readonly $members: IdlType;
}

export function membersOf({ $shape: shape }: IdlType): StructShape {
  if (shape.kind !== 'struct') throw new BAD_PARAM("an exception's members must be described by a struct");
  return shape;
}

/** A class for an exception that is known only from a schema. */
export function exceptionClass(type: IdlType): ExceptionClass {
  return class extends UserException {
    static readonly $members = type;

    constructor(members: object) {
      super(type, members);
    }
  };
}
