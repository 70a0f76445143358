import test from 'ava';
import { AlreadyBound, BAD_PARAM, INITIALIZE, InvalidName, NotEmpty, NotFound } from '../../index.js';
import { Counter, Probe } from '../fixtures/gen/probe.js';
import { ScriptedProbe, Tally } from '../fixtures/probe-servant.js';
import { onHost } from '../support/host.js';
import { withProbes } from '../support/probe-group.js';

const scenario = (title, body) =>
  test(title, (t) => withProbes(1, ({ caller, ...rest }) => body(t, { ...caller, ...rest })));

scenario('bind gives a group another name, and refuses one that is taken', async (t, { naming, probe }) => {
  await naming.bind('alias', probe);
  await probe.run(0);
  t.is(await (await naming.resolve('alias', Probe)).peek(0), 1);
  await t.throwsAsync(naming.bind('alias', probe), { instanceOf: AlreadyBound, message: /"alias" is already bound/ });
});

scenario('rebind replaces a group or binds anew, but never replaces a context', async (t, { naming, boa, probe }) => {
  await naming.rebind('x', probe);
  await naming.rebind('x', await boa.create_group(Counter));
  await t.notThrowsAsync(naming.resolve('x', Counter));
  await naming.bind_new_context('folder');
  t.is((await t.throwsAsync(naming.rebind('folder', probe), { instanceOf: NotFound })).why, 'not_object');
});

scenario('unbind takes the name away, and the group serves on', async (t, { cluster, naming, probe }) => {
  await naming.unbind('probe');
  await cluster.settle();
  for (const attempt of [() => naming.resolve('probe'), () => naming.unbind('probe')]) {
    await t.throwsAsync(attempt, { instanceOf: NotFound, message: 'the name "probe" is not bound' });
  }
  t.is(await probe.run(0), 1);
});

scenario('contexts nest, and names are relative to them', async (t, { naming, probe }) => {
  const accounts = await (await naming.bind_new_context('bank')).bind_new_context('accounts');
  await accounts.bind('savings.v2', probe);
  await t.notThrowsAsync(naming.resolve('bank/accounts/savings.v2', Probe));
  await t.notThrowsAsync(naming.context('bank').resolve([{ id: 'accounts' }, { id: 'savings', kind: 'v2' }]));
  await t.throwsAsync(naming.bind_new_context('bank'), { instanceOf: AlreadyBound });
  t.deepEqual(await naming.list(), [
    { name: 'bank', type: 'context' },
    { name: 'probe', type: 'object' },
  ]);
  t.deepEqual(await naming.list('bank/accounts'), [{ name: 'savings.v2', type: 'object' }]);
  t.deepEqual(await accounts.list(), await naming.list('bank/accounts'));
});

scenario('only an empty context can be unbound', async (t, { naming, probe }) => {
  await (await naming.bind_new_context('bank')).bind('x', probe);
  await t.throwsAsync(naming.unbind('bank'), { instanceOf: NotEmpty, message: /"bank" is not empty/ });
  await naming.unbind('bank/x');
  await naming.unbind('bank');
  await t.throwsAsync(naming.list('bank'), { instanceOf: NotFound });
});

scenario('NotFound says why, and what was left of the name', async (t, { naming, probe }) => {
  await naming.bind_new_context('bank');
  for (const [attempt, why, rest, message] of [
    [() => naming.resolve('bank/a/b'), 'missing_node', 'a/b', /"bank\/a" is not bound, so "bank\/a\/b"/],
    [() => naming.bind('none/b', probe), 'missing_node', 'none/b', /"none" is not bound/],
    [() => naming.resolve('probe/x'), 'not_context', 'probe/x', /"probe" is not a context/],
    [() => naming.list('probe'), 'not_context', 'probe', /"probe" is not a context/],
    [() => naming.resolve('bank'), 'not_object', 'bank', /"bank" is a context/],
    [() => naming.serve('bank', new Tally()), 'not_object', 'bank', /"bank" is a context/],
  ]) {
    const error = await t.throwsAsync(attempt, { instanceOf: NotFound, message });
    t.deepEqual([error.why, error.rest_of_name.map(({ id }) => id).join('/')], [why, rest]);
  }
});

scenario('every name that list gives resolves, whatever its characters', async (t, { naming, probe }) => {
  const odd = await naming.bind_new_context('odd');
  const names = [{ id: 'a/b' }, { id: 'a.b' }, { id: 'a', kind: 'b.c' }, { id: 'a\\' }, { id: '', kind: 'k' }];
  for (const component of [...names, { id: '__proto__' }, { id: 'naïve 😀' }]) await odd.bind([component], probe);
  await odd.bind('🎉', probe);
  const listed = await odd.list();
  t.is(listed.length, 8);
  for (const { name } of listed) await t.notThrowsAsync(odd.resolve(name));
});

scenario('a malformed name is an InvalidName', async (t, { naming, probe }) => {
  const deep = new Array(65).fill('a').join('/');
  for (const name of ['', '/a', 'a//b', 'a/', [], 'x'.repeat(2000), deep, '\ud800', 7, undefined, ['a'], [null]]) {
    await t.throwsAsync(naming.bind(name, probe), { instanceOf: InvalidName }, JSON.stringify(name));
  }
});

scenario('a name of another interface is refused to callers and to servants', async (t, { naming }) => {
  const wrong = { instanceOf: BAD_PARAM, message: /probe.*Probe.*Counter/ };
  await t.throwsAsync(naming.resolve('probe', Counter), wrong);
  await t.throwsAsync(naming.serve('probe', new Tally()), wrong);
  await t.throwsAsync(naming.resolve('probe', ScriptedProbe), {
    instanceOf: BAD_PARAM,
    message: /generated interface/,
  });
  await t.throwsAsync(naming.bind('x', 'text'), { instanceOf: BAD_PARAM });
});

scenario("a destroyed group's names are free again", async (t, { naming, boa, probe }) => {
  await naming.bind('alias', probe);
  await boa.destroy_group(probe);
  t.deepEqual(await naming.list(), []);
  await t.notThrowsAsync(naming.serve('probe', new Tally()));
});

test('with no naming service set, naming says how to set one', (t) =>
  onHost(async ({ spawn }) => {
    const unset = { instanceOf: INITIALIZE, message: /OBJECTGROUP_NAMING/ };
    await t.throwsAsync(spawn().naming.resolve('x'), unset);
    await t.throwsAsync(spawn().naming.serve('x', new Tally()), unset);
  }));
