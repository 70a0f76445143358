import { resolve } from 'node:path';
import test from 'ava';
import { allIn, compileInMemory, complaints, filesOf, messages, Model, type Input, type Options } from './fixtures.js';

const guarded = (name: string, text: string): string => `#ifndef ${name}\n#define ${name}\n${text}\n#endif\n`;

function listing(input: Input, options?: Options): Record<string, string[]> {
  const entries = filesOf(input, options).map((file) => [
    `${file.origin} ${file.path.replace(`${resolve('.')}/`, '')}`,
    allIn(file).map((definition) => definition.scopedName.join('::')),
  ]);
  return Object.fromEntries(entries);
}

test('each file lists its own part of a module, once for all roots', (t) => {
  const files = {
    'a.idl': '#include "base.idl"\n#include "base.idl"\nmodule M { typedef Id A; };',
    'b.idl': '#include "base.idl"\nmodule M { typedef Id B; };',
    'base.idl': '#pragma once\nmodule M { typedef long Id; };',
  };
  t.deepEqual(listing(files, { roots: ['a.idl', 'b.idl', './a.idl'] }), {
    'root a.idl': ['M', 'M::A'],
    'root b.idl': ['M', 'M::B'],
    'included base.idl': ['M', 'M::Id'],
  });
});

test('quotes look beside the includer first, and angle brackets in the -I folders first', (t) => {
  const files = {
    'my dir/main.idl': '#define NAME "sub\\y.idl"\n#include "x.idl"\n#include <x.idl>\n#include NAME',
    'my dir/x.idl': 'typedef long Beside;',
    'lib/x.idl': 'typedef long Library;',
    'lib/sub/y.idl': 'typedef long Deep;',
  };
  const options = { roots: ['my dir/main.idl'], includeDirs: ['lib'] };
  t.deepEqual(new Model(files, options).names, ['Beside', 'Library', 'Deep']);
});

test('a real orb.idl wins over the built-in one', (t) => {
  const files = { 'main.idl': '#include <orb.idl>', 'orb.idl': 'module CORBA { typedef long Mine; };' };
  t.deepEqual(new Model(files).names, ['CORBA', 'CORBA::Mine']);
});

test('a file included inside a module is a part of its includer', (t) => {
  const files = {
    'main.idl': 'module A {\n#include "part.idl"\n};\nmodule B {\n#include "part.idl"\n};',
    'part.idl': 'typedef long T;',
  };
  t.deepEqual(listing(files), { 'root main.idl': ['A', 'A::T', 'B', 'B::T'], 'included part.idl': [] });
});

test('files that include each other list each interface where it is defined', (t) => {
  const files = {
    'a.idl': guarded('A_IDL', 'interface A;\n#include "b.idl"\ninterface A { B other(); };'),
    'b.idl': guarded('B_IDL', 'interface B;\n#include "a.idl"\ninterface B { A other(); };'),
  };
  t.deepEqual(listing(files, { roots: ['a.idl', 'b.idl'] }), { 'root a.idl': ['A'], 'root b.idl': ['B'] });
  t.like(new Model(files, { roots: ['a.idl'] }).get('interface', 'B').members, [
    { result: { definition: { file: resolve('a.idl'), defined: true } } },
  ]);
});

test('a shared file gets all that any root saw in it', (t) => {
  const files = {
    'a.idl': '#include "shared.idl"',
    'b.idl': '#define MORE\n#include "shared.idl"',
    'shared.idl': 'typedef long Always;\n#ifdef MORE\ntypedef long Extra;\n#endif',
  };
  t.deepEqual(listing(files, { roots: ['a.idl', 'b.idl'] })['included shared.idl'], ['Always', 'Extra']);
});

test('roots that disagree about a shared definition are refused', (t) => {
  const files = {
    'a.idl': '#define T long\n#include "shared.idl"',
    'b.idl': '#define T string\n#include "shared.idl"',
    'shared.idl': 'module M { struct S { T x; }; };',
  };
  t.deepEqual(complaints(files, { roots: ['a.idl', 'b.idl'] }), ['divergent-definition: S']);
});

test('a mistake in a shared file is reported once', (t) => {
  const files = { 'a.idl': '#include "bad.idl"', 'b.idl': '#include "bad.idl"', 'bad.idl': 'typedef Nope T;' };
  t.like(compileInMemory(files, { roots: ['a.idl', 'b.idl'] }), {
    files: { length: 0 },
    diagnostics: { length: 1, 0: { location: { path: 'bad.idl' } } },
  });
});

test('a file without a guard that is included twice is told so', (t) => {
  const files = { 'main.idl': '#include "x.idl"\n#include "x.idl"', 'x.idl': 'typedef long T;' };
  t.regex(messages(files).join(), /lack an #ifndef guard/);
});

test('an include cycle is named', (t) => {
  t.deepEqual(messages({ 'main.idl': '#include "b.idl"', 'b.idl': '#include "main.idl"' }), [
    '1:10 include cycle: main.idl -> b.idl -> main.idl; add #ifndef guards or #pragma once',
  ]);
});

test('the reader is asked for each place where a missing file would be found', (t) => {
  const asked = [];
  const readFile = (path) => (asked.push(path) === 1 ? Buffer.from('#include "later.idl"') : undefined);
  compileInMemory('', { includeDirs: ['lib'], readFile });
  t.deepEqual(asked, [resolve('main.idl'), resolve('later.idl'), resolve('lib/later.idl')]);
});
