import test from 'ava';
import { complaints } from './fixtures.js';

type Case = [behaviour: string, text: string, ...complaints: string[]];

// prettier-ignore
const CASES: Case[] = [
  ['a name must be defined before its use', 'typedef B A; typedef long B;', 'undefined-name: B'],
  ['a name is defined once in a scope', 'struct A { long x; }; enum A { y };', 'redefinition: A'],
  ['an interface is defined once', 'interface A {}; interface A {};', 'redefinition: A'],
  ['members are distinct', 'struct A { long x; short x; };', 'redefinition: x'],
  ['parameters are distinct', 'interface I { void f(in long p, out long p); };', 'redefinition: p'],
  ['operations are not overloaded', 'interface I { void f(); void f(in long p); };', 'redefinition: f'],
  ['enumerators share the scope of their enum', 'enum A { x }; enum B { x };', 'redefinition: x'],
  ['a module cannot reopen something else', 'interface M {}; module M { typedef long T; };', 'redefinition: M'],
  ['a definition cannot take the name of its scope', 'module M { typedef long M; };', 'redefinition: M'],
  ['a name cannot change meaning after its use', 'typedef long T; interface I { T f(); typedef short T; };', 'redefinition: T'],
  ['an exception is not a type', 'exception E {}; struct S { E x; };', 'wrong-kind: E'],
  ['an operation is not a type', 'interface I { void f(); f g(); };', 'wrong-kind: f'],
  ['only exceptions are raised', 'struct S { long x; }; interface I { void f() raises (S); };', 'wrong-kind: S'],
  ['an exception is listed once', 'exception E {}; interface I { void f() raises (E, E); };', 'warning repeated-exception: E'],
  ['a struct cannot hold itself', 'struct S { S next; };', 'incomplete-type: S'],
  ['a forward-declared union cannot be held', 'union U; typedef U A[2]; union U switch (long) { case 1: long x; };', 'incomplete-type: U'],
  ['a forward-declared struct must be defined', 'struct S;', 'never-defined: S'],
  ['an interface that is never defined is opaque', 'interface I; typedef sequence<I> All;', 'warning never-defined: I'],
  ['a definition agrees with its forward declaration', 'abstract interface I; interface I {};', 'forward-mismatch: I'],
  ['bounds and lengths are positive', 'typedef sequence<long, 0> A; typedef long B[-1];', 'out-of-range: 0', 'out-of-range: -1'],
  ['a fixed has at most 31 digits, and no more scale', 'typedef fixed<32, 1> A; typedef fixed<3, 4> B;', 'out-of-range: 32', 'out-of-range: 4'],
  ['labels are distinct by value', 'union U switch (long) { case 2: long a; case 1 + 1: long b; };', 'duplicate-label: 1 + 1'],
  ['a union has one default', 'union U switch (long) { default: long a; default: long b; };', 'duplicate-label: default'],
  ['a default needs a value left over', 'union U switch (boolean) { case TRUE: case FALSE: long a; default: long b; };', 'useless-default: default'],
  ['a label has the type of its discriminator', "union U switch (short) { case 'a': long a; };", "type-mismatch: 'a'"],
  ['a string is no discriminator', 'union U switch (string) { case 1: long a; };', 'bad-type: string'],
  ['a union has a case', 'union U switch (long) {};', 'empty-union: U'],
  ['flags fit their bitmask', '@bit_bound(1) bitmask B { x, y };', 'out-of-range: y'],
  ['a oneway has no results or exceptions', 'exception E {}; interface I { oneway long f(out long p) raises (E); };', 'bad-oneway: long', 'bad-oneway: p', 'bad-oneway: E'],
  ['a oneway is not readonly', 'interface I { readonly oneway void f(); };', 'bad-oneway: f'],
  ['a base is an interface', 'struct S { long x; }; interface I : S {};', 'wrong-kind: S'],
  ['a base is defined first', 'interface A; interface B : A {}; interface A : B {};', 'bad-inheritance: A'],
  ['a base is named once', 'interface A {}; interface B : A, ::A {};', 'bad-inheritance: ::A'],
  ['two bases cannot bring one operation name', 'interface A { void f(); }; interface B { attribute long f; }; interface C : A, B {};', 'bad-inheritance: C'],
  ['an inherited operation cannot be redefined', 'interface A { void f(); }; interface B : A {}; interface C : B { void f(); };', 'redefinition: f'],
  ['inherited state cannot be redefined', 'interface A { state long n; }; interface B : A { state long n; };', 'redefinition: n'],
  ['a name from two bases needs its scope', 'interface A { typedef long T; }; interface B { typedef long T; }; interface C : A, B { T f(); A::T g(); };', 'ambiguous-name: T'],
  ['an abstract interface has abstract bases', 'interface A {}; abstract interface B : A {};', 'bad-inheritance: A'],
  ['a remote interface has no local base', 'local interface A {}; interface B : A {};', 'warning not-on-wire: A', 'bad-inheritance: A'],
  ['a valuetype has one base with state', 'valuetype A {}; valuetype B {}; valuetype C : A, B {};', 'bad-inheritance: B'],
  ['an abstract valuetype has no state', 'abstract valuetype A { public long x; };', 'warning not-on-wire: A', 'bad-valuetype: x'],
  ['a factory takes only input', 'valuetype A { factory make(out long x); };', 'warning not-on-wire: A', 'bad-valuetype: x'],
  ['a value cannot be boxed', 'valuetype A long; valuetype B A;', 'bad-type: A'],
  ['a keyword is not a name', 'struct S { long module; };', 'keyword-as-name: module'],
  ['a name has a letter after its underscore', 'typedef long __x;', 'bad-name: __x'],
  ['components are refused', 'component C { provides long p; }; typedef long T;', 'unsupported: component'],
  ['bitsets are refused', 'bitset B { bitfield<3> x; }; typedef B T;', 'unsupported: bitset'],
  ['template modules are refused', 'module M <typename T> { typedef T U; };', 'unsupported: M'],
  ['an import of something unknown is refused', 'import ::Far; typedef Far::T T;', 'unsupported: ::Far'],

  ['a native type is warned of, and so is each call that would carry it', 'native N; struct S { sequence<N> all; }; typedef S T; interface I { void f(in T p); void g(); };', 'warning not-on-wire: N', 'warning not-on-wire: f'],
  ['an obstacle is found through a recursive type and an exception', 'struct A; struct B { sequence<A> all; }; struct A { B x; ValueBase v; }; exception E { B y; }; interface I { void f() raises (E); };', 'warning not-on-wire: f'],
  ['a local interface is warned of once, whatever it carries', 'local interface L { void f(in L other); };', 'warning not-on-wire: L'],
  ['a context is warned of', 'interface I { void f() context ("USER", "SYS_*"); };', 'warning not-on-wire: context'],
  ['a custom valuetype is warned of', 'custom valuetype V { public long x; };', 'warning not-on-wire: V'],
  ['state that a base type would drop is warned of', 'valuetype A {}; valuetype B : A { public long x; };', 'warning not-on-wire: A'],
  ['a value cannot travel as an interface', 'abstract interface A {}; valuetype V supports A {};', 'warning not-on-wire: A'],
  ['long double is warned of', 'typedef long double T;', 'warning lost-precision: long double'],
  ['an annotation that is not honoured is warned of', 'struct S { @range(min = 0, max = 9) long x; };', 'warning annotation-ignored: @range'],
];

for (const [behaviour, text, ...expected] of CASES) test(behaviour, (t) => t.deepEqual(complaints(text), expected));

// prettier-ignore
const CASE_CLASHES: Case[] = [
  ['names in one scope differ by more than case', 'typedef long Id; typedef long ID;', 'case-clash: ID'],
  ['a module is reopened in the same case', 'module M { typedef long A; }; module m { typedef long B; };', 'case-clash: m'],
  ['a name differs from a keyword by more than case', 'typedef Object Factory;', 'case-clash: Factory'],
  ['an operation differs from an inherited one by more than case', 'interface A { void f(); }; interface B : A { void F(); };', 'redefinition: F'],
  ['a member named after its type is only unportable', 'enum Color { red }; struct S { Color color; Color other; };', 'warning unportable-name: color'],
  ['an operation named after its interface is only unportable', 'interface Echo { void echo(); };', 'warning unportable-name: echo'],
];

for (const [behaviour, text, ...expected] of CASE_CLASHES) {
  test(`${behaviour}, unless case is relaxed`, (t) => {
    t.deepEqual(complaints(text), expected);
    t.deepEqual(complaints(text, { relaxCase: true }), []);
  });
}
