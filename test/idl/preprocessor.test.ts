import test from 'ava';
import { complaints, messages, Model } from './fixtures.js';

const expansion = (defines: string, call: string): unknown =>
  new Model(
    `${defines}\n#define STR(...) #__VA_ARGS__\n#define SHOW(...) STR(__VA_ARGS__)\nconst string S = SHOW(${call});`,
  ).get('const', 'S').value.value;

// prettier-ignore
const EXPANSIONS: [behaviour: string, defines: string, call: string, result: string][] = [
  ['a macro is rescanned for other macros', '#define A B + 1\n#define B 2', 'A', '2 + 1'],
  ['a macro does not expand within itself', '#define A x B\n#define B y A', 'A', 'x y A'],
  ['arguments may hold brackets, commas and calls', '#define F(a, b) b a', 'F((1, 2), F(3, 4))', '4 3 (1, 2)'],
  ['a function-like macro without brackets is a plain name', '#define F(a) a', 'F + F(1)', 'F + 1'],
  ['a space before the bracket makes a macro object-like', '#define F (a) a', 'F', '(a) a'],
  ['a call may take its arguments from after an expansion', '#define F(a) [a]\n#define G F', 'G(1)', '[1]'],
  ['## pastes unexpanded arguments, empty ones too', '#define X 9\n#define CAT(a, b, c) a##b##c', 'CAT(X, , Seq) CAT(, , X)', 'XSeq 9'],
  ['# keeps quotes and backslashes', '', '"a\\n"', '"a\\n"'],
  ['a backslash continues a definition', '#define A 1 \\\n + 2 // not this', 'A', '1 + 2'],
  ['#undef ends a macro', '#define A 1\n#undef A', 'A', 'A'],
];

for (const [behaviour, defines, call, result] of EXPANSIONS)
  test(behaviour, (t) => t.is(expansion(defines, call), result));

const CONDITIONS: [condition: string, holds: boolean][] = [
  ['defined(TWO) && defined TWO && !defined(NONE)', true],
  ['NONE', false],
  ['TWO * 3 + 1 == 7 && (TWO << 2) >= 0x8L', true],
  ['-1 < 0 ? TWO - 2 : 1', false],
  ["'a' == 97", true],
  ['NONE && 1 / NONE', false],
  ['AT_LEAST(TWO, 3)', false],
  ['__OBJECTGROUP__', true],
];

for (const [condition, holds] of CONDITIONS) {
  test(`#if ${condition} is ${String(holds)}`, (t) => {
    const text = `#define TWO 2\n#define AT_LEAST(a, b) ((a) >= (b))\n#if ${condition}\ntypedef long Yes;\n#else\ntypedef long No;\n#endif`;
    t.deepEqual(new Model(text).names, [holds ? 'Yes' : 'No']);
  });
}

test('only the first branch that holds is taken, and skipped text may be anything', (t) => {
  const text = `
    #if 0
      it's not IDL: $ "
      #if 1 /
      #nonsense
      #else
      #error no
      #endif
    #elif 1
      typedef long Second;
    #elif 1
      typedef long Third;
    #else
      typedef long Last;
    #endif LABEL`;
  t.deepEqual(new Model(text).names, ['Second']);
});

test('-D defines flags, values and function-like macros', (t) => {
  const model = new Model('const long X = FLAG + SIZE + TWICE(4) EMPTY;', {
    defines: ['FLAG', 'SIZE=10', 'TWICE(n)=n*2', 'EMPTY='],
  });
  t.is(model.get('const', 'X').value.value, 19n);
  t.deepEqual(complaints('', { defines: ['9lives'] }), ['malformed-directive: 9lives']);
});

test('unknown pragmas and line markers are passed over whole', (t) => {
  t.deepEqual(
    complaints('#pragma hh #include "x.h"\n#pragma keylist it\'s\n# 1 "a.idl"\n#line 5\n#\ntypedef long T;'),
    [],
  );
});

test('a mistake in an expansion is shown where the macro is used', (t) => {
  t.deepEqual(messages('#define TYPE Nope\n\ntypedef TYPE T;'), ["3:9 'Nope' is not defined"]);
});

const MISTAKES: [text: string, complaint: string][] = [
  ['#error not for this ORB', 'error-directive: error'],
  ['#warning old', 'warning warning-directive: warning'],
  ['#ifdef A\n', 'unmatched-directive: ifdef'],
  ['#endif', 'unmatched-directive: endif'],
  ['#if 1\n#else\n#elif 1\n#endif', 'unmatched-directive: elif'],
  ['#if 1 +\n#endif', 'malformed-directive: +'],
  ['#if 1 2\n#endif', 'syntax: 2'],
  ['#if 1 / 0\n#endif', 'division-by-zero: /'],
  ['#ifdef\n#endif', 'malformed-directive: ifdef'],
  ['#include x.idl', 'malformed-directive: x.idl'],
  ['#define F(a, a) a', 'malformed-directive: ('],
  ['#define A 1\n#define A 2', 'warning macro-redefined: A'],
  ['#define F(a) a\nF(1, 2)', 'macro-arguments: F'],
  ['#define F(a) a\nF(1', 'unterminated: F'],
  ['#pragma prefix omg', 'syntax: omg'],
];

for (const [text, complaint] of MISTAKES) {
  test(`${JSON.stringify(text)} is reported`, (t) => t.deepEqual(complaints(text), [complaint]));
}
