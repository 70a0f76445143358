import test from 'ava';
import * as $ from '../../../generated.js';
import { BAD_PARAM } from '../../../orb/exceptions.js';
import { decodeAny, encodeAny } from '../../../orb/marshal/any.js';
import type { StateItem } from '../../../orb/marshal/stateful-servant.js';
import { targetOf } from '../../../orb/object/reference.js';
import { parse, Shop } from './fixtures.js';

function servant(state: Record<string, $.IdlType>, values: Record<string, unknown>) {
  const Generated = class extends $.StatefulServant {
    readonly $interface = $.interfaceType('I', 'IDL:I:1.0', () => ({ state }));
  };
  return Object.assign(new Generated(), values);
}

async function* transfer(donor: $.StatefulServant): AsyncIterable<StateItem> {
  for (const item of donor.get_state()) yield decodeAny(encodeAny(item), parse) as StateItem;
}

test('large collections move in many items and replace what the joiner had', async (t) => {
  const state = { list: $.sequence($.int32), table: $.map($.int32, $.int32), empty: $.sequence($.string) };
  const list = Array.from({ length: 1000 }, (_, index) => index);
  const values = { list, table: new Map(list.map((n) => [n, -n - 1])), empty: [] };
  const donor = servant(state, values);
  const joiner = servant(state, { list: [7], table: new Map([[-1, 1]]), empty: ['old'] });
  await joiner.set_state(transfer(donor));
  t.true([...donor.get_state()].length > 10);
  t.deepEqual({ list: joiner.list, table: joiner.table, empty: joiner.empty }, values);
});

test('a reference in the state arrives narrowed', async (t) => {
  const joiner = servant({ shop: Shop }, {});
  await joiner.set_state(transfer(servant({ shop: Shop }, { shop: parse('IDL:Shop:1.0') })));
  t.is(targetOf(joiner.shop).stringify(), 'IDL:Shop:1.0');
  t.true('find' in joiner.shop);
});

test('members that only one side has are dropped or get their defaults', async (t) => {
  const joiner = servant({ kept: $.int32, added: $.string }, { added: 'stale' });
  await joiner.set_state(transfer(servant({ gone: $.int32, kept: $.int32 }, { gone: 1, kept: 2 })));
  t.like(joiner, { gone: undefined, kept: 2, added: '' });
});

test('a member that does not fit its type is named', (t) => {
  t.throws(() => [...servant({ count: $.uint8 }, { count: -1 }).get_state()], {
    instanceOf: BAD_PARAM,
    message: /^the state of I: count must be/,
  });
});

test('large elements move one at a time', (t) => {
  const blobs = Array.from({ length: 5 }, () => new Uint8Array(100_000));
  t.is([...servant({ blobs: $.sequence($.octetSequence()) }, { blobs }).get_state()].length, 5);
});
