import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import * as $ from '../../../generated.js';
import { BAD_PARAM, MARSHAL, UNKNOWN } from '../../../orb/exceptions.js';
import { targetOf } from '../../../orb/object/reference.js';
import { damaged, everything, seeded } from './arbitraries.js';
import {
  Choice,
  Color,
  Everything,
  Missing,
  operation,
  parse,
  Person,
  roundTrip,
  Shop,
  struct,
  taking,
  Tree,
} from './fixtures.js';

test('every value of every type comes back as it was sent', (t) => {
  const check = fc.property(everything, (value) => assert.deepEqual(roundTrip(Everything, value), value));
  t.notThrows(() => fc.assert(check, seeded));
});

test('damaged bytes give MARSHAL, or a value that can be sent again', (t) => {
  const op = taking(Everything);
  const bytes = fc.oneof(fc.uint8Array(), damaged(everything.map((value) => op.encodeArguments([value]))));
  const check = fc.property(bytes, (garbage) => {
    let values: unknown[];
    try {
      values = op.decodeArguments(garbage, parse);
    } catch (thrown) {
      return thrown instanceof MARSHAL;
    }
    return op.encodeArguments(values).length > 0;
  });
  t.notThrows(() => fc.assert(check, { ...seeded, numRuns: 2000 }));
});

const refusals: [string, $.IdlType, unknown, RegExp][] = [
  [
    'a value out of range',
    $.sequence(Person),
    [
      { name: '', age: 1 },
      { name: '', age: 256 },
    ],
    /^op: x\[1\]\.age must be a whole number from 0 to 255, not 256$/,
  ],
  ['a fraction for an integer', $.int32, 1.5, /x must be a whole number/],
  ['a number for a 64-bit integer', $.int64, 1, /x must be a bigint/],
  ['a negative unsigned bigint', $.uint64, -1n, /x must be a bigint from 0n/],
  ['a float that would become infinite', $.float, 1e39, /32-bit float/],
  ['a missing field', Person, { name: 'n' }, /x\.age must be .*, not undefined/],
  ['a lone surrogate', $.string, 'a\ud800', /x has a lone surrogate/],
  ['a string over its bound', $.boundedString(2), '😀😀😀', /at most 2 characters, not 3/],
  ['a wide character for a char', $.char, '€', /one Latin-1 character/],
  ['too many decimals', $.fixed(4, 2), '1.234', /2 digits before the point and 2 after/],
  ['a sequence over its bound', $.sequence($.int8, 1), [1, 2], /at most 1 elements, not 2/],
  ['a short array', $.array($.int8, 3), [1], /exactly 3 elements, not 1/],
  ['an array for octets', $.octetSequence(), [1], /must be a Uint8Array/],
  ['a wrong map key', $.map($.string, $.int8), new Map([[1, 1]]), /x has a key that must be a string, not 1/],
  ['a wrong map value', $.map($.string, $.int8), new Map([['k', 'v']]), /x\['k'\] must be a whole number/],
  ['an unknown enumerator', Color, 'PINK', /one of 'RED', 'GREEN', 'BLUE', not 'PINK'/],
  ['an unknown branch', Choice, { kind: 'nope', value: 1 }, /x\.kind must be one of 'text'/],
  [
    "another branch's discriminator",
    Choice,
    { kind: 'list', discriminator: 1n, value: [] },
    /x\.discriminator must be a value that selects list/,
  ],
  ['a reference of another interface', Shop, parse('IDL:Other:1.0'), /reference to a Shop/],
  ['a value that cannot cross the wire', $.opaque('Cookie'), {}, /Cookie cannot cross the wire/],
  [
    'a getter that throws',
    Person,
    {
      get name(): string {
        throw new Error('boom');
      },
    },
    /x is unusable: boom/,
  ],
];

for (const [what, type, value, message] of refusals) {
  test(`${what} is refused at the caller, with its path`, (t) => {
    t.throws(() => taking(type).encodeArguments([value]), { instanceOf: BAD_PARAM, message });
  });
}

test('a wrong number of arguments is refused with the signature', (t) => {
  t.throws(() => taking(Person).encodeArguments([]), {
    instanceOf: BAD_PARAM,
    message: 'op(Person x) takes 1 argument, not 0',
  });
});

test('a value that contains itself is refused', (t) => {
  const tree = { children: [] as unknown[] };
  tree.children.push(tree);
  t.throws(() => taking(Tree).encodeArguments([tree]), { instanceOf: BAD_PARAM, message: /contains itself/ });
});

test('absent fields decode to their defaults', (t) => {
  const [value] = taking(Everything).decodeArguments(new Uint8Array(), parse);
  t.like(value, {
    flag: false,
    big: 0n,
    letter: '\0',
    price: '0',
    digest: new Uint8Array(2),
    color: 'RED',
    grid: [
      [0, 0],
      [0, 0],
    ],
    people: new Map(),
    choice: { kind: 'other', discriminator: 0n, value: { name: '', age: 0 } },
    note: undefined,
    whatever: null,
  });
});

test('a field added at the end of a struct works in both directions', (t) => {
  const Later = struct('Person', { name: $.string, age: $.uint8, tags: $.sequence($.string) });
  t.deepEqual(roundTrip(Later, { name: 'n', age: 1, tags: ['a'] }, Person), { name: 'n', age: 1 });
  t.deepEqual(roundTrip(Person, { name: 'n', age: 1 }, Later), { name: 'n', age: 1, tags: [] });
});

test('a union with no default can hold just a discriminator', (t) => {
  const Maybe = $.union('Maybe', 'IDL:Maybe:1.0', () => ({
    discriminator: $.boolean,
    branches: { some: { type: $.int32, labels: [true] } },
  }));
  t.deepEqual(roundTrip(Maybe, { kind: null, discriminator: false }), { kind: null, discriminator: false });
});

test('a truncated string and bad UTF-8 are MARSHAL', (t) => {
  for (const bytes of [
    [10, 5, 65],
    [10, 1, 0xff],
  ]) {
    t.throws(() => taking($.string).decodeArguments(Uint8Array.from(bytes), parse), { instanceOf: MARSHAL });
  }
});

test('a few bytes cannot ask for a great deal of memory', (t) => {
  const op = taking($.sequence(struct('Wide', { cells: $.array($.double, 2 ** 24) })));
  t.throws(() => op.decodeArguments(Uint8Array.of(10, 0), parse), { instanceOf: MARSHAL, message: /too many values/ });
});

test('a 64 MiB argument works, and shares no memory with the message', (t) => {
  const op = taking($.octetSequence());
  const data = Buffer.alloc(64 * 2 ** 20, 7);
  const bytes = op.encodeArguments([data]);
  const [copy] = op.decodeArguments(bytes, parse);
  bytes.fill(0);
  t.true(copy instanceof Uint8Array && data.equals(copy));
});

test('several results travel as an object, whose references are narrowed', async (t) => {
  const find = Shop.operations.get('find');
  const sent = { $return: parse('IDL:Shop:1.0'), tree: { children: [] }, count: 3 };
  const result = find.decodeResult(find.encodeResult(sent), parse) as typeof sent;
  t.like(result, { tree: { children: [] }, count: 3 });
  t.is(targetOf(result.$return).stringify(), 'IDL:Shop:1.0');
  t.is(await Reflect.get(result.$return, 'then$').call(result.$return), 'then');
  t.is(roundTrip(Shop, null), null);
});

test('a void result is always the same empty bytes', (t) => {
  const op = operation({});
  t.is(op.encodeResult('ignored'), op.encodeResult(undefined));
  t.is(op.decodeResult(op.encodeResult(undefined), parse), undefined);
});

test('a declared exception arrives as an instance of its class', (t) => {
  const op = operation({ raises: [Missing] });
  const arrived = op.decodeException(op.encodeException(new Missing({ key: 'k' })), parse);
  t.true(arrived instanceof Missing && arrived instanceof $.UserException);
  t.like(arrived, { name: 'Shop::Missing', message: "Shop::Missing { key: 'k' }", key: 'k' });
});

test('an undeclared exception is not encoded, and decodes as UNKNOWN', (t) => {
  t.is(operation({}).encodeException(new Missing({ key: 'k' })), undefined);
  t.true(operation({}).decodeException({ id: 'IDL:X:1.0', body: new Uint8Array() }, parse) instanceof UNKNOWN);
});

test('a base that is inherited twice counts once', (t) => {
  const side = (name: string) => $.interfaceType(name, name, () => ({ bases: [Shop] }));
  const Both = $.interfaceType('Both', 'Both', () => ({ bases: [side('L'), side('R')] }));
  t.deepEqual(Both.ids, ['Both', 'L', 'IDL:Shop:1.0', 'R']);
  t.deepEqual([...Both.operations.keys()], ['find', 'store', 'then']);
  t.is(Both.state.length, 1);
});
