import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { MARSHAL } from '../../../orb/exceptions.js';
import { interfaceFromSchema, schemaOf } from '../../../orb/marshal/schema.js';
import { incompatibility } from '../../../orb/object/compatibility.js';
import { damaged, everything, seeded } from './arbitraries.js';
import { Missing, parse, Shop } from './fixtures.js';

const schema = schemaOf(Shop);
const Rebuilt = interfaceFromSchema(schema);

test('an interface rebuilt from its schema has the same schema', (t) => {
  t.is(schemaOf(Rebuilt), schema);
  t.is(incompatibility(Shop, Rebuilt), undefined);
});

test('a rebuilt interface reads what generated code writes', (t) => {
  const check = fc.property(everything, (value) => {
    const bytes = Shop.operations.get('store').encodeArguments([value]);
    assert.deepEqual(Rebuilt.operations.get('store').decodeArguments(bytes, parse), [value]);
  });
  t.notThrows(() => fc.assert(check, seeded));
});

test('a rebuilt interface decodes user exceptions', (t) => {
  const encoded = Shop.operations.get('find').encodeException(new Missing({ key: 'k' }));
  t.like(Rebuilt.operations.get('find').decodeException(encoded, parse), { name: 'Shop::Missing', key: 'k' });
});

const faults: [string, string, RegExp][] = [
  ['that is not JSON', '{', /not JSON/],
  ['of a later version', schema.replace('"version":1', '"version":2'), /schema\.version must be 1/],
  ['of something else', '{"version":1,"root":"int32","types":[]}', /int32, which is not an interface/],
  ['with a list of itself', '{"version":1,"root":0,"types":[{"kind":"list","element":0}]}', /types\[0\]\.element/],
  ['with a field named __proto__', schema.replace('"age"', '"__proto__"'), /must be an identifier/],
  ['with a repeated field', schema.replace('"age"', '"name"'), /repeated names/],
  ['that would make references thenable', schema.replace('then$', 'then'), /followed by \$/],
];

for (const [what, text, message] of faults) {
  test(`a schema ${what} is refused`, (t) => {
    t.throws(() => interfaceFromSchema(text), { instanceOf: MARSHAL, message });
  });
}

test('a damaged schema gives MARSHAL at once, or an interface that can be used', (t) => {
  const check = fc.property(damaged(fc.constant(Buffer.from(schema))), (bytes) => {
    let type;
    try {
      type = interfaceFromSchema(Buffer.from(bytes).toString());
    } catch (thrown) {
      return thrown instanceof MARSHAL;
    }
    return incompatibility(type, interfaceFromSchema(schemaOf(type))) === undefined;
  });
  t.notThrows(() => fc.assert(check, { ...seeded, numRuns: 1000 }));
});
