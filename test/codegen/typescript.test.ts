import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { tsImport } from 'tsx/esm/api';
import { generateSchemas, generateTypeScript } from '../../codegen/index.js';
import { interfaceFromSchema, schemaOf } from '../../orb/marshal/schema.js';
import { parse } from '../orb/marshal/fixtures.js';
import { strictBuild } from './strict-build.js';
import { compiled, FIXTURES, workspace } from './workspace.js';

const USAGE = `
  import type { AnyValue } from 'objectgroup/generated';
  import { Bank } from './bank.js';
  import { DirectoryServant, NO_SUCH_ENTRY, type Directory } from './directory.js';
  import * as names from './names.js';

  export class PhoneBook extends DirectoryServant<[string, AnyValue]> {
    #entries = new Map<string, AnyValue>();
    install(key: string, value: AnyValue) { this.#entries.set(key, value); }
    lookup(key: string) {
      const value = this.#entries.get(key);
      if (value === undefined) throw new NO_SUCH_ENTRY({ key });
      return value;
    }
    get_state() { return this.#entries; }
    async set_state(items: AsyncIterable<[string, AnyValue]>) {
      this.#entries.clear();
      for await (const [key, value] of items) this.#entries.set(key, value);
    }
  }

  export abstract class Visited extends Bank.AccountServant {
    note() { this.visits++; this.journal.push({ amount: '1.50', parts: [] }); }
  }

  export async function use(dir: Directory, account: Bank.Account, servant: Bank.AccountServant, deep: names.package.var.class) {
    const [reply] = await dir.$with({ timeoutMs: 1 }).$collect('all').lookup('k');
    const found: AnyValue = reply?.status === 'fulfilled' ? reply.value : null;
    const owned: Bank.Owned = Bank.Account.narrow(account);
    const { $return, serial } = await account.withdraw('1', 2);
    const rate = await account._get_current_rate();
    const overdrawn: Bank.Account.Overdrawn = new Bank.Account.Overdrawn({ short_by: $return });
    const record: names.Record = { class: { entries: new Map([['a', deep.n]]), EntriesEntry: servant.visits } };
    return [found, await owned._get_owner(), serial + (rate.kind === 'fee' ? rate.value : 0), overdrawn, record];
  }`;

const MISTAKES: Record<string, [code: string, error: RegExp]> = {
  'a wrong argument': ['await dir.install(1, null);', /'number' is not assignable to parameter of type 'string'/],
  'a missing argument': ["await dir.install('k');", /Expected 2 arguments/],
  'a function for an any': ["await dir.install('k', () => 1);", /not assignable to parameter of type 'AnyValue'/],
  'a missing servant method': [
    'class S extends d.DirectoryServant { install() {} get_state() { return []; } set_state() {} } new S();',
    /does not implement inherited abstract member lookup/,
  ],
  'a wrong servant result': [
    'abstract class S extends Bank.OwnedServant { _get_owner() { return 1; } } void S;',
    /'number' is not assignable to type 'string \| Promise<string>'/,
  ],
  'a reply used before its status is checked': [
    "for (const reply of await dir.$collect('all').lookup('k')) void reply.value;",
    /Property 'value' does not exist/,
  ],
  'a reference that may be nil': ["await (await account.withdraw('1', 1)).account.note('');", /possibly 'null'/],
  'setting a readonly attribute': ["await account._set_owner('x');", /'_set_owner' does not exist/],
  "a value of another branch's type": [
    "await account._set_current_rate({ kind: 'interest', value: 'high' });",
    /'string' is not assignable to type 'number'/,
  ],
};

const mistakes = Object.entries(MISTAKES).map(([what, [code, error]], index) => ({
  what,
  error,
  name: `mistake-${index}.ts`,
  text: `import * as d from './directory.js';
    import { Bank } from './bank.js';
    export declare const dir: d.Directory, account: Bank.Account;
    ${code}`,
}));

const files = compiled(FIXTURES);
const generated = generateTypeScript(files);
const build = strictBuild(workspace([...generated, ...mistakes, { name: 'usage.ts', text: USAGE }]));
const textOf = (name: string): string => generated.find((file) => file.name === name)?.text ?? '';

test('generated code, and code that uses it rightly, type-checks under the strictest settings', (t) => {
  t.deepEqual(
    [...build.errors].filter(([name]) => !name.startsWith('mistake-')),
    [],
  );
});

for (const { what, name, error } of mistakes) {
  test(`${what} fails to type-check`, (t) => {
    t.regex(build.errors.get(name)?.join('\n') ?? '', error);
  });
}

test('files that share a stem, or have odd names, each get an importable file', (t) => {
  t.deepEqual(generated.map(({ name }) => name).sort(), [
    'bank.ts',
    'directory.ts',
    'names.ts',
    'other_names.ts',
    "peer's friend _1.ts",
    'peer.ts',
  ]);
});

test('files that import each other load, starting from the base interface', async (t) => {
  const { Friend } = await build.load("peer's friend _1");
  const { Peer } = await build.load('peer');
  t.deepEqual(Peer.ids, ['IDL:Peer:1.0', ...Friend.ids]);
});

test('an interface has the operations, attributes and state of all its bases', async (t) => {
  const { Bank } = await build.load('bank');
  const reads = [...Bank.Account.operations.values()].filter(({ readonly }) => readonly).map(({ name }) => name);
  t.deepEqual(reads, ['_get_owner', '_get_current_rate']);
  t.true(Bank.Account.operations.get('note').oneway);
  t.is(Bank.Account.ids[0], 'IDL:example.org/Bank/Account:1.0');
  t.is(Bank.LIMIT, 1_000_000n);
  const { Visited } = await build.load('usage');
  const [donor, joiner] = [new Visited(), new Visited()];
  donor.note();
  await joiner.set_state(donor.get_state());
  t.like(joiner, { visits: 1, journal: [{ amount: '1.50', parts: [] }] });
});

test('a reference is never thenable, and keeps the methods of every object', async (t) => {
  const { Future } = await build.load('names');
  const future = await Promise.resolve(Future.narrow(parse('IDL:Future:1.0')));
  t.is(String(future), '[object Object]');
  const calls = [
    future.then$(),
    future.constructor$(),
    future.toString$(),
    future.get_state$(),
    future.delete(),
    future.new(),
  ];
  t.deepEqual(await Promise.all(calls), ['then', 'constructor', 'toString', 'get_state', 'delete', 'new']);
});

test('reserved words keep their spelling as exports, and constants their text', async (t) => {
  const names = await build.load('names');
  t.like(names, { delete: 1, TRICKY: "'; throw 1; // \\ \n ${1} */", package: { Constants: { YES: true } } });
  t.is(String(names.Map), 'Map');
  t.is(String(names.package.var.class), 'package::var::class');
  t.is(names.Future.name, 'Future');
  t.true(new names.Future.name$() instanceof Error);
});

test("exception members that share a name with Error's own cross the wire", async (t) => {
  const { Future, Texts, Numbers } = await build.load('names');
  const op = Future.operations.get('constructor');
  const send = (thrown: Error) => op.decodeException(op.encodeException(thrown), parse);
  const texts = { name: 'n', message: 'm', stack$: 's', cause: 1 };
  t.like(send(new Texts(texts)), texts);
  const numbers = send(new Numbers({ name$: 1, message$: 2, length: { n: 3 } }));
  t.true(numbers instanceof Numbers);
  t.like(numbers, { name: 'Numbers', name$: 1, message$: 2 });
});

test("the compiler's schemas describe what the generated descriptors do", async (t) => {
  const loaded = { ...(await build.load('names')), ...(await build.load('bank')) };
  const schemas = files
    .filter(({ origin }) => origin === 'root')
    .flatMap(generateSchemas)
    .map(interfaceFromSchema);
  for (const name of ['Future', 'Holder', 'Bank::Account']) {
    const descriptor = name.split('::').reduce((scope, part) => scope[part], loaded);
    const rebuilt = schemas.find((schema) => schema.name === name);
    t.is(schemaOf(rebuilt), schemaOf(descriptor));
  }
});

test('generated files run under tsx, which sees one file at a time', async (t) => {
  const names = await tsImport(pathToFileURL(join(workspace(generated), 'names.ts')).href, import.meta.url);
  t.true(names.Future.operations.has('new'));
  t.is(String(names.package.var.class), 'package::var::class');
});

test('comments become JSDoc', (t) => {
  t.regex(textOf('bank.ts'), /\/\*\* Negative for a withdrawal\. \*\/\n {2}amount: /);
  t.regex(textOf('bank.ts'), /\* Takes money out\.\n {3}\* @throws Bank\.Account\.Overdrawn\n/);
});

test("the runtime's specifier and the extension of imports can be chosen", (t) => {
  const peer = generateTypeScript(files, { runtime: '../generated.js', importExtension: 'ts' }).find(
    ({ name }) => name === 'peer.ts',
  );
  t.regex(
    peer?.text ?? '',
    /^import \* as \$ from '\.\.\/generated\.js';\nimport .* from '\.\/peer\\'s friend _1\.ts';$/m,
  );
});
