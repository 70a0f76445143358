import test from 'ava';
import fc from 'fast-check';
import { MARSHAL } from '../../../orb/exceptions.js';
import * as wire from '../../../orb/link/message.js';
import { seeded } from '../types/arbitraries.js';

const place = wire.message({ address: wire.address, since: wire.count });
const codec = wire.frames({
  empty: {},
  scalars: { text: wire.text, bytes: wire.bytes, flag: wire.flag, small: wire.small, real: wire.real },
  lists: { counts: wire.list(wire.count), places: wire.list(place), side: wire.oneOf('left', 'right') },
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

test('a field added at the end is skipped, and a kind added at the end is a MARSHAL', (t) => {
  const later = wire.frames({ empty: { added: wire.text }, scalars: {}, lists: {}, added: {} });
  t.is(codec.decode(later.encode({ kind: 'empty', added: 'new' })).kind, 'empty');
  t.throws(() => codec.decode(later.encode({ kind: 'added' })), { instanceOf: MARSHAL, message: /unknown kind/ });
});
