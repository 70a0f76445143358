import test from 'ava';
import { compile, formatDiagnostic } from '../../idl/compiler/index.js';
import { compileInMemory, complaints, messages } from './fixtures.js';

const printed = (text: string): string => compileInMemory(text).diagnostics.map(formatDiagnostic).join('\n');

test('a diagnostic shows its place, the source line and a caret that follows tabs and wide characters', (t) => {
  t.deepEqual(printed('struct S {\n\t/* 名 */ strng name;\n};').split('\n'), [
    "main.idl:2:10: error: 'strng' is not defined; did you mean 'string'? [undefined-name]",
    '\t/* 名 */ strng name;',
    '\t         ^~~~~',
  ]);
});

test('control characters in a file or a path never reach the terminal', (t) => {
  const output = printed('#error \x1b[2J\x9b\u202e\n#include "\x07.idl"\nconst long \x1b = 1;');
  t.notRegex(output.replaceAll('\n', ''), /[\p{Cc}\p{Cf}]/u);
  t.true(output.includes('\\u{1b}[2J'));
  const { diagnostics } = compileInMemory({ 'a\x1b.idl': '?' }, { roots: ['a\x1b.idl', 'b\x1b.idl'] });
  t.deepEqual(
    diagnostics.map((diagnostic) => formatDiagnostic(diagnostic).includes('\x1b')),
    [false, false],
  );
});

test('a very long line is cut down to the part around the mistake', (t) => {
  const [, line, caret] = printed(`/*${'x'.repeat(5000)}*/ typedef Nope T; /*${'y'.repeat(5000)}*/`).split('\n');
  t.true(line.length < 300);
  t.is(line.indexOf('Nope'), caret.indexOf('^'));
});

test('one run reports syntax and semantic mistakes in reading order', (t) => {
  const text = `module M {
  typedef Missing A;
  struct S { long x y; short z };
  interface I {
    void f(long p);
    void g()
    void g();
  };
  const short BIG = 70000;
};`;
  t.deepEqual(messages(text), [
    "2:11 'Missing' is not defined",
    "3:21 expected ';', found 'y'",
    "3:31 expected ';'",
    "5:12 expected 'in', 'out' or 'inout', found 'long'",
    "6:13 expected ';'",
    "7:10 'g' is already defined at main.idl:6:10",
    "9:21 '70000' is out of range for short (-32768 to 32767)",
  ]);
});

test('a mistake is not reported again at each use of what it spoiled', (t) => {
  t.deepEqual(complaints('typedef Nope A; typedef A B; const B C = 1; typedef long D[C];'), ['undefined-name: Nope']);
  t.deepEqual(complaints('enum E { a b }; const E X = a;'), ['syntax: b']);
  t.deepEqual(complaints('#include "gone.idl"\ntypedef Gone::T T;'), ['include-not-found: "gone.idl"']);
});

test('an unclosed brace, comment or string is shown where it opens', (t) => {
  t.deepEqual(messages('module M {\n typedef long T;\n'), ["1:10 this '{' is never closed"]);
  t.deepEqual(messages('typedef long T;\n/* to the end'), ['2:1 this comment is never closed']);
  t.deepEqual(messages('const string S = "abc;\n'), ['1:18 this quotation is never closed']);
  t.deepEqual(complaints('}; typedef long T;'), ['syntax: }']);
});

const SUGGESTIONS: [text: string, suggestion: string][] = [
  ['struct Account { long x; }; typedef Acuont T;', 'Account'],
  ['struct Account { long x; }; typedef account T;', 'Account'],
  ['module Bank { typedef long Money; }; typedef Money T;', 'Bank::Money'],
  ['module Bank { typedef long Money; }; typedef Bank::Mony T;', 'Bank::Money'],
  ['interface A { exception Full {}; }; interface B : A { void f() raises (Ful); };', 'Full'],
  ['typedef int T;', 'long'],
  ['typedef String T;', 'string'],
  ['typedef TypeCode T;', 'CORBA::TypeCode'],
  ['typedef sequnce<long> T;', 'sequence'],
  ['const boolean B = true;', 'TRUE'],
  ['interfce I {};', 'interface'],
  ['interface I { atribute long x; };', 'attribute'],
  ['exception E {}; interface I { void f() raise (E); };', 'raises'],
  ['#inlcude "x.idl"', '#include'],
];

for (const [text, suggestion] of SUGGESTIONS) {
  test(`${suggestion} is suggested for ${text}`, (t) => {
    t.deepEqual(
      messages(text).map((message) => message.split('; did you mean ')[1]),
      [`'${suggestion}'?`],
    );
  });
}

test('a name from the CORBA module points to orb.idl', (t) => {
  t.regex(messages('typedef CORBA::StringSeq T;').join(), /#include <orb\.idl>/);
});

test('a run stops after a hundred errors, and says so once', (t) => {
  const all = messages({ 'main.idl': '?;'.repeat(500), 'next.idl': '?' }, { roots: ['main.idl', 'next.idl'] });
  t.deepEqual(all.slice(100), ['stopped after 100 errors']);
});

test('a root that is missing or is a folder is an error, not a throw', (t) => {
  const { ok, diagnostics } = compile(['no such file.idl', 'idl']);
  t.false(ok);
  t.deepEqual(diagnostics.map(formatDiagnostic), [
    'error: cannot find the file no such file.idl [file-not-found]',
    'error: cannot read idl: it is not a regular file [unreadable-file]',
  ]);
});
