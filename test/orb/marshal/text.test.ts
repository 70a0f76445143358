import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import * as $ from '../../../generated.js';
import { BAD_PARAM } from '../../../orb/exceptions.js';
import { argumentsFromText } from '../../../orb/marshal/from-text.js';
import { toJson } from '../../../orb/marshal/to-json.js';
import { TypedValue } from '../../../orb/object/typed-value.js';
import { everything, seeded } from './arbitraries.js';
import { Color, Everything, parse, Person, Shop, taking } from './fixtures.js';

const read = (type: $.IdlType, word: string): unknown => argumentsFromText(taking(type), [word], parse)[0];

test('a word is read as its parameter type asks', (t) => {
  t.is(read($.string, '42'), '42');
  t.is(read($.int32, '-42'), -42);
  t.is(read($.uint64, '18446744073709551615'), 2n ** 64n - 1n);
  t.is(read($.double, '1e3'), 1000);
  t.is(read($.boolean, 'FALSE'), false);
  t.is(read(Color, 'RED'), 'RED');
  t.is(read(Shop, 'null'), null);
  t.is(toJson(read(Shop, 'IDL:Shop:1.0')), 'IDL:Shop:1.0');
  t.deepEqual(read($.octetSequence(), '[1,2]'), Uint8Array.of(1, 2));
  t.deepEqual(read($.map($.int32, $.boolean), '{"1":true}'), new Map([[1, true]]));
});

test('an any is JSON if it can be, and otherwise a string', (t) => {
  t.deepEqual(read($.any, '{"a":[1]}'), { a: [1] });
  t.is(read($.any, '555-0100'), '555-0100');
});

test('a word that does not fit is refused with its path', (t) => {
  const refused = (type: $.IdlType, word: string, message: RegExp) =>
    t.throws(() => read(type, word), { instanceOf: BAD_PARAM, message });
  refused($.int32, '', /^op: x must be a whole number/);
  refused($.int64, '1.5', /x must be a whole number/);
  refused($.boolean, 'yes', /x must be a boolean, not 'yes'/);
  refused($.octetSequence(), 'not base64!', /x must be base64/);
  refused(Person, '{name', /x must be JSON for a Person/);
  refused(Person, '{"name":"n","agee":1}', /x has 'agee', which is no field of Person/);
  refused($.sequence(Person), '[{"name":"n","age":300}]', /x\[0\]\.age must be/);
  refused(Shop, 'junk', /x is unusable: not a reference/);
  t.throws(() => argumentsFromText(taking($.any), [], parse), { message: 'op(any x) takes 1 argument, not 0' });
});

test('a printed result can be given back as an argument', (t) => {
  const check = fc.property(everything, (value) => {
    const printed = JSON.stringify(toJson({ ...value, whatever: null }));
    assert.deepEqual(toJson(read(Everything, printed)), JSON.parse(printed));
  });
  t.notThrows(() => fc.assert(check, seeded));
});

test('what JSON lacks is printed as strings, arrays and objects', (t) => {
  t.deepEqual(
    toJson([
      1n,
      NaN,
      new Date(0),
      Uint8Array.of(1),
      new Set([1]),
      new Map([[1, 2]]),
      new TypedValue(Color, 'RED'),
      undefined,
    ]),
    ['1', 'NaN', '1970-01-01T00:00:00.000Z', 'AQ==', [1], [[1, 2]], { type: 'Color', value: 'RED' }, null],
  );
});
