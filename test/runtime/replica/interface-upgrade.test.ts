import test from 'ava';
import { generateSchemas } from '../../../codegen/index.js';
import { ALL, BAD_OPERATION, INITIALIZE } from '../../../index.js';
import { interfaceFromSchema } from '../../../orb/marshal/schema.js';
import { simulate } from '../../../testing/index.js';
import { compiled } from '../../codegen/workspace.js';
import { load, until } from '../../support/probe-group.js';
import * as $ from '../../../generated.js';

const [OLD, NEW, BROKEN] = [1, 2, 3].map((version) => {
  const [schema] = compiled(['test/runtime/shelf.idl'], { defines: [`VERSION=${version}`] }).flatMap(generateSchemas);
  return interfaceFromSchema(schema);
});
const DUNE = { title: 'Dune', author: 'Herbert' };

class Shelf extends $.StatefulServant {
  constructor(type) {
    super();
    this.$interface = type;
    for (const field of type.state) this[field.property] = $.defaultValue(field.type);
  }

  add(place, book) {
    const [Duplicate] = this.$interface.operations.get('add').signature.raises;
    if (this.books.has(place)) throw new Duplicate({ book: this.books.get(place) });
    this.books.set(place, book);
    this.adds++;
  }

  at(place) {
    return this.books.get(place);
  }

  count() {
    return this.adds;
  }

  dust() {
    return ++this.dustings;
  }

  dusted() {
    return this.dustings;
  }
}

function withShelves(types, body, seed = 1) {
  const run = async (cluster) => {
    const serve = (type) => cluster.serve('shelf', new Shelf(type));
    const call = (type) => cluster.caller().naming.resolve('shelf', type);
    const members = [];
    for (const type of types) members.push(await serve(type));
    return body({ cluster, members, serve, call });
  };
  return simulate(run, { seed });
}

/** Adds a book for each number. */
const adder = (shelf) => ({ run: (n) => shelf.add(`${n}`, { title: `t${n}`, author: 'a' }) });

test('an old caller works with new members, which see the new field at its default', (t) =>
  withShelves([NEW, NEW], async ({ members, call }) => {
    const [old, current] = [await call(OLD), await call(NEW)];
    await old.add('a', { title: 'Emma' });
    await current.$with({ style: ALL }).add('b', DUNE);
    t.deepEqual(members[1].servant.at('a'), { title: 'Emma', author: '' });
    t.deepEqual(await old.at('b'), { title: 'Dune' });
    t.deepEqual((await t.throwsAsync(old.add('b', { title: '' }), { name: 'Duplicate' })).book, { title: 'Dune' });
  }));

test('a new caller works with old members, and gets the new field at its default', (t) =>
  withShelves([OLD, OLD], async ({ call }) => {
    const shelf = await call(NEW);
    await shelf.add('a', DUNE);
    t.deepEqual(await shelf.at('a'), { title: 'Dune', author: '' });
    await t.throwsAsync(shelf.dust(), { instanceOf: BAD_OPERATION, message: /no operation "dust"/ });
  }));

for (const [where, types] of Object.entries({ oldest: [OLD, NEW, NEW], youngest: [NEW, NEW, OLD] })) {
  test(`a new operation is refused as a whole until the ${where} member, which lacks it, has gone`, (t) =>
    withShelves(types, async ({ cluster, members, call }) => {
      const shelf = await call(NEW);
      const old = members[types.indexOf(OLD)];
      for (const attempt of [() => shelf.dust(), () => shelf.$collect(ALL).dust(), () => shelf.dusted()]) {
        const error = await t.throwsAsync(attempt, { instanceOf: BAD_OPERATION });
        t.is(error.completed, 'no');
        t.true(error.message.startsWith(`the member at ${old.address} has no operation "dust`));
      }
      await old.leave();
      await cluster.settle();
      t.is(await shelf.dust(), 1);
      await cluster.assertEqualStates('shelf');
    }));
}

test('a new field reaches no member while an old one is in the view, so the replicas stay equal', (t) =>
  withShelves([NEW, OLD], async ({ cluster, members, serve, call }) => {
    const shelf = await call(NEW);
    await shelf.add('during', DUNE);
    // Its donor is the old member, which could not have passed the field on.
    await serve(NEW);
    await members[1].leave();
    await shelf.add('after', DUNE);
    await cluster.assertEqualStates('shelf');
    t.deepEqual([await shelf.at('during'), await shelf.at('after')], [{ title: 'Dune', author: '' }, DUNE]);
  }));

for (const [direction, from, to] of [
  ['upgraded', OLD, NEW],
  ['rolled back', NEW, OLD],
]) {
  for (const seed of [1, 2]) {
    test(`a group is ${direction} one member at a time under load, and runs each call once (seed ${seed})`, (t) =>
      withShelves(
        [from, from, from],
        async ({ cluster, members, serve, call }) => {
          const [old, current] = [await call(OLD), await call(NEW)];
          const stops = [load({ run: (n) => old.add(`old ${n}`, { title: 't' }) }, 2), load(adder(current), 2)];
          for (const [index, member] of members.entries()) {
            if (index === seed) member.crash();
            else await member.leave();
            const { servant } = await serve(to);
            const { adds } = servant;
            await until(cluster, () => servant.adds > adds + 10);
          }
          const acknowledged = (await Promise.all(stops.map((stop) => stop()))).flat();
          await cluster.assertEqualStates('shelf');
          t.is(await old.count(), acknowledged.length);
        },
        seed,
      ));
  }
}

test('an old member can join while a new operation is in use, which is refused from then on', (t) =>
  withShelves([NEW, NEW], async ({ cluster, members, serve, call }) => {
    const shelf = await call(NEW);
    let ran = 0;
    const refused = (error) => t.true(error instanceof BAD_OPERATION);
    const stop = load({ run: () => shelf.dust().then(() => ran++, refused) }, 2);
    await until(cluster, () => ran > 10);
    const old = await serve(OLD);
    await stop();
    await cluster.settle();
    t.is(old.view.members.length, 3);
    t.deepEqual(
      members.map(({ servant }) => servant.dustings),
      [ran, ran],
    );
  }));

test('an incompatible member is refused at join, with the difference named', (t) =>
  withShelves([OLD, NEW], async ({ cluster, members, serve }) => {
    await t.throwsAsync(serve(BROKEN), {
      instanceOf: INITIALIZE,
      message: /field title of Book is int32 in one and string in the other/,
    });
    await cluster.settle();
    t.is(members[0].view.members.length, 2);
  }));

test('an incompatible caller is told the difference, and can still make the calls that agree', (t) =>
  withShelves([OLD, NEW], async ({ call }) => {
    const shelf = await call(BROKEN);
    const expected = {
      instanceOf: BAD_OPERATION,
      message: /field title of Book is int32 in one and string in the other/,
    };
    t.is((await t.throwsAsync(shelf.add('a', { title: 1, author: '' }), expected)).completed, 'no');
    await t.throwsAsync(shelf.at('a'), expected);
    t.is(await shelf.count(), 0);
  }));

test("an incompatible caller's local read is refused too", (t) =>
  withShelves([OLD], async ({ call }) => {
    await (await call(OLD)).add('a', { title: 'Emma' });
    const shelf = await call(BROKEN);
    await t.throwsAsync(shelf.$with({ local: true }).at('a'), { instanceOf: BAD_OPERATION });
  }));
