import fc from 'fast-check';

export const seeded = { seed: 20_260_101, numRuns: 300 };

const text = fc.string({ unit: 'binary', maxLength: 50 });
const codeUnits = fc.array(fc.integer({ min: 0, max: 0xffff })).map((units) => String.fromCharCode(...units));
const plain = <T extends object>(shape: { [K in keyof T]: fc.Arbitrary<T[K]> }, requiredKeys?: (keyof T)[]) =>
  fc.record(shape, { noNullPrototype: true, requiredKeys });
const pair = <T>(element: fc.Arbitrary<T>) => fc.array(element, { minLength: 2, maxLength: 2 });
const mapOf = <K, V>(key: fc.Arbitrary<K>, value: fc.Arbitrary<V>) =>
  fc.array(fc.tuple(key, value), { maxLength: 4 }).map((entries) => new Map(entries));

export const { anyValue } = fc.letrec((tie) => ({
  anyValue: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(fc.constant(null), fc.boolean(), fc.double(), fc.bigInt(), text, codeUnits, fc.uint8Array()),
    fc.date({ noInvalidDate: true }),
    fc.array(tie('anyValue'), { maxLength: 4 }),
    fc.array(tie('anyValue'), { maxLength: 4 }).map((items) => new Set(items)),
    mapOf(tie('anyValue'), tie('anyValue')),
    fc.dictionary(fc.oneof(text, fc.constant('__proto__')), fc.option(tie('anyValue'), { nil: undefined }), {
      maxKeys: 4,
    }),
  ),
}));

const person = plain({ name: text, age: fc.nat(255) });
const color = fc.constantFrom('RED', 'GREEN', 'BLUE');

const required = {
  flag: fc.boolean(),
  small: fc.integer({ min: -128, max: 127 }),
  whole: fc.integer(),
  natural: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  big: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  huge: fc.bigInt(0n, 2n ** 64n - 1n),
  single: fc.float(),
  real: fc.double(),
  letter: fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
  text,
  price: fc.integer({ min: -99_999, max: 99_999 }).map((cents) => (cents / 100).toFixed(2)),
  data: fc.uint8Array(),
  digest: fc.uint8Array({ minLength: 2, maxLength: 2 }),
  color,
  grid: pair(pair(fc.integer({ min: -32_768, max: 32_767 }))),
  people: mapOf(text, fc.array(person, { maxLength: 3 })),
  byColor: mapOf(color, fc.double()),
  choice: fc.oneof(
    plain({ kind: fc.constant('text'), value: text }),
    plain({ kind: fc.constant('list'), discriminator: fc.constantFrom(2n, 3n), value: fc.array(fc.integer()) }),
    plain({ kind: fc.constant('other'), discriminator: fc.bigInt(-9n, 0n), value: person }),
  ),
  boxes: fc.array(fc.option(text)),
  whatever: anyValue,
};

/** Values of the `Everything` fixture. */
export const everything = fc.oneof(plain(required), plain({ ...required, note: fc.array(text) }));

/** Sound bytes with a few changed, and perhaps cut short: these reach far deeper into a decoder than noise does. */
export function damaged(sound: fc.Arbitrary<Uint8Array>): fc.Arbitrary<Uint8Array> {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 });
  return fc.tuple(sound, edits, fc.option(fc.nat(300), { freq: 2 })).map(([original, changes, length]) => {
    const bytes = Uint8Array.from(original);
    for (const [position, byte] of changes) bytes[position % bytes.length] = byte;
    return bytes.subarray(0, length ?? bytes.length);
  });
}
