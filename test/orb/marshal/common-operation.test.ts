import test from 'ava';
import * as $ from '../../../generated.js';
import { commonOperation } from '../../../orb/marshal/common-operation.js';

function put(fields) {
  const Item = $.struct('Item', 'IDL:Item:1.0', () => fields);
  const parameters = { items: $.map($.string, $.sequence(Item)) };
  return $.interfaceType('Store', 'IDL:Store:1.0', () => ({ operations: { put: { parameters } } })).operations.get(
    'put',
  );
}

const first = put({ a: $.int32 });
const second = put({ a: $.int32, b: $.octet });
const third = put({ a: $.int32, b: $.octet, c: $.string });
const holding = (item) => [new Map([['k', [item]]])];

test('an operation is left as it is when no version lacks a field of its arguments', (t) => {
  t.is(commonOperation(second, [second, third]), second);
});

test('a field that some version lacks arrives as its default, however deep it lies', (t) => {
  const bytes = third.encodeArguments(holding({ a: 1, b: 2, c: 'x' }));
  t.deepEqual(commonOperation(third, [second]).decodeArguments(bytes), holding({ a: 1, b: 2, c: '' }));
  t.deepEqual(commonOperation(third, [second, first]).decodeArguments(bytes), holding({ a: 1, b: 0, c: '' }));
});

test('a bad value in a field that the earliest version passes over is refused by no version', (t) => {
  const bytes = put({ a: $.int32, b: $.int32 }).encodeArguments(holding({ a: 1, b: 300 }));
  t.throws(() => third.decodeArguments(bytes), { name: 'MARSHAL' });
  t.deepEqual(commonOperation(third, [second, first]).decodeArguments(bytes), holding({ a: 1, b: 0, c: '' }));
});
