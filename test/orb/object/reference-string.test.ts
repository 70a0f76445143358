import { crc32 } from 'node:zlib';
import test from 'ava';
import fc from 'fast-check';
import { INV_OBJREF } from '../../../orb/exceptions.js';
import { formatReference, parseReference } from '../../../orb/object/reference-string.js';
import { seeded } from '../marshal/arbitraries.js';

const text = fc.string({ unit: 'binary' });
const host = fc.oneof(fc.ipV4(), fc.domain(), fc.constant('[::1]'));
const addresses = fc.array(
  fc.tuple(host, fc.nat(65535)).map((parts) => parts.join(':')),
  { maxLength: 3 },
);
const profile = fc.record(
  { groupId: text, ids: fc.array(text), addresses, registry: addresses, policy: text },
  { noNullPrototype: true },
);
const sealed = (body) => `objectgroup:1:${body}:${crc32(body).toString(16).padStart(8, '0')}`;

test('a reference comes back exactly from a string that needs no quoting', (t) => {
  fc.assert(
    fc.property(profile, (sent) => {
      const reference = formatReference(sent);
      t.regex(reference, /^[\w:-]+$/);
      t.deepEqual(parseReference(` ${reference}\n`), sent);
    }),
    seeded,
  );
});

test('a reference that is cut short, or has one character changed, is refused', (t) => {
  fc.assert(
    fc.property(profile, fc.nat(), fc.string({ minLength: 1, maxLength: 1 }), (sent, somewhere, character) => {
      const reference = formatReference(sent);
      const at = somewhere % reference.length;
      fc.pre(reference[at] !== character);
      const start = reference.slice(0, at);
      t.throws(() => parseReference(start), { instanceOf: INV_OBJREF });
      t.throws(() => parseReference(start + character + reference.slice(at + 1)), { instanceOf: INV_OBJREF });
    }),
    seeded,
  );
});

test('damage under a correct checksum gives INV_OBJREF, or a reference that can be written again', (t) => {
  fc.assert(
    fc.property(profile, fc.nat(), fc.nat(255), (sent, at, byte) => {
      const body = Buffer.from(formatReference(sent).split(':')[2], 'base64url');
      body[at % body.length] = byte;
      let parsed;
      try {
        parsed = parseReference(sealed(body.toString('base64url')));
      } catch (error) {
        return void t.true(error instanceof INV_OBJREF);
      }
      t.deepEqual(parseReference(formatReference(parsed)), parsed);
    }),
    seeded,
  );
});

test('what is no reference at all is refused', (t) => {
  fc.assert(
    fc.property(fc.anything(), (value) => void t.throws(() => parseReference(value), { instanceOf: INV_OBJREF })),
    seeded,
  );
});

test('a later version, and an address that is not HOST:PORT, are named in the refusal', (t) => {
  const sound = { groupId: 'g', ids: [], addresses: [], registry: [], policy: '' };
  t.throws(() => parseReference(formatReference(sound).replace(':1:', ':2:')), { message: /of version 2/ });
  for (const field of ['addresses', 'registry']) {
    const reference = formatReference({ ...sound, [field]: ['nowhere'] });
    t.throws(() => parseReference(reference), { instanceOf: INV_OBJREF, message: /"nowhere"/ });
  }
});
