import { IdlType, type Field } from '../object/idl-type.js';
import type { InterfaceDescriptor, InterfaceType, Operation } from '../object/operation.js';
import { narrow, type Reference } from '../object/reference.js';
import type { Parameter } from '../object/signature.js';
import { converters } from '../object/typed-value.js';
import type { ExceptionClass } from '../object/user-exception.js';
import { fieldsOf, type Members } from './descriptors.js';
import { convertValue } from './detached.js';
import { TypedOperation } from './typed-operation.js';

type Directed = Omit<Parameter, 'property'>;

export interface OperationDefinition {
  readonly readonly?: boolean;
  readonly oneway?: boolean;
  /** A bare type is an `in` parameter. */
  readonly parameters?: Readonly<Record<string, IdlType | Directed>>;
  readonly returns?: IdlType;
  readonly raises?: readonly ExceptionClass[];
}

/** What an interface itself declares. */
export interface InterfaceDefinition {
  readonly bases?: readonly InterfaceType[];
  readonly state?: Members;
  /** By method name. */
  readonly operations?: Readonly<Record<string, OperationDefinition>>;
}

type Contents = Omit<InterfaceType, 'name'> & Pick<InterfaceDefinition, 'bases'>;

export class LazyInterface<R extends Reference> extends IdlType<R | null> implements InterfaceDescriptor<R> {
  readonly name: string;
  readonly #define: () => Contents;
  #contents: Contents | undefined;

  constructor(name: string, define: () => Contents) {
    super(() => ({ kind: 'interface', type: this }));
    this.name = name;
    this.#define = define;
    converters.set(this, convertValue);
  }

  get ids(): readonly string[] {
    return (this.#contents ??= this.#define()).ids;
  }

  get operations(): ReadonlyMap<string, Operation> {
    return (this.#contents ??= this.#define()).operations;
  }

  get state(): readonly Field[] {
    return (this.#contents ??= this.#define()).state;
  }

  /** Its direct bases. A schema keeps only their ids, so an interface that was read from one has none. */
  get bases(): readonly InterfaceType[] {
    return (this.#contents ??= this.#define()).bases ?? [];
  }

  readonly narrow = (reference: Reference): R => narrow(reference, this) as R;
}

/** The interface, and then each that it inherits from. */
export function withBases(type: InterfaceType): InterfaceType[] {
  const epoch = new Set([type]);
  for (const each of epoch) if (each instanceof LazyInterface) for (const base of each.bases) epoch.add(base);
  return [...epoch];
}

export function out(type: IdlType): Directed {
  return { direction: 'out', type };
}

export function inout(type: IdlType): Directed {
  return { direction: 'inout', type };
}

export function interfaceType<R extends Reference>(
  name: string,
  id: string,
  define: () => InterfaceDefinition,
): InterfaceDescriptor<R> {
  return new LazyInterface<R>(name, () => {
    const { bases = [], state = {}, operations = {} } = define();
    const own = Object.entries(operations).map(([method, definition]) => createOperation(method, definition));
    // A base that is reached along two paths counts once.
    return {
      bases,
      ids: [...new Set([id, ...bases.flatMap((base) => base.ids)])],
      operations: byName([...bases.flatMap((base) => [...base.operations.values()]), ...own]),
      state: [...new Set([...bases.flatMap((base) => base.state), ...fieldsOf(state)])],
    };
  });
}

export function byName(operations: readonly Operation[]): Map<string, Operation> {
  return new Map(operations.map((operation) => [operation.name, operation]));
}

function createOperation(method: string, definition: OperationDefinition): Operation {
  const { readonly = false, oneway = false, returns, raises = [] } = definition;
  const parameters = Object.entries(definition.parameters ?? {}).map(([property, parameter]): Parameter =>
    parameter instanceof IdlType ? { property, direction: 'in', type: parameter } : { property, ...parameter },
  );
  return new TypedOperation({ method, readonly, oneway, signature: { parameters, returns, raises } });
}
