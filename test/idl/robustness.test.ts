import test from 'ava';
import fc from 'fast-check';
import { formatDiagnostic } from '../../idl/compiler/index.js';
import { compileInMemory, Model, type Input } from './fixtures.js';

const RUNS = { seed: 20_260_101, numRuns: 600 };

const SAMPLE =
  `#ifndef G \n #define G \n #define SEQ( t , n ) typedef sequence < t , n > t ## s ; \n #pragma prefix "p" \n
  module M { const long N = ( 1 << 3 ) - ~ 2 ; const fixed F = 1.5d / 3 ; enum E { a , b } ; SEQ ( E , N )
  struct S ; typedef map < string < 4 > , sequence < S >> T [ 2 ] ; struct S { @ optional T items ; } ;
  union U switch ( E ) { case a : S one ; default : wstring other ; } ; exception X { } ; native H ; bitmask K { bit } ;
  interface I ; abstract interface J { readonly attribute I peer raises ( X ) ; } ; typeprefix M "q" ;
  interface I : J { state U u2 ; oneway void f ( in H x1 ) context ( "c" ) ; } ; \n #pragma version I 1.1 \n
  valuetype V supports J { public V next ; factory make ( in :: M :: E e1 ) ; } ; valuetype W : truncatable V { } ;
  } ; \n #if defined ( G ) && 1 \n #include "main.idl" \n #endif \n #endif`.split(' ');

const word = fc.constantFrom(...SAMPLE, '"', "'", '/*', '\\', '#', '0', '1e999', '\x1b');

/** Whatever the input, the outcome is a model or located errors that are safe to print. */
function endsCleanly(content: string | Uint8Array): boolean {
  const { ok, files, diagnostics } = compileInMemory({ 'main.idl': content });
  const errors = diagnostics.filter((diagnostic) => diagnostic.severity === 'error');
  return (
    (ok ? files.length > 0 && errors.length === 0 : errors[0].location !== undefined) &&
    diagnostics.every((diagnostic) => !/(?![\n\t])\p{Cc}/u.test(formatDiagnostic(diagnostic)))
  );
}

test('arbitrary bytes never make the compiler throw', (t) => {
  t.notThrows(() => fc.assert(fc.property(fc.uint8Array({ maxLength: 200 }), endsCleanly), RUNS));
});

test('arbitrary sequences of tokens never make the compiler throw', (t) => {
  const text = fc.array(word, { maxLength: 60, size: 'max' }).map((words) => words.join(' '));
  t.notThrows(() => fc.assert(fc.property(text, endsCleanly), RUNS));
});

test('damage to a valid file never makes the compiler throw', (t) => {
  t.true(new Model(SAMPLE.join(' ')).names.includes('M::W'));
  const edit = fc.tuple(fc.nat(SAMPLE.length), fc.nat(2), fc.array(word, { maxLength: 2 }));
  const damaged = fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) => {
    return edits.reduce((words, [at, removed, added]) => words.toSpliced(at, removed, ...added), SAMPLE).join(' ');
  });
  t.notThrows(() => fc.assert(fc.property(damaged, endsCleanly), RUNS));
});

const lines = (count: number, line: (index: number) => string): string =>
  Array.from({ length: count }, (_, index) => line(index)).join('\n');
const chainOfFiles = (count: number, text: (next: string) => string): Input => ({
  'main.idl': text('0.idl'),
  ...Object.fromEntries(Array.from({ length: count }, (_, index) => [`${index}.idl`, text(`${index + 1}.idl`)])),
  [`${count}.idl`]: '',
});
const DEEP = 5000;

const ABSURD: Record<string, [input: Input, code: string]> = {
  modules: [lines(DEEP, (index) => `module M${index} {`), 'too-deep'],
  structs: ['struct S { '.repeat(DEEP), 'too-deep'],
  discriminators: ['union U switch ('.repeat(DEEP), 'too-deep'],
  templates: [`typedef ${'sequence<'.repeat(DEEP)}`, 'too-deep'],
  dimensions: [`typedef long A${'[1]'.repeat(DEEP)};`, 'too-deep'],
  brackets: [`const long X = ${'(-'.repeat(DEEP)}`, 'too-deep'],
  conditions: [`#if ${'(!'.repeat(DEEP)}`, 'too-deep'],
  'macro calls': [`#define F(x) x\n${'F('.repeat(300)}${')'.repeat(300)}`, 'too-deep'],
  includes: [chainOfFiles(300, (next) => `#include "${next}"`), 'too-deep'],
  bases: [`interface I0 {};${lines(1100, (index) => `interface I${index + 1} : I${index} {};`)}`, 'too-deep'],
  'doubling macros': [
    `${lines(60, (index) => `#define M${index} M${index + 1} M${index + 1}`)}\nM0`,
    'runaway-expansion',
  ],
  'doubling pastes': [
    `#define P(x) x##x\n#define D(x) P(x)\n${'D('.repeat(60)}a${')'.repeat(60)}`,
    'runaway-expansion',
  ],
  'doubling includes': [chainOfFiles(60, (next) => `#include "${next}"\n#include "${next}"`), 'runaway-expansion'],
};

for (const [what, [input, code]] of Object.entries(ABSURD)) {
  test(`an absurd depth of ${what} is refused`, (t) => {
    t.like(compileInMemory(input).diagnostics, { length: 1, 0: { code } });
  });
}

test('length, unlike depth, has no limit', (t) => {
  const typedefs = lines(DEEP, (index) => `typedef T${index} T${index + 1};`);
  const model = new Model(`typedef long T0; ${typedefs} const T${DEEP} SUM = 0${' + 1'.repeat(10 * DEEP)};`);
  t.is(model.get('const', 'SUM').value.value, BigInt(10 * DEEP));
});
