import test from 'ava';
import { spellType } from '../../idl/check/type-facts.js';
import { unaliased } from '../../idl/compiler/index.js';
import { complaints, Model, namesOf } from './fixtures.js';

const typedefOf = (text: string): string => spellType(new Model(text).get('typedef', 'T').type);

test('an interface keeps its operations, attributes and state, with their exceptions resolved', (t) => {
  const model = new Model(`
    exception NO_SUCH_ENTRY { string key; };
    interface Directory {
      state map<string, any> entries;
      readonly void lookup(in string key, out any value) raises (NO_SUCH_ENTRY);
      oneway void touch();
      attribute long limit getraises (NO_SUCH_ENTRY);
      readonly attribute string owner, motto;
    };`);
  const { members, state } = model.get('interface', 'Directory');
  const raises = [model.get('exception', 'NO_SUCH_ENTRY')];
  t.like(members, [
    {
      name: 'lookup',
      readonly: true,
      result: undefined,
      raises,
      parameters: [{ direction: 'in' }, { direction: 'out' }],
    },
    { name: 'touch', oneway: true, readonly: false },
    { name: 'limit', kind: 'attribute', readonly: false, getRaises: raises, setRaises: [] },
    { name: 'owner', readonly: true },
    { name: 'motto', readonly: true },
  ]);
  t.like(state, [{ name: 'entries', type: { kind: 'map' }, location: { path: 'main.idl', line: 4, column: 30 } }]);
});

test('every form of type is read', (t) => {
  const forms = ['unsigned long long', 'long double', 'wchar', 'octet', 'int8', 'uint8', 'Object', 'wstring<5>'];
  for (const form of [...forms, 'fixed<9, 2>', 'sequence<any, 3>', 'map<string, sequence<short>, 7>']) {
    t.is(typedefOf(`typedef ${form} T;`), form);
  }
  t.is(typedefOf('typedef uint32 T;'), 'unsigned long');
  t.like(new Model('typedef long T[2][3];').get('typedef', 'T').type, { length: 2, element: { length: 3 } });
});

test('>> closes two templates, and still shifts within a bound', (t) => {
  t.is(typedefOf('typedef sequence<sequence<string<8>>> T;'), 'sequence<sequence<string<8>>>');
  t.is(typedefOf('const long N = 4; typedef sequence<sequence<long, N>> T;'), 'sequence<sequence<long, 4>>');
  t.is(typedefOf('const long N = 1; typedef sequence<long, 8 >> N> T;'), 'sequence<long, 4>');
  t.is(typedefOf('typedef sequence<string<8 >> 1>> T;'), 'sequence<string<4>>');
});

test('newer keywords stay free as names', (t) => {
  const model = new Model(`
    typedef string int8;
    enum state { home, component, bitmask };
    struct EventType { long port; long map; long import; long typeid; int8 uses; };
    interface Machine { state current(); state ::state saved; void getraises(in long provides); };`);
  t.is(unaliased(model.get('struct', 'EventType').members[4].type).kind, 'string');
  t.deepEqual(namesOf(model.get('interface', 'Machine').members), ['current', 'getraises']);
  t.deepEqual(namesOf(model.get('interface', 'Machine').state), ['saved']);
});

test('an escaped identifier loses its underscore', (t) => {
  const model = new Model('typedef long _Factory; struct _struct { Factory _in; };');
  t.deepEqual(model.names, ['Factory', 'struct']);
  t.deepEqual(namesOf(model.get('struct', 'struct').members), ['in']);
});

test('a reopened module is listed once', (t) => {
  const model = new Model('module M { typedef long A; }; const long X = 1; module M { typedef A B; };');
  t.deepEqual(model.names, ['M', 'M::A', 'M::B', 'X']);
});

test('a reference made through a forward declaration reaches the definition', (t) => {
  const model = new Model(`
    interface Peer; struct Node; typedef sequence<Node> Nodes;
    struct Node { Nodes children; Peer owner; };
    interface Peer { Node root(); }; interface Peer;`);
  const node = model.get('struct', 'Node');
  t.like(node.members[1].type, { definition: { defined: true, members: [{ name: 'root' }] } });
  t.like(model.get('typedef', 'Nodes').type, { element: { definition: { members: { length: 2 } } } });
  t.deepEqual(model.names, ['Nodes', 'Node', 'Peer']);
});

test('a type defined on the spot belongs to the scope that it stands in', (t) => {
  const model = new Model(`
    typedef struct Pair { struct Half { long x; } left, right; } Pairs[2];
    union Choice switch (enum Kind { one, two }) { case one: enum Side { up } s; };`);
  t.deepEqual(model.names, ['Pair', 'Pair::Half', 'Pairs', 'Choice', 'Choice::Kind', 'Choice::Side']);
});

test('a union takes every kind of discriminator, several labels and a default', (t) => {
  const cases = (type: string, label: string) =>
    new Model(`enum E { a, b }; typedef E Alias; union U switch (${type}) { case ${label}: default: long x; };`).get(
      'union',
      'U',
    ).cases;
  t.like(cases('long long', '-1: case 2'), [{ labels: [{ value: -1n }, { value: 2n }], isDefault: true }]);
  t.like(cases('octet', '255'), [{ labels: [{ value: 255n }] }]);
  t.like(cases('boolean', 'TRUE'), [{ labels: [{ value: true }] }]);
  t.like(cases('char', "'x'"), [{ labels: [{ value: 'x' }] }]);
  t.like(cases('wchar', "L'\\u20ac'"), [{ labels: [{ value: '€' }] }]);
  t.like(cases('Alias', 'b'), [{ labels: [{ kind: 'enumerator', value: 'b' }] }]);
});

test('names are found in bases, through a diamond, and a nearer one hides a farther', (t) => {
  const model = new Model(`
    interface Top { typedef long Id; typedef long Size; void ping(); };
    interface Left : Top { typedef string Id; }; interface Right : Top {};
    typedef Right Alias;
    interface Bottom : Left, Alias { typedef Id Key; typedef Size Count; };
    typedef Bottom::Size Outside;`);
  t.is(spellType(model.get('typedef', 'Bottom::Key').type), 'Left::Id');
  t.is(spellType(model.get('typedef', 'Outside').type), 'Top::Size');
  t.deepEqual(namesOf(model.get('interface', 'Bottom').bases), ['Left', 'Right']);
});

test('structs and valuetypes list inherited state first', (t) => {
  const model = new Model(`
    struct A { long x; }; struct B : A { long y; };
    valuetype V { public long x; }; valuetype W : truncatable V { private W next; }; valuetype Box sequence<W>;`);
  t.deepEqual(namesOf(model.get('struct', 'B').members), ['x', 'y']);
  t.deepEqual(namesOf(model.get('valuetype', 'W').members), ['x', 'next']);
  t.is(spellType(model.get('valuebox', 'Box').type), 'sequence<W>');
});

test('annotations are passed over wherever they stand, except @optional', (t) => {
  const text = `
    @annotation Unit { string name default "m"; };
    typedef long Time;
    @topic @extensibility(APPENDABLE) struct Reading {
      @key ::Time stamp;
      @Unit(name = "(") @optional double level;
      @optional(FALSE) sequence<@try_construct(TRIM) string> tags;
      @optional Reading previous;
    };
    enum Mode { @default_literal on, off };
    union U switch (@key long) { case 1: @external long x; };
    interface I { @ami void f(@vendor::tag in long x); };`;
  const { members } = new Model(text).get('struct', 'Reading');
  t.deepEqual(
    members.map((member) => member.optional),
    [false, true, false, true],
  );
  t.deepEqual(complaints(text), []);
});

test('a bitmask becomes an unsigned integer and a constant for each flag', (t) => {
  const model = new Model('@bit_bound(12) bitmask Rights { READ, @position(4) WRITE, RUN };');
  t.is(spellType(model.get('typedef', 'Rights').type), 'unsigned short');
  t.deepEqual(
    ['READ', 'WRITE', 'RUN'].map((name) => model.get('const', name).value.value),
    [1n, 16n, 32n],
  );
});

test('TypeCode needs no include, and the rest of CORBA needs no outside file', (t) => {
  t.is(typedefOf('typedef CORBA::TypeCode T;'), 'TypeCode');
  t.is(typedefOf('typedef ::CORBA::Object T;'), 'Object');
  t.is(typedefOf('typedef CORBA::Principal T;'), 'sequence<octet>');
  const text = `#include <orb.idl>
    #include "tao/StringSeq.pidl"
    import ::CORBA;
    local interface Here : CORBA::Current {};
    interface Rule : CORBA::Policy { CORBA::StringSeq names(in CORBA::OctetSeq key, in CORBA::InterfaceDef type); };`;
  t.like(new Model(text).get('interface', 'Rule').bases, [
    { file: 'orb.idl', repositoryId: 'IDL:omg.org/CORBA/Policy:1.0' },
  ]);
  t.deepEqual(complaints(text), ['warning not-on-wire: Here']);
});

test('comments above or beside a declaration are kept, and banners are not', (t) => {
  const model = new Model(`// Licence

    module M {
      /**
       * Two lines,
       *   one indented.
       */

      struct S {
        long x; // beside
        // -------
        // above
        // this
        long y;
      }; // end of S
      enum E { a, ///< first
               b  /* last */
      };
      interface I { void f(in long p, /* inline */ in long q); };
    };`);
  const docs = (parts: readonly { doc: string | undefined }[]) => parts.map((part) => part.doc);
  t.deepEqual(docs(model.all), [undefined, 'Two lines,\n  one indented.', undefined, undefined]);
  t.deepEqual(docs(model.get('struct', 'M::S').members), ['beside', 'above\nthis']);
  t.deepEqual(docs(model.get('enum', 'M::E').enumerators), ['first', 'last']);
  t.like(model.get('interface', 'M::I').members, [{ parameters: [{ doc: undefined }, { doc: 'inline' }] }]);
});
