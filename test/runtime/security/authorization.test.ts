import test from 'ava';
import { ALL, NO_PERMISSION, OBJECT_NOT_EXIST } from '../../../index.js';
import { namingReference } from '../../../naming/naming-services.js';
import { GroupTarget } from '../../../orb/client/group-target.js';
import { TypedOperation } from '../../../orb/marshal/typed-operation.js';
import { formatReference } from '../../../orb/object/reference-string.js';
import { DIGEST } from '../../../orb/protocol/system-operations.js';
import { FORBIDDEN, needOfRequest } from '../../../runtime/security/permissions.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { allowing, guarded, ledger, NAMING } from './tls-world.js';

async function refused(t, promise, message) {
  const { completed } = await t.throwsAsync(promise, { instanceOf: NO_PERMISSION, message });
  t.is(completed, 'no');
}
const handed = (process, group) => Ledger.narrow(process.orb.string_to_object(process.orb.object_to_string(group)));

test("by default a member's certificate may do everything, and others only resolve and call", (t) =>
  guarded(undefined, async ({ client, server, member, resolve }) => {
    await member('one', 'books');
    await member('two', 'books');
    for (const caller of [client('alice'), client(undefined)]) {
      const books = await resolve(caller, 'books');
      t.is(await books.append('x'), await books.size());
      await refused(t, caller.boa.join(books, ledger()), /may not join "books" \(joining takes a server certificate/);
      await refused(t, caller.boa.destroy_group(books), /may not destroy "books"/);
      await refused(t, caller.naming.rebind('books', books), /may not rebind "books"/);
      await refused(t, caller.naming.unbind('books'), /may not rebind "books"/);
      await refused(t, caller.naming.bind_new_context('shelf'), /may not rebind "shelf"/);
      await refused(t, caller.naming.serve('other', ledger()), /may not join/);
    }
    const operator = server('operator');
    const books = await resolve(operator, 'books');
    await operator.naming.rebind('alias', books);
    await operator.boa.destroy_group(books);
    await t.throwsAsync(books.size(), { instanceOf: OBJECT_NOT_EXIST });
  }));

test('refused calls fail alone, among allowed ones of the same batch and session, and are logged once', (t) =>
  guarded(
    allowing('alice resolve books', 'alice call books append', 'alice call books size'),
    async ({ client, member, resolve, warnings }) => {
      const members = [await member('root', 'books'), await member('root', 'books')];
      const books = await resolve(client('alice'), 'books');
      await refused(t, books.items(), '"alice" may not call "items" on "books"');
      await refused(t, books.$with({ local: true }).items(), /"items"/);
      await refused(t, books.$collect(ALL).items(), /"items"/);
      const calls = [books.append('a'), books.post('no'), books.appendSlowly('no'), books.items(), books.append('b')];
      const outcomes = await Promise.all(calls.map((call) => call.catch(({ name }) => name)));
      t.deepEqual(outcomes, [1, 'NO_PERMISSION', 'NO_PERMISSION', 'NO_PERMISSION', 2]);
      t.is(await books.$with({ style: ALL }).append('c'), 3);
      for (const { servant } of members) t.deepEqual(servant.entries, ['a', 'b', 'c']);
      t.is(warnings.filter((line) => line === 'authorize.refused: "alice" may not call "post" on "books"').length, 1);
    },
  ));

test('a caller with no right in a group can neither resolve it nor read its interface, and hears so at once', (t) =>
  guarded(allowing(), async ({ client, member, resolve, scheduler }) => {
    const { membership } = await member('root', 'books');
    const bob = client('bob');
    const start = scheduler.now;
    await refused(t, resolve(bob, 'books'), /"bob" may not resolve/);
    await refused(t, bob.naming.list(), /"bob" may not resolve "\/"/);
    const books = handed(bob, membership.group);
    await refused(t, books.append('x'), /"bob" may not use "books"/);
    await refused(t, GroupTarget.of(books).client.describe(5000), /may not use/);
    t.true(scheduler.now - start < 200);
  }));

test('a call that ran gets its reply when its retry reaches a member that refuses it', async (t) => {
  const outcomes = new Set();
  for (let steps = 0; steps < 40; steps += 2) {
    await guarded(undefined, async ({ client, member, resolve, scheduler }) => {
      const lenient = await member('root', 'books');
      const strict = await member('root', 'books', {
        authorize: allowing('alice call books post', 'alice call books items'),
      });
      const books = await resolve(client('alice'), 'books');
      await books.post('first');
      const call = books.append('x').catch(({ name, completed }) => `${name} ${completed}`);
      const crashAt = scheduler.steps + steps;
      await scheduler.until(() => scheduler.steps >= crashAt);
      const unanswered = (await Promise.race([call, 'pending'])) === 'pending';
      lenient.crash();
      const outcome = await call;
      await books.post('last');
      await books.items();
      t.deepEqual(strict.servant.entries, outcome === 2 ? ['first', 'x', 'last'] : ['first', 'last']);
      if (unanswered) outcomes.add(outcome);
    });
  }
  t.deepEqual(outcomes, new Set(['NO_PERMISSION no', 2]));
});

test('the right to join is enough to serve, and gives no other right and no other group', (t) =>
  guarded(allowing('app join shop/books'), async ({ server, member, resolve }) => {
    const racers = await Promise.all([1, 2, 3].map(() => member('app', 'shop/books')));
    t.is(Math.max(...racers.map(({ membership }) => membership.view.members.length)), 3);
    const { membership } = await member('root', 'vault');
    const app = server('app');
    const books = await resolve(app, 'shop/books');
    await refused(t, books.append('x'), /may not call/);
    await refused(t, app.boa.destroy_group(books), /may not destroy/);
    await refused(t, app.naming.unbind('shop/books'), /may not rebind/);
    await refused(t, app.naming.serve('vault', ledger()), /"vault"/);
    await refused(t, app.boa.join(handed(app, membership.group), ledger()), /"vault"/);
    await refused(t, server('app', { naming: [] }).hostNaming([NAMING]), /"app" may not join "\/"/);
    await server('root', { naming: [] }).hostNaming([NAMING]);

    for (const racer of racers) racer.crash();
    t.is((await member('app', 'shop/books')).membership.view.members.length, 1);
  }));

test('destroy and rebind are rights of their own', (t) =>
  guarded(allowing('reaper destroy books', 'clerk rebind books', 'clerk rebind alias'), async ({ client, member }) => {
    const { membership } = await member('root', 'books');
    const [reaper, clerk] = [client('reaper'), client('clerk')];
    await refused(t, clerk.boa.destroy_group(handed(clerk, membership.group)), /"clerk" may not/);
    await refused(t, reaper.naming.bind('alias', membership.group), /"reaper" may not rebind/);
    await clerk.naming.bind('alias', membership.group);
    await clerk.naming.unbind('alias');
    await reaper.boa.destroy_group(handed(reaper, membership.group));
    await membership.ended;
  }));

test("a group's record is not open to one who has rights under another name", (t) =>
  guarded(allowing('app join mine', 'app rebind mine', 'app destroy mine'), async ({ server, member, resolve }) => {
    const vault = await member('root', 'vault');
    const { group } = vault.membership;
    const { groupId } = GroupTarget.of(group);
    const app = server('app');
    const orbCore = { reference: (profile) => app.orb.string_to_object(formatReference(profile)) };
    const service = namingReference(orbCore, [NAMING]);
    const holder = { address: app.address, process: 'p', durable: false };
    await refused(t, service.publish(groupId, 99n, [holder]), /may not join "vault"/);
    await refused(t, service.enlist(groupId, 99n, app.address), /may not join "vault"/);
    await refused(t, service.claim(groupId, (await service.locate(groupId)).version, holder), /may not join "vault"/);
    await refused(t, service.retire(groupId), /may not destroy "vault"/);
    await refused(t, app.naming.bind('mine', group), /may not rebind or join "vault"/);
    await refused(t, app.naming.rebind('mine', group), /may not rebind or join "vault"/);

    vault.crash();
    await refused(t, app.boa.destroy_group(handed(app, group)), /may not destroy "vault"/);
    await member('root', 'vault');
    t.is(GroupTarget.of(await resolve(server('root'), 'vault')).groupId, groupId);
  }));

test('a group with no naming service is bootstrapped and destroyed only by those who may', (t) =>
  guarded(allowing('app join ?'), async ({ server }) => {
    const [creator, app, other] = ['root', 'app', 'other'].map((name) => server(name, { naming: [] }));
    const group = await creator.boa.create_group(Ledger);
    await refused(t, other.boa.join(group, ledger()), /"other" may not join a group that has no name/);
    await refused(t, app.boa.destroy_group(group), /"app" may not destroy/);
    t.is((await app.boa.join(group, ledger())).view.rank, 0);
  }));

test('status and digests need the right to inspect', (t) =>
  guarded(allowing('medic inspect books', 'alice call books'), async ({ client, member }) => {
    const { address, membership } = await member('root', 'books');
    const [medic, alice] = [client('medic'), client('alice')];
    const status = (process) =>
      process.inspector.status(handed(process, membership.group), { timeoutMs: 1000, windowMs: 1 });
    const signature = { parameters: [], returns: undefined, raises: [] };
    const digest = new TypedOperation({ method: DIGEST, readonly: false, oneway: false, signature });
    const verify = (process) => GroupTarget.of(handed(process, membership.group)).invoke(digest, [], {}, false);
    await medic.inspector.find('books', address, 1000);
    t.is((await status(medic)).health, 'healthy');
    await verify(medic);
    await refused(t, alice.inspector.find('books', address, 1000), /"alice" may not inspect "books"/);
    await refused(t, verify(alice), /may not inspect/);
    await refused(t, status(alice), /"alice" may not inspect "books"/);
  }));

test('rescue is a right of its own, which a member lacks', (t) =>
  guarded(allowing('medic rescue books', 'app join books'), async ({ client, server, member, scheduler }) => {
    const [lost, left] = [await member('root', 'books'), await member('root', 'books')];
    lost.pause();
    await scheduler.until(() => !left.adapter.hosted[0].serving);
    const plan = (process) => process.operator.planRescue(handed(process, left.membership.group), 'books');
    await refused(t, plan(client('bob')), /"bob" may not rescue or join or expel "books"/);
    await refused(t, (await plan(server('app'))).carryOut(), /"app" may not rescue "books"/);
    await (await plan(client('medic'))).carryOut();
    t.true(left.adapter.hosted[0].serving);
  }));

test('expelling from outside is a right of its own', (t) =>
  guarded(allowing('warden expel books', 'bob inspect books'), async ({ client, server }) => {
    const serve = () => server('root').naming.serve('books', ledger(), { services: true });
    const [{ group }, second] = [await serve(), await serve()];
    const expel = (process) =>
      process.operator.expel(handed(process, group), { member: '1', reason: '', unvoted: false, timeoutMs: 5000 });
    await refused(t, expel(client('bob')), /"bob" may not expel "books"/);
    t.false(second.expelled);
    await expel(client('warden'));
    await second.ended;
    t.true(second.expelled);
  }));

test('the right to expel is enough to unregister a member of a group that is not active', (t) =>
  guarded(allowing('warden expel books', 'bob inspect books'), async ({ client, server, scheduler }) => {
    const options = { sticky: true, activity: { atLeast: 2 } };
    const { group } = await server('root').naming.serve('books', ledger(), options);
    const second = server('root');
    await second.naming.serve('books', ledger());
    second.crash();
    await scheduler.sleep(1000);
    const unregister = (process) => process.operator.unregister(handed(process, group), second.address);
    await refused(t, unregister(client('bob')), /"bob" may not .*expel "books"/);
    await t.notThrowsAsync(unregister(client('warden')));
  }));

test('two members of one process hear each other', (t) =>
  guarded(undefined, async ({ member }) => {
    const { naming } = await member('root', 'books');
    t.is((await naming.serve('books', ledger())).view.members.length, 2);
  }));

test('a joiner that one member refuses stays out, though its sponsor would have it', (t) =>
  guarded(undefined, async ({ member }) => {
    await member('root', 'books', { authorize: allowing() });
    await member('root', 'books');
    await refused(t, member('app', 'books'), /"app" may not/);
  }));

for (const [what, answer, warning] of [
  ['throws', () => JSON.parse('{'), /^authorize.threw/],
  ['returns a promise', () => Promise.reject(new Error('late')), /^authorize.returned-promise/],
  ['returns anything but true', () => 'yes', /^authorize.refused/],
]) {
  test(`a hook that ${what} refuses`, (t) =>
    guarded(
      ({ operation }) => operation !== 'append' || answer(),
      async ({ client, member, resolve, warnings }) => {
        await member('root', 'books');
        const books = await resolve(client('alice'), 'books');
        await refused(t, books.append('x'), /may not call/);
        t.regex(warnings[0], warning);
        t.is(await books.size(), 0);
      },
    ));
}

test('a request kind or a built-in operation that has no rule is refused to everyone', (t) =>
  guarded(
    () => true,
    async ({ server, member, resolve }) => {
      t.is(needOfRequest({ kind: 'novel' }, { name: 'books' }), FORBIDDEN);
      await member('root', 'books');
      const target = GroupTarget.of(await resolve(server('root'), 'books'));
      const signature = { parameters: [], returns: undefined, raises: [] };
      const novel = new TypedOperation({ method: '$novel', readonly: false, oneway: false, signature });
      await refused(t, target.invoke(novel, [], {}, false), /knows no rule/);
    },
  ));

test("a servant's refused call to another group fails alike on every replica", (t) =>
  guarded(allowing('app join books', 'app call vault size'), async ({ server, member, resolve }) => {
    const members = [await member('app', 'books'), await member('app', 'books')];
    const vault = await member('root', 'vault');
    const books = await resolve(server('root'), 'books');
    await books.$with({ style: ALL }).forward('x', Ledger.narrow(vault.membership.group));
    t.deepEqual(
      [...members, vault].map(({ servant }) => servant.entries),
      [['x'], ['x'], []],
    );
  }));
