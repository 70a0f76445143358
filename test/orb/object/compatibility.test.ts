import test from 'ava';
import * as $ from '../../../generated.js';
import type { InterfaceDefinition, OperationDefinition } from '../../../orb/marshal/interface-type.js';
import { incompatibility, operationIncompatibility } from '../../../orb/object/compatibility.js';
import { Color, Missing, operation, Person, struct } from '../marshal/fixtures.js';

const version = (definition: InterfaceDefinition, id = 'IDL:I:1.0') => $.interfaceType('I', id, () => definition);
const withOp = (op: OperationDefinition): InterfaceDefinition => ({ operations: { op } });
const withX = (x: $.IdlType): InterfaceDefinition => withOp({ parameters: { x } });
const unionOf = (label: number) =>
  $.union('U', 'IDL:U:1.0', () => ({ discriminator: $.int32, branches: { a: { type: $.string, labels: [label] } } }));
const tree = (): $.IdlType => {
  const Tree: $.IdlType = $.struct('Tree', 'IDL:Tree:1.0', () => ({ children: $.sequence(Tree) }));
  return Tree;
};

const harmless: [string, InterfaceDefinition, InterfaceDefinition][] = [
  ['an added operation', {}, withOp({})],
  [
    "a field added at a struct's end",
    withX(Person),
    withX(struct('Person', { name: $.string, age: $.uint8, z: $.any })),
  ],
  ['a renamed parameter', withX($.string), withOp({ parameters: { y: $.string } })],
  ['an added exception', withOp({}), withOp({ raises: [Missing] })],
  ['an added state member', { state: { a: $.int32 } }, { state: { b: $.string, a: $.int32 } }],
  ['a second copy of a recursive type', withX(tree()), withX(tree())],
];

for (const [what, a, b] of harmless) {
  test(`${what} is compatible in both directions`, (t) => {
    t.is(incompatibility(version(a), version(b)), undefined);
    t.is(incompatibility(version(b), version(a)), undefined);
  });
}

const harmful: [string, InterfaceDefinition, InterfaceDefinition, string][] = [
  ['a changed type', withX($.int32), withX($.int64), 'parameter x of op is int32 in one and int64 in the other'],
  ['a changed bound', withX($.sequence($.any, 1)), withX($.sequence($.any)), 'is sequence<any, 1> in one'],
  ['an added parameter', withOp({}), withX($.any), 'the number of parameters of op is 0 in one and 1'],
  [
    'swapped parameters',
    withOp({ parameters: { a: $.any, b: $.any } }),
    withOp({ parameters: { b: $.any, a: $.any } }),
    'parameter a of op is number 1 in one and number 2',
  ],
  ['a changed direction', withX($.any), withOp({ parameters: { x: $.inout($.any) } }), 'is "in" in one and "inout"'],
  ['a new result', withOp({}), withOp({ returns: $.any }), 'the result of op is void in one and any'],
  ['readonly', withOp({ readonly: true }), withOp({}), 'op is readonly in one and an ordinary operation'],
  ['oneway', withOp({ oneway: true }), withOp({}), 'op is oneway in one'],
  [
    'reordered fields',
    withX(Person),
    withX(struct('Person', { age: $.uint8, name: $.string })),
    'field 1 of Person is name in one and age',
  ],
  [
    'a changed field within a map',
    withX($.map($.string, Person)),
    withX($.map($.string, struct('Person', { name: $.any }))),
    'field name of Person is string in one and any',
  ],
  [
    'an added enumerator',
    withX($.enumeration('Color', 'IDL:Color:1.0', ['RED'])),
    withX(Color),
    'enum Color is { RED } in one',
  ],
  ['a changed case label', withX(unionOf(1)), withX(unionOf(2)), 'the case of branch a of U is 1 in one and 2'],
  ["a state member's type", { state: { a: $.int32 } }, { state: { a: $.string } }, 'state member a is int32 in one'],
  ['state members on one side only', { state: { a: $.int32 } }, {}, 'the state is declared in IDL in one'],
];

for (const [what, a, b, words] of harmful) {
  test(`${what} is named as a difference`, (t) => {
    const difference = incompatibility(version(a), version(b));
    t.true(difference?.includes(words), difference);
    t.not(incompatibility(version(b), version(a)), undefined);
  });
}

test('another repository id is another interface', (t) => {
  t.is(
    incompatibility(version({}), version({}, 'IDL:I:2.0')),
    'the interface is IDL:I:1.0 in one and IDL:I:2.0 in the other',
  );
});

test('one operation can be compared by itself', (t) => {
  t.is(operationIncompatibility(operation({ returns: Color }), operation({ returns: Color })), undefined);
  t.regex(
    operationIncompatibility(operation({ returns: Color }), operation({ returns: Person })) ?? '',
    /Color in one/,
  );
});
