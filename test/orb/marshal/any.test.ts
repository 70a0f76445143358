import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import protobuf from 'protobufjs/minimal.js';
import * as $ from '../../../generated.js';
import { BAD_PARAM, MARSHAL } from '../../../orb/exceptions.js';
import { decodeAny, encodeAny } from '../../../orb/marshal/any.js';
import { targetOf } from '../../../orb/object/reference.js';
import { TypedValue } from '../../../orb/object/typed-value.js';
import { anyValue, damaged, everything, seeded } from './arbitraries.js';
import { Color, Everything, parse, Person, roundTrip, Shop, struct } from './fixtures.js';

const copy = (value: unknown) => decodeAny(encodeAny(value), parse);
const nested = (depth: number): unknown => (depth === 0 ? null : [nested(depth - 1)]);

test('every AnyValue comes back exactly, in the same order', (t) => {
  const check = fc.property(anyValue, (value) => {
    assert.deepEqual(copy(value), value);
    assert.deepEqual(encodeAny(copy(value)), encodeAny(value));
  });
  t.notThrows(() => fc.assert(check, seeded));
});

test('damaged bytes give MARSHAL, or a value that can be sent again', (t) => {
  const typed = everything.map((value) => new TypedValue(Everything, value));
  const check = fc.property(damaged(fc.oneof(anyValue, typed).map(encodeAny)), (garbage) => {
    try {
      return encodeAny(decodeAny(garbage, parse)) instanceof Uint8Array;
    } catch (thrown) {
      return thrown instanceof MARSHAL;
    }
  });
  t.notThrows(() => fc.assert(check, { ...seeded, numRuns: 2000 }));
});

test('negative zero, NaN and an invalid Date survive', (t) => {
  t.deepEqual(copy([-0, NaN, new Date(NaN)]), [-0, NaN, new Date(NaN)]);
});

test('a __proto__ key stays a key', (t) => {
  const value = copy(JSON.parse('{"__proto__": {"admin": true}}'));
  t.is(Object.getPrototypeOf(value), Object.prototype);
  t.deepEqual(Object.keys(value), ['__proto__']);
});

test('a reference arrives live', (t) => {
  t.is(targetOf(copy(parse('IDL:Shop:1.0'))).stringify(), 'IDL:Shop:1.0');
});

test('what is no AnyValue is refused with its path', (t) => {
  for (const bad of [undefined, () => 1, Symbol('s'), new URL('a:b'), new Float32Array(1)]) {
    t.throws(() => encodeAny({ 'a b': [0, bad] }), {
      instanceOf: BAD_PARAM,
      message: /^value\['a b'\]\[1\] must be null, /,
    });
  }
  t.throws(() => encodeAny(10n ** 10_000n), { instanceOf: BAD_PARAM, message: /over 10000 digits/ });
});

test('a cycle is refused in a short message', (t) => {
  const cycle: Record<string, unknown> = {};
  cycle.self = cycle;
  t.throws(() => encodeAny(cycle), { instanceOf: BAD_PARAM, message: /^value(\.self){15}\.\.\. is nested/ });
});

test('nesting is limited to 500 levels at both ends', (t) => {
  t.is(JSON.stringify(copy(nested(500))), JSON.stringify(nested(500)));
  t.throws(() => encodeAny(nested(501)), { instanceOf: BAD_PARAM });
  const writer = protobuf.Writer.create();
  for (let level = 0; level < 20_000; level++) writer.uint32(58).fork().uint32(10).fork();
  for (let level = 0; level < 40_000; level++) writer.ldelim();
  t.throws(() => decodeAny(writer.finish(), parse), { instanceOf: MARSHAL, message: /more than 500 deep/ });
});

test('a typed value carries its type to a receiver that lacks it', (t) => {
  const arrived = copy(new TypedValue(Person, { name: 'n', age: 3 })) as TypedValue;
  t.is(String(arrived.type), 'Person');
  t.deepEqual(arrived.value, { name: 'n', age: 3 });
  t.true(arrived.is(Person));
  t.false(arrived.is(Color));
  t.throws(() => arrived.as(Color), { instanceOf: BAD_PARAM, message: /not a Color/ });
});

test('a typed value can be read as a later version of its type', (t) => {
  const arrived = copy(new TypedValue(struct('S', { shop: Shop }), { shop: parse('IDL:Shop:1.0') })) as TypedValue;
  const later = arrived.as(struct('S', { shop: Shop, count: $.int32 })) as { shop: unknown; count: number };
  t.is(later.count, 0);
  t.is(targetOf(later.shop).stringify(), 'IDL:Shop:1.0');
});

test('a typed value is checked against its type when it is sent', (t) => {
  t.throws(() => encodeAny([new TypedValue($.int8, 200)]), {
    instanceOf: BAD_PARAM,
    message: /^value\[0\]\.value must/,
  });
});

test('a TypeCode travels as the description of a type', (t) => {
  t.is(String(roundTrip($.typeCode, $.sequence(Person, 3))), 'sequence<Person, 3>');
  t.is(roundTrip($.typeCode, null), null);
});
