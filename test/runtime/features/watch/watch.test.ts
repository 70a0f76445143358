import { getEventListeners } from 'node:events';
import test from 'ava';
import { simulate } from '../../../../testing/index.js';
import { Ledger } from '../../../fixtures/gen/ledger.js';
import { follow, upTo } from '../../../support/follow-changes.js';
import { allowing, guarded, ledger } from '../../security/tls-world.js';

async function watched(cluster, count, policy = {}) {
  const members = [];
  while (members.length < count) members.push(await cluster.serve('books', ledger(), policy));
  const subscriber = cluster.caller();
  return { members, subscriber, books: await subscriber.naming.resolve('books', Ledger) };
}

for (const policy of [{}, { replication: 'coordinator-cohort' }, { stack: 'causal' }]) {
  test(`a subscriber gets the current view, then each one, while its member dies: ${JSON.stringify(policy)}`, (t) =>
    simulate(async (cluster) => {
      const { members, books } = await watched(cluster, 3, policy);
      const seen = follow(books.$watch());
      await cluster.sleep(100);
      t.deepEqual(seen.changes, [{ view: { id: 3, members: members[0].view.members }, state: null }]);
      for (const member of members) {
        member.crash();
        await cluster.serve('books', ledger(), { memberName: 'heir' });
      }
      await cluster.settle();
      t.deepEqual(seen.viewIds, upTo(3, 9));
      t.deepEqual(
        seen.changes.at(-1).view.members.map(({ name }) => name),
        ['heir', 'heir', 'heir'],
      );
      t.is(seen.ending, undefined);
    }));
}

test('a subscriber that slept while every member was replaced misses nothing', (t) =>
  simulate(async (cluster) => {
    const { members, subscriber, books } = await watched(cluster, 2);
    const seen = follow(books.$watch({ timeoutMs: 2000 }));
    await cluster.sleep(100);
    subscriber.pause();
    for (const member of members) {
      await cluster.serve('books', ledger());
      member.crash();
      await cluster.settle();
    }
    subscriber.resume();
    await cluster.settle();
    t.deepEqual([seen.viewIds, seen.ending], [upTo(2, 6), undefined]);
  }));

test('with services a subscriber gets each approved change, and nothing that was rejected', (t) =>
  simulate(async (cluster) => {
    const { members, subscriber, books } = await watched(cluster, 2, { services: { voteOn: ['state'] } });
    const { services } = members[1].membership;
    members[1].servant.$vote = ({ state }) => (state === 'bad' ? 'reject' : 'approve');
    await services.setState('first');
    const seen = follow(books.$watch());
    await cluster.sleep(100);
    subscriber.pause();
    members[0].crash();
    for (const state of ['bad', { level: 2 }]) await services.setState(state);
    const heir = await cluster.serve('books', ledger());
    members[1].crash();
    await heir.membership.services.setState('last');
    subscriber.resume();
    await cluster.settle();
    t.deepEqual(
      seen.changes.map(({ view, state }) => [view.members.length, state]),
      [
        [2, 'first'],
        [1, 'first'],
        [1, { level: 2 }],
        [2, { level: 2 }],
        [1, { level: 2 }],
        [1, 'last'],
      ],
    );
  }));

test('a subscriber that leaves too much unread gets that, and is then told so', (t) =>
  simulate(async (cluster) => {
    const { members, books } = await watched(cluster, 1, { services: true });
    const changes = books.$watch();
    await changes.next();
    for (let turn = 0; turn < 300; turn++)
      await members[0].membership.services.setState([turn, new Uint8Array(60_000)]);
    t.is(await books.append('x'), 1);
    const seen = follow(changes);
    t.regex((await seen.ended).message, /had left 279 changes of group "books" unread/);
    t.deepEqual(
      seen.changes.map(({ state }) => state[0]),
      upTo(0, 278),
    );
  }));

test('a group can be watched while it is not active', (t) =>
  simulate(async (cluster) => {
    const { members, books } = await watched(cluster, 1, { activity: { atLeast: 2 } });
    const seen = follow(books.$watch({ timeoutMs: 1000 }));
    await cluster.sleep(2000);
    await cluster.serve('books', ledger());
    members[0].crash();
    await cluster.sleep(5000);
    t.deepEqual([seen.changes.map(({ view }) => view.members.length), seen.ending], [[1, 2, 1], undefined]);
  }));

test('a subscriber whose member starts a partition of its own is told that the histories differ', (t) =>
  simulate(async (cluster) => {
    const serve = () => cluster.serve('books', Object.assign(ledger(), { $merge() {} }), { activity: 'partitionable' });
    const [member] = [await serve(), await serve(), await serve()];
    const subscriber = cluster.caller();
    const seen = follow((await subscriber.naming.resolve('books')).$watch());
    await cluster.sleep(100);
    cluster.partition(member, subscriber);
    t.regex((await seen.ended).message, /continued from a different history/);
    t.deepEqual(
      seen.changes.map(({ view }) => view.members.length),
      [3],
    );
  }));

test('a subscriber follows a durable group through the death of all its members', (t) =>
  simulate(async (cluster) => {
    const start = (dataDir) => cluster.serve('books', ledger(), { dataDir });
    const members = [await start('a'), await start('b')];
    const seen = follow((await cluster.caller().naming.resolve('books')).$watch());
    await cluster.sleep(100);
    for (const member of members) member.crash();
    await cluster.sleep(5000);
    const [back] = await Promise.all([start('a'), start('b')]);
    await cluster.settle();
    t.deepEqual([seen.changes.map(({ view }) => view.members.length), seen.ending], [[2, 1, 2], undefined]);
    t.is(seen.viewIds.at(-1), back.view.id);
  }));

test('a subscriber that is further behind than the members remember is told so', (t) =>
  simulate(async (cluster) => {
    const { members, subscriber, books } = await watched(cluster, 1);
    const seen = follow(books.$watch({ timeoutMs: 600_000 }));
    await cluster.sleep(100);
    subscriber.pause();
    const heir = await cluster.serve('books', ledger());
    await members[0].orb.shutdown();
    for (let turn = 0; turn < 128; turn++) await (await heir.boa.join(heir.membership.group, ledger())).leave();
    subscriber.resume();
    t.regex((await seen.ended).message, /has missed changes of group "books" that its members no longer keep/);
    t.deepEqual([seen.ending.name, seen.viewIds], ['NO_RESOURCES', [1, 2]]);
  }));

test('a subscriber is told when the group stops, and when it has begun again unseen', (t) =>
  simulate(async (cluster) => {
    const { members, subscriber, books } = await watched(cluster, 1);
    const [asleep, awake] = [books, await cluster.caller().naming.resolve('books')].map((each) =>
      follow(each.$watch()),
    );
    await cluster.sleep(100);
    subscriber.pause();
    members[0].crash();
    t.like(await awake.ended, { name: 'TRANSIENT' });
    t.regex(awake.ending.message, /is not running/);
    await cluster.serve('books', ledger());
    subscriber.resume();
    t.regex((await asleep.ended).message, /was restarted/);
    t.deepEqual(asleep.viewIds, [1]);
  }));

test('a subscriber that is cut off for longer than its deadline is told so', (t) =>
  simulate(async (cluster) => {
    const { subscriber, books } = await watched(cluster, 2);
    const seen = follow(books.$with({ timeoutMs: 3000 }).$watch());
    await cluster.sleep(10_000);
    t.is(seen.ending, undefined);
    cluster.partition(subscriber);
    t.regex((await seen.ended).message, /no member of group "books" could be watched for 3000 ms/);
  }));

test('a subscription ends on destroy, shutdown, its signal and return, and its reader holds back no call', (t) =>
  simulate(async (cluster) => {
    const { members, books } = await watched(cluster, 2);
    const other = cluster.caller();
    const stop = new AbortController();
    const unread = books.$watch();
    await unread.next();
    const waiting = books.$watch();
    await waiting.next();
    const pending = waiting.next();
    const destroyed = follow(books.$watch());
    const aborted = follow(books.$watch({ signal: stop.signal }));
    const shut = follow((await other.naming.resolve('books')).$watch());
    await cluster.sleep(100);
    stop.abort();
    await Promise.all([waiting.return(), other.orb.shutdown()]);
    t.deepEqual([await aborted.ended, await shut.ended, (await pending).done], ['done', 'done', true]);
    t.deepEqual(getEventListeners(stop.signal, 'abort'), []);

    await members[1].leave();
    t.is(await books.append('x'), 1);
    await members[0].boa.destroy_group(members[0].membership.group);
    t.deepEqual([await destroyed.ended, destroyed.viewIds], ['done', [2, 3]]);
    t.deepEqual([(await unread.next()).value.view.id, (await unread.next()).done], [3, true]);
    await t.throwsAsync(books.$watch().next(), { name: 'OBJECT_NOT_EXIST' });
    t.throws(() => books.$watch({ from: 1 }), { name: 'BAD_PARAM', message: /unknown watch option "from"/ });
    t.throws(() => books.$watch({ signal: true }), { name: 'BAD_PARAM', message: /signal must be an AbortSignal/ });
  }));

test('a subscriber that has broken out of its loop sends nothing more, and is sent nothing', (t) =>
  guarded(undefined, async ({ world, scheduler, member, client, resolve }) => {
    await member('one', 'books');
    const subscriber = client('eye');
    const books = await resolve(subscriber, 'books');
    // This keeps open the link that the subscription shares.
    await books.size();
    for await (const { view } of books.$watch()) if (view.id === 1) break;
    await scheduler.sleep(1000);
    const kinds = [];
    world.network.onPacket = (from, to) =>
      [from, to].includes(subscriber.address) && kinds.push(to === subscriber.address ? 'in' : 'out');
    await member('two', 'books');
    await scheduler.sleep(2000);
    // The one is the view that any caller is told of.
    t.deepEqual(kinds, ['in']);
  }));

test('watching needs the right to watch, and no other', (t) =>
  guarded(
    allowing('eye resolve books', 'eye watch books', 'clerk resolve books', 'clerk call books'),
    async (scenario) => {
      await scenario.member('root', 'books');
      const first = async (name) => (await scenario.resolve(scenario.client(name), 'books')).$watch().next();
      t.is((await first('eye')).value.view.id, 1);
      await t.throwsAsync(first('clerk'), { name: 'NO_PERMISSION', message: /"clerk" may not watch "books"/ });
    },
  ));

test('the processes that attend a name can be watched', (t) =>
  simulate(async (cluster) => {
    const processes = [cluster.caller(), cluster.caller(), cluster.caller()];
    await processes[0].naming.attend('hosts', { memberName: 'p0' });
    const seen = follow((await cluster.caller().naming.resolve('hosts')).$watch());
    await cluster.sleep(100);
    for (const index of [1, 2]) await processes[index].naming.attend('hosts', { memberName: `p${index}` });
    processes[0].crash();
    await cluster.sleep(5000);
    await processes[2].orb.shutdown();
    await cluster.sleep(100);
    t.deepEqual(
      seen.changes.map(({ view }) => view.members.map(({ name }) => name).join()),
      ['p0', 'p0,p1', 'p0,p1,p2', 'p1,p2', 'p1'],
    );
    await t.throwsAsync(processes[1].naming.attend('hosts', { dataDir: 'x' }), { message: /unknown attend option/ });
  }));

test('a member that finishes view_change while it is cut off has the view that its subscribers were told of', (t) =>
  simulate(async (cluster) => {
    const { members, books } = await watched(cluster, 2);
    const seen = follow(books.$watch());
    members[1].servant.view_change = () => cluster.sleep(4000);
    const others = [members[0], await cluster.serve('books', ledger())];
    await cluster.sleep(100);
    for (const member of others) member.pause();
    await cluster.sleep(5000);
    t.deepEqual([seen.viewIds, members[1].view.id], [[2, 3], 3]);
    for (const member of others) member.resume();
    // The group now installs view 4, and the servant spends 4 s on that one too.
    await cluster.sleep(1000);
    t.deepEqual([seen.viewIds, members[1].view.id], [[2, 3, 4], 3]);
  }));
