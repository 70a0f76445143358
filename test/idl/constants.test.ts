import test from 'ava';
import { complaints, Model } from './fixtures.js';

const PRELUDE = 'enum Color { red, green }; enum Size { big }; const short TEN = 10; typedef octet Byte;\n';

const VALUES: [type: string, expression: string, value: unknown][] = [
  ['long', '1 + 2 * 3 - TEN % 4', 5n],
  ['long', '1 | 6 ^ 3 & 5 << 0', 7n],
  ['long', '010 + 0x1F + 0xe+1', 54n],
  ['long', '-7 / 2', -3n],
  ['long', '~0', -1n],
  ['unsigned long', '~0', 0xffffffffn],
  ['Byte', '~1', 254n],
  ['long long', '-9223372036854775808', -(2n ** 63n)],
  ['unsigned long long', '(1 << 63) + ((1 << 63) - 1)', 2n ** 64n - 1n],
  ['double', '1', 1],
  ['double', '1.5e2 / TEN + .5', 15.5],
  ['float', '-2.5E-1', -0.25],
  ['fixed', '0123.450d', '123.45'],
  ['fixed', '0.1d + 0.2d - 1', '-0.7'],
  ['fixed', '1.5d * -.5D', '-0.75'],
  ['fixed', '10d / 3d', `3.${'3'.repeat(30)}`],
  ['fixed<5, 2>', '999.99d', '999.99'],
  ['boolean', 'FALSE', false],
  ['char', "'\\''", "'"],
  ['char', "'\\0'", '\0'],
  ['string', '"a\\tb" "\\x41\\101\\\\" "é"', 'a\tbAA\\é'],
  ['string', '"// not /* a comment"', '// not /* a comment'],
  ['wstring<2>', 'L"\\u20ac" L"!"', '€!'],
  ['Color', '::green', 'green'],
];

for (const [type, expression, value] of VALUES) {
  test(`const ${type} evaluates ${expression}`, (t) => {
    t.is(new Model(`${PRELUDE}const ${type} X = ${expression};`).get('const', 'X').value.value, value);
  });
}

const MISTAKES: [type: string, expression: string, complaint: string][] = [
  ['short', '32768', 'out-of-range: 32768'],
  ['unsigned long', '1 - 2', 'out-of-range: 1 - 2'],
  ['Byte', '256', 'out-of-range: 256'],
  ['int8', '-129', 'out-of-range: -129'],
  ['long', '(1 << 63) * 4 / 8', 'out-of-range: *'],
  ['long', '1 << 64', 'out-of-range: <<'],
  ['float', '1e39', 'out-of-range: 1e39'],
  ['double', '1e999', 'out-of-range: 1e999'],
  ['fixed<3, 1>', '1.25d', 'out-of-range: 1.25d'],
  ['string<2>', '"abc"', 'out-of-range: "abc"'],
  ['char', "'€'", "out-of-range: '€'"],
  ['long', '1 / (TEN - 10)', 'division-by-zero: /'],
  ['fixed', '1d / 0.0d', 'division-by-zero: /'],
  ['long', '1.5', 'type-mismatch: 1.5'],
  ['boolean', '1', 'type-mismatch: 1'],
  ['string', 'L"wide"', 'type-mismatch: L"wide"'],
  ['Color', 'big', 'type-mismatch: big'],
  ['double', '1.5 % 2.0', 'bad-operand: %'],
  ['string', '"a" + "b"', 'bad-operand: +'],
  ['long', 'Color', 'wrong-kind: Color'],
  ['long', 'X', 'undefined-name: X'],
  ['any', '1', 'bad-type: any'],
  ['long', '089', 'bad-number: 089'],
  ['char', "'ab'", "bad-character: 'ab'"],
  ['string', '"a\\0"', 'nul-in-string: "a\\0"'],
  ['string', '"\\q"', 'warning unknown-escape: "\\q"'],
];

for (const [type, expression, complaint] of MISTAKES) {
  test(`const ${type} objects to ${expression}`, (t) => {
    t.deepEqual(complaints(`${PRELUDE}const ${type} X = ${expression};`), [complaint]);
  });
}

test('a bare fixed takes its digits and scale from its value', (t) => {
  t.deepEqual(new Model('const fixed X = -12.50d;').get('const', 'X').type, { kind: 'fixed', digits: 3, scale: 1 });
});
