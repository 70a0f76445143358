import * as $ from '../../../generated.js';
import type { OperationDefinition } from '../../../orb/marshal/interface-type.js';
import type { Operation } from '../../../orb/object/operation.js';
import { referenceTo, type Reference } from '../../../orb/object/reference.js';

/** A reference whose string is its repository ids, and which answers every call with the operation's name. */
export function parse(text: string): Reference {
  if (!text.startsWith('IDL:')) throw new Error('not a reference');
  return referenceTo({
    groupId: 'g',
    ids: text.split(' '),
    stringify: () => text,
    invoke: (called) => Promise.resolve(called.name),
  });
}

export function operation(definition: OperationDefinition): Operation {
  const found = $.interfaceType('I', 'IDL:I:1.0', () => ({ operations: { op: definition } })).operations.get('op');
  if (!found) throw new Error('the operation was not built');
  return found;
}

export const taking = (type: $.IdlType): Operation => operation({ parameters: { x: type } });

export function roundTrip(type: $.IdlType, value: unknown, receivedAs = type): unknown {
  return taking(receivedAs).decodeArguments(taking(type).encodeArguments([value]), parse)[0];
}

export const struct = (name: string, members: Record<string, $.IdlType>): $.IdlType =>
  $.struct(name, `IDL:${name}:1.0`, () => members);

export const Color = $.enumeration('Color', 'IDL:Color:1.0', ['RED', 'GREEN', 'BLUE']);

export interface Person {
  name: string;
  age: number;
}
export const Person: $.IdlType<Person> = $.struct('Person', 'IDL:Person:1.0', () => ({ name: $.string, age: $.uint8 }));

export const Tree: $.IdlType = $.struct('Tree', 'IDL:Tree:1.0', () => ({ children: $.sequence(Tree) }));

export const Choice = $.union('Choice', 'IDL:Choice:1.0', () => ({
  discriminator: $.int64,
  branches: {
    text: { type: $.string, labels: [1n] },
    list: { type: $.sequence($.int32), labels: [2n, 3n] },
    other: { type: Person, default: true },
  },
}));

export class Missing extends $.UserException {
  static readonly $members: $.IdlType = $.struct('Shop::Missing', 'IDL:Shop/Missing:1.0', () => ({ key: $.string }));
  declare readonly key: string;

  constructor(members: { key: string }) {
    super(Missing.$members, members);
  }
}

export const Everything: $.IdlType = $.struct('Everything', 'IDL:Everything:1.0', () => ({
  flag: $.boolean,
  small: $.int8,
  whole: $.int32,
  natural: $.uint32,
  big: $.int64,
  huge: $.uint64,
  single: $.float,
  real: $.double,
  letter: $.wchar,
  text: $.boundedString(50),
  price: $.fixed(5, 2),
  data: $.octetSequence(),
  digest: $.octetArray(2),
  color: Color,
  grid: $.array($.array($.int16, 2), 2),
  people: $.map($.string, $.sequence(Person)),
  byColor: $.map(Color, $.double),
  choice: Choice,
  boxes: $.sequence($.nullable($.string)),
  note: $.optional($.sequence($.string)),
  whatever: $.any,
}));

export const Shop: $.InterfaceDescriptor = $.interfaceType('Shop', 'IDL:Shop:1.0', () => ({
  state: { stock: $.map($.string, $.int32) },
  operations: {
    find: {
      readonly: true,
      parameters: { key: $.string, tree: $.out(Tree), count: $.inout($.int32) },
      returns: Shop,
      raises: [Missing],
    },
    store: { parameters: { x: Everything } },
    then$: { oneway: true },
  },
}));
