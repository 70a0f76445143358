import { readFileSync } from 'node:fs';
import test from 'ava';
import { generateSchemas } from '../../codegen/index.js';
import { ALL, BAD_OPERATION, init } from '../../index.js';
import { interfaceFromSchema } from '../../orb/marshal/schema.js';
import { Project } from '../cli/project.js';
import { compiled } from '../codegen/workspace.js';
import { load } from '../support/probe-group.js';

const IDL = 'test/runtime/shelf.idl';
const SERVANT = `import { ShelfServant } from './shelf.js';
  export default class extends ShelfServant {
    add(place, book) { this.books.set(place, book); this.adds++; }
    at(place) { return this.books.get(place); }
    count() { return this.adds; }
    dust() { return ++this.dustings; }
    dusted() { return this.dustings; }
  }`;
const DUNE = { title: 'Dune', author: 'Herbert' };

test('processes are upgraded and rolled back one at a time, under load from old and new callers', async (t) => {
  const project = new Project({ 'shelf.idl': readFileSync(IDL) });
  for (const version of [1, 2, 3]) {
    project.write({ [`v${version}/servant.ts`]: SERVANT });
    t.like(await project.objectgroup('idl', 'shelf.idl', '-o', `v${version}`, `-DVERSION=${version}`).ended, {
      code: 0,
    });
  }
  const { orb, naming } = await init({ naming: (await project.startNaming()).address });
  t.teardown(() => orb.shutdown().finally(() => project.remove()));
  const words = (version) => ['serve', `v${version}/servant.ts`, '--name', 'shelf'];
  const members = [];
  while (members.length < 3) members.push(await project.serving(...words(1)));
  const replaceOldest = async (version, signal = 'SIGTERM') => {
    await members.shift().signal(signal);
    members.push(await project.serving(...words(version)));
  };
  const [old, current] = await Promise.all(
    [1, 2].map((version) => {
      const [schema] = compiled([IDL], { defines: [`VERSION=${version}`] }).flatMap(generateSchemas);
      return naming.resolve('shelf', interfaceFromSchema(schema));
    }),
  );
  const everywhere = async (replies) => (await replies).map(({ value }) => value);
  const stops = [old, current].map((shelf) => load({ run: (n) => shelf.add(`${n % 100}`, DUNE) }, 2));

  await replaceOldest(2);
  await replaceOldest(2, 'SIGKILL');
  await t.throwsAsync(current.dust(), { instanceOf: BAD_OPERATION });
  await current.add('during', DUNE);
  t.deepEqual(await everywhere(current.$collect(ALL).at('during')), Array(3).fill({ title: 'Dune', author: '' }));

  await replaceOldest(2);
  await current.add('after', DUNE);
  t.deepEqual(await everywhere(current.$collect(ALL).at('after')), [DUNE, DUNE, DUNE]);
  t.deepEqual(await everywhere(current.$collect(ALL).dust()), [1, 1, 1]);
  const refused = await project.objectgroup(...words(3)).ended;
  t.is(refused.code, 1);
  t.regex(refused.stderr, /field title of Book is int32 in one and string in the other/);

  for (let left = 3; left > 0; left--) await replaceOldest(1);
  const acknowledged = (await Promise.all(stops.map((stop) => stop()))).flat();
  t.deepEqual(await everywhere(old.$collect(ALL).count()), Array(3).fill(acknowledged.length + 2));
  t.deepEqual(await old.at('after'), { title: 'Dune' });
});
