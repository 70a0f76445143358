import test from 'ava';
import { complaints, Model, type Input } from './fixtures.js';

const idsOf = (input: Input): string[] => new Model(input).all.map((definition) => definition.repositoryId);

test('a prefix replaces the enclosing scopes, and lapses with its own', (t) => {
  const text = `#pragma prefix "outer.org"
    module M {
      typedef long A;
      #pragma prefix "inner.org"
      interface B { typedef long C; };
    };
    typedef long D;`;
  t.deepEqual(idsOf(text), [
    'IDL:outer.org/M:1.0',
    'IDL:outer.org/M/A:1.0',
    'IDL:inner.org/B:1.0',
    'IDL:inner.org/B/C:1.0',
    'IDL:outer.org/D:1.0',
  ]);
});

test('a prefix neither enters nor leaves an included file', (t) => {
  const files = {
    'main.idl': '#pragma prefix "main"\n#include "other.idl"\ntypedef long A;',
    'other.idl': 'typedef long B;\n#pragma prefix "other"\ntypedef long C;',
  };
  t.deepEqual(idsOf(files), ['IDL:main/A:1.0', 'IDL:B:1.0', 'IDL:other/C:1.0']);
});

test('ID, version and typeid change one definition and not what it holds', (t) => {
  const text = `
    interface A { typedef long T; };
    #pragma version A 2.4
    interface B;
    #pragma ID B "LOCAL:b"
    interface B {};
    typedef long C; typeid C "IDL:c:9.9";`;
  t.deepEqual(idsOf(text), ['IDL:A:2.4', 'IDL:A/T:1.0', 'LOCAL:b', 'IDL:c:9.9']);
});

test('typeprefix covers its whole scope, before and after it', (t) => {
  const text = 'module M { typedef long A; typeprefix M "x.org"; module N { typedef long B; }; }; typedef long C;';
  t.deepEqual(idsOf(text), [
    'IDL:x.org/M:1.0',
    'IDL:x.org/M/A:1.0',
    'IDL:x.org/M/N:1.0',
    'IDL:x.org/M/N/B:1.0',
    'IDL:C:1.0',
  ]);
});

test('contradictory ids are refused', (t) => {
  t.deepEqual(complaints('typedef long T;\n#pragma ID T "a:1"\n#pragma ID T "a:2"'), ['conflicting-id: T']);
  t.deepEqual(complaints('typedef long T;\n#pragma ID T "IDL:T:1.1"\n#pragma version T 1.2'), ['conflicting-id: T']);
  t.deepEqual(complaints('interface I;\n#pragma prefix "p"\ninterface I {};'), ['conflicting-id: I']);
  t.deepEqual(complaints('#pragma version Nope 1.1\ntypedef long T;'), ['undefined-name: Nope']);
});

test('two definitions with one id are warned of', (t) => {
  t.deepEqual(complaints('interface A {}; interface B {}; typeid B "IDL:A:1.0";'), ['warning shared-id: B']);
});
