import test from 'ava';
import fc from 'fast-check';
import { MARSHAL } from '../../../orb/exceptions.js';
import { seeded } from '../marshal/arbitraries.js';
import * as wire from '../../../orb/wire/message.js';

const place = wire.message({ address: [1, wire.address], since: [2, wire.safeInt] });
const codec = wire.frames({
  empty: wire.kind(1, {}),
  scalars: wire.kind(2, {
    text: [1, wire.text],
    bytes: [2, wire.bytes],
    flag: [3, wire.bool],
    small: [4, wire.uint32],
    real: [5, wire.double],
  }),
  lists: wire.kind(3, {
    counts: [1, wire.list(wire.safeInt)],
    places: [2, wire.list(place)],
    side: [3, wire.oneOf('left', 'right')],
  }),
});

const count = fc.maxSafeNat();
const frame = fc.oneof(
  fc.constant({ kind: 'empty' }),
  fc.record({
    kind: fc.constant('scalars'),
    text: fc.string({ unit: 'binary' }),
    bytes: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    flag: fc.boolean(),
    small: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
    real: fc.double({ noNaN: true, noDefaultInfinity: true }),
  }),
  fc.record({
    kind: fc.constant('lists'),
    counts: fc.array(count),
    places: fc.array(fc.record({ address: fc.ipV4().map((host) => `${host}:1`), since: count })),
    side: fc.constantFrom('left', 'right'),
  }),
);

function plain(decoded) {
  const fields = { ...decoded, kind: decoded.kind };
  return decoded.places ? { ...fields, places: decoded.places.map((each) => ({ ...each })) } : fields;
}

test('a frame comes back exactly, and so does the payload behind it', (t) => {
  fc.assert(
    fc.property(frame, fc.uint8Array(), (sent, payload) => {
      const bytes = Buffer.concat([codec.encode(sent), payload]);
      t.deepEqual(plain(codec.decode(bytes)), plain(sent));
      t.deepEqual(wire.payloadOf(bytes), Buffer.from(payload));
    }),
    seeded,
  );
});

test('a frame that is cut short is a MARSHAL', (t) => {
  fc.assert(
    fc.property(frame, fc.nat(), (sent, cut) => {
      const bytes = codec.encode(sent);
      t.throws(() => codec.decode(bytes.subarray(0, cut % bytes.length)), { instanceOf: MARSHAL });
    }),
    seeded,
  );
});

test('a damaged frame is a MARSHAL, or a frame that can be sent again', (t) => {
  fc.assert(
    fc.property(frame, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }), (sent, damage) => {
      const bytes = Buffer.from(codec.encode(sent));
      for (const [at, byte] of damage) bytes[at % bytes.length] = byte;
      let decoded;
      try {
        decoded = codec.decode(bytes);
      } catch (error) {
        return void t.true(error instanceof MARSHAL);
      }
      t.deepEqual(plain(codec.decode(codec.encode(decoded))), plain(decoded));
    }),
    { ...seeded, numRuns: 2000 },
  );
});

test('a value that is out of range is a MARSHAL, however deep it lies', (t) => {
  const lists = { kind: 'lists', counts: [], places: [], side: 'left' };
  const wrong = [
    ...[-1, 0.5, NaN, Infinity, 2 ** 53].flatMap((bad) => [
      { ...lists, counts: [1, bad] },
      { ...lists, places: [{ address: 'host:1', since: bad }] },
    ]),
    ...['', 'host', 'host:65536', 'unix:/a:1'].map((address) => ({ ...lists, places: [{ address, since: 0 }] })),
    { ...lists, side: '__proto__' },
    { kind: 'scalars', text: '', bytes: Buffer.alloc(0), flag: true, small: 0, real: NaN },
  ];
  for (const sent of wrong) t.throws(() => codec.decode(codec.encode(sent)), { message: /out of range/ });
});

test('bytes that lack a nested message are a MARSHAL', (t) => {
  for (const inner of [place, wire.message({ unchecked: [1, wire.text] })]) {
    t.throws(() => wire.message({ inner: [1, inner] }).decode(Buffer.alloc(0)), { instanceOf: MARSHAL });
  }
});

test('a field of a later release is skipped, and a kind of a later release is a MARSHAL', (t) => {
  const later = wire.frames({
    empty: wire.kind(1, { added: [1, wire.text] }),
    scalars: wire.kind(2, {}),
    lists: wire.kind(3, {}),
    added: wire.kind(4, {}),
  });
  t.is(codec.decode(later.encode({ kind: 'empty', added: 'new' })).kind, 'empty');
  t.throws(() => codec.decode(later.encode({ kind: 'added' })), { instanceOf: MARSHAL, message: /unknown kind/ });
});

test('the order of keys does not reach the bytes', (t) => {
  const one = wire.frames({ a: wire.kind(7, { x: [1, wire.uint32], y: [20, wire.uint32] }), b: wire.kind(2, {}) });
  const other = wire.frames({ b: wire.kind(2, {}), a: wire.kind(7, { y: [20, wire.uint32], x: [1, wire.uint32] }) });
  for (const each of [one, other]) {
    t.is(Buffer.from(each.encode({ kind: 'a', x: 3, y: 4 })).toString('hex'), '3a050803a00104');
    t.like(each.decode(Buffer.from('3a050803a00104', 'hex')), { kind: 'a', x: 3, y: 4 });
  }
});

test('a number that is used twice or is out of range is refused when it is declared', (t) => {
  t.throws(() => wire.message({ x: [1, wire.text], y: [1, wire.text] }), { message: /fields x and y both have/ });
  t.throws(() => wire.frames({ a: wire.kind(2, {}), b: wire.kind(2, {}) }), { message: /kinds a and b both have/ });
  for (const bad of [0, -1, 1.5, NaN, 19_000]) {
    t.throws(() => wire.message({ x: [bad, wire.text] }), { message: /field x needs a whole number/ });
    t.throws(() => wire.frames({ a: wire.kind(bad, {}) }), { message: /kind a needs a whole number/ });
  }
  t.throws(() => wire.frames({ a: wire.kind(1, { kind: [1, wire.text] }) }), { message: /would hide its kind/ });
});

test('an optional field is undefined in older bytes, keeps an empty value, and is checked when present', (t) => {
  const older = wire.message({ id: [1, wire.text] });
  const newer = wire.message({
    id: [1, wire.text],
    count: [2, wire.optional(wire.safeInt)],
    text: [3, wire.optional(wire.text)],
    flag: [4, wire.optional(wire.bool)],
    bytes: [5, wire.optional(wire.bytes)],
    place: [6, wire.optional(place)],
  });
  const outer = wire.frames({ holder: wire.kind(1, { inner: [1, newer], since: [2, wire.optional(wire.safeInt)] }) });
  const held = outer.decode(outer.encode({ kind: 'holder', inner: { id: 'a' } }));
  t.is(held.since, undefined);
  for (const decoded of [newer.decode(older.encode({ id: 'a' })), held.inner]) {
    for (const name of ['count', 'text', 'flag', 'bytes', 'place']) t.is(decoded[name], undefined);
    t.deepEqual(newer.encode(decoded), older.encode({ id: 'a' }));
  }
  const empty = { id: 'a', count: 0, text: '', flag: false, bytes: Buffer.alloc(0) };
  t.deepEqual({ ...newer.decode(newer.encode(empty)) }, empty);
  t.is(older.decode(newer.encode(empty)).id, 'a');
  for (const wrong of [{ count: -1 }, { place: { address: 'host', since: 0 } }]) {
    t.throws(() => newer.decode(newer.encode({ id: 'a', ...wrong })), { message: /out of range/ });
  }
});
