import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import descriptors from 'protobufjs/ext/descriptor/index.js';
import { generateSchemas } from '../../codegen/index.js';
import { protoText } from '../../orb/marshal/proto/proto-text.js';
import { fileDescriptorOf, grpcServiceOf } from '../../orb/marshal/proto/service.js';
import { interfaceFromSchema } from '../../orb/marshal/schema.js';
import type { InterfaceType } from '../../orb/object/operation.js';
import { TypedValue } from '../../orb/object/typed-value.js';
import { COMMAND } from '../cli/project.js';
import { compiled, FIXTURES, workspace } from '../codegen/workspace.js';
import { everything, seeded } from '../orb/marshal/arbitraries.js';
import { Everything, parse, Person, Shop } from '../orb/marshal/fixtures.js';
import * as $ from '../../generated.js';

const Bulk = $.interfaceType('Bulk', 'IDL:Bulk:1.0', () => ({
  operations: { store: { parameters: { all: $.sequence(Everything), anything: $.any } } },
}));
const types = [...compiled(FIXTURES).flatMap(generateSchemas).map(interfaceFromSchema), Shop, Bulk];
const fileOf = (type: InterfaceType): string => `${grpcServiceOf(type).service.name}.proto`;
const directory = workspace([
  ...types.map((type) => ({ name: fileOf(type), text: protoText([type]) })),
  { name: 'all.proto', text: protoText(types) },
]);

const protoc = (flags: string[], input?: string | Uint8Array): Buffer =>
  execFileSync('protoc', flags, { cwd: directory, input, maxBuffer: 2 ** 26 });
const fromText = (message: string, text: string | Uint8Array): Buffer =>
  protoc([`--encode=${message}`, 'all.proto'], text);
const toText = (message: string, bytes: Uint8Array): string =>
  protoc([`--decode=${message}`, 'all.proto'], bytes).toString();
const operationOf = (type: string, name: string) => types.find((each) => each.name === type)?.operations.get(name);

test("the descriptors made at run time equal protoc's own", (t) => {
  const { FileDescriptorProto, FileDescriptorSet } = descriptors;
  protoc(['--descriptor_set_out=set.bin', ...types.map(fileOf)]);
  const theirs = FileDescriptorSet.toObject(FileDescriptorSet.decode(readFileSync(join(directory, 'set.bin'))));
  const ours = types.map((type) =>
    FileDescriptorProto.toObject(FileDescriptorProto.decode(fileDescriptorOf(grpcServiceOf(type)))),
  );
  t.deepEqual(ours, theirs.file);
});

test('protoc reads every field that we write, and we read it back as protoc writes it', (t) => {
  const store = Bulk.operations.get('store');
  const anything = [parse('IDL:Shop:1.0'), new TypedValue(Person, { name: 'n', age: 1 })];
  // protoc sorts a map by its keys.
  const all = fc
    .sample(everything, seeded)
    .map((value) => ({ ...value, people: new Map([...value.people].slice(0, 1)) }));
  const text = toText('BulkMessages.StoreRequest', store.encodeArguments([all, anything]));
  t.notRegex(text, /^ *\d+:? /m, 'an unknown field is printed as its number');
  const [allBack, anythingBack] = store.decodeArguments(fromText('BulkMessages.StoreRequest', text), parse);
  t.deepEqual(allBack, all);
  t.deepEqual(anythingBack[1].as(Person), { name: 'n', age: 1 });
});

test('a request that a client writes by the names in the .proto arrives as the TypeScript values', (t) => {
  const bytes = fromText(
    'Bank_AccountMessages.UpdateRequest',
    `profile {
      contact { phone { items: [-1, 2] } }
      rate { discriminator: Bank_Kind_CURRENT fee: 0.5 }
      byMonth { key: "may" value { items { amount: "-1.25" notes {} } } }
      totals { key: Bank_Kind_CURRENT value: 18446744073709551615 }
      photo: "\\001"
      chain { value { link: 1 } }
      labels { value: "" } labels {}
      extra { object_value { properties { key: "a" value { bigint_value: "7" } } } }
      change: -5
    }`,
  );
  t.deepEqual(operationOf('Bank::Account', 'update').decodeArguments(bytes, parse), [
    {
      contact: { kind: 'phone', discriminator: 2, value: [-1, 2] },
      rate: { kind: 'fee', discriminator: 'CURRENT', value: 0.5 },
      byMonth: new Map([['may', [{ amount: '-1.25', parts: [], notes: [] }]]]),
      totals: new Map([['CURRENT', 2n ** 64n - 1n]]),
      grid: [
        [0, 0],
        [0, 0],
      ],
      photo: Uint8Array.of(1),
      chain: { link: 1, next: null },
      labels: ['', null],
      extra: { a: 7n },
      initial: '\0',
      active: false,
      change: -5n,
    },
  ]);
});

test('results and user exceptions are described too', (t) => {
  const withdraw = operationOf('Bank::Account', 'withdraw');
  const result = withdraw.encodeResult({ $return: '2.50', serial: -3, account: null });
  t.is(toText('Bank_AccountMessages.WithdrawResponse', result), 'result: "2.50"\nserial: -3\n');
  const [Overdrawn] = withdraw.signature.raises;
  const { id, body } = withdraw.encodeException(new Overdrawn({ short_by: '9' }));
  const message = grpcServiceOf(types.find(({ name }) => name === 'Bank::Account')).exceptions.get(id);
  t.is(message, 'Bank_AccountMessages.Bank_Account_Overdrawn');
  t.is(toText(message, body), 'short_by: "9"\n');
});

test('protoc accepts the files that --proto writes, also one with no interface', (t) => {
  const cwd = workspace([
    { name: 'base.idl', text: 'struct Base { long n; };' },
    { name: 'my app.idl', text: '#include "base.idl"\ninterface App { Base get(); };' },
  ]);
  execFileSync(process.execPath, [COMMAND, 'idl', 'my app.idl', '-o', '.', '--proto'], { cwd });
  t.notThrows(() => execFileSync('protoc', ['--python_out=.', 'my app.proto', 'base.proto'], { cwd }));
});
