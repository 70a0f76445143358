import test from 'ava';
import { ALL } from '../../../index.js';
import { until, upTo, withProbes } from '../../support/probe-group.js';

const never = () => new Promise(() => {});

test('a message reaches the ranks that it names, in order, and no others', (t) =>
  withProbes(4, async ({ cluster, members }) => {
    const inboxes = members.map(() => []);
    members.forEach(({ servant }, rank) => (servant.$receive = (n, { address }) => inboxes[rank].push([n, address])));
    const { membership, address } = members[1];
    await Promise.all([membership.send([3, 1, 3], 'a'), membership.send([], 'b'), membership.send([3, 0], null)]);
    await cluster.settle();
    const from = (...messages) => messages.map((message) => [message, address]);
    t.deepEqual(inboxes, [from(null), from('a'), [], from('a', null)]);
  }));

test('members that are all inside one call can send to each other', (t) =>
  withProbes(2, async ({ cluster, members, probe }) => {
    const got = [];
    for (const [rank, { servant, membership }] of members.entries()) {
      servant.$receive = (message) => got.push(message);
      servant.run = () => membership.send([1 - rank], rank).then(() => rank);
    }
    t.deepEqual(
      (await probe.$collect(ALL).run(1)).map(({ value }) => value),
      [0, 1],
    );
    await until(cluster, () => got.length === 2);
  }));

test('view_change can send to a rank of its own view', (t) =>
  withProbes(2, async ({ cluster, members: [oldest, sender], add }) => {
    const got = [];
    oldest.servant.$receive = (message) => got.push([message, oldest.servant.views.at(-1).id]);
    sender.servant.view_change = ({ id }) => sender.membership.send([0], id);
    await add();
    await until(cluster, () => got.length > 0);
    t.deepEqual(got, [[3, 3]]);
  }));

test('a message that cannot be delivered says why', (t) =>
  withProbes(3, async ({ members }) => {
    const [{ membership }, deaf, stuck] = members;
    const refused = (ranks, value, name, message) => t.throwsAsync(membership.send(ranks, value), { name, message });
    for (const ranks of [[3], [-1], [0.5], 1, ['0']]) await refused(ranks, 1, 'BAD_PARAM', /from 0 to 2/);
    await refused([0], Symbol(), 'BAD_PARAM', /value/);
    await refused([0], new Uint8Array(17 << 20), 'BAD_PARAM', /the limit is/);
    await refused([1], 1, 'BAD_OPERATION', /no method \$receive/);

    stuck.servant.$receive = never;
    const large = new Uint8Array(15 << 20);
    for (let count = 0; count < 6; count++) await membership.send([2], large);
    await refused([2], 1, 'NO_RESOURCES', /too far behind/);

    deaf.crash();
    await refused([1], 1, 'TRANSIENT', /the view of group "\w+" changed/);
    await membership.leave();
    await refused([0], 1, 'TRANSIENT', /out of its group/);
  }));

test('stability shows which member is behind', (t) =>
  withProbes(3, async ({ cluster, members, probe }) => {
    await probe.$with({ style: ALL }).run(0);
    members[2].servant.run = never;
    for (const input of upTo(3)) await probe.run(input);
    await cluster.sleep(100);
    const progress = await members[1].membership.stability();
    const end = progress[0].held;
    t.deepEqual(
      progress.map(({ member, rank, held, stable, ran }) => [member.address, rank, held, stable, ran]),
      members.map(({ address }, rank) => [address, rank, end, end, rank === 2 ? end - 3 : end]),
    );
  }));

test('a join needs a clear yes in time, and the joiner gets the reason for a no', (t) =>
  withProbes(2, async ({ cluster, members, add, probe }) => {
    const judge = members[1].servant;
    judge.get_state = () => t.fail('the state went to a joiner that was denied');
    for (const [$admit, message] of [
      [({ address }) => `${address} is not on the list`, /denied it: test-host:\d+ is not on the list$/],
      [() => Promise.resolve(false), /denied it$/],
      [() => undefined, /must return true, false or a reason/],
      [() => Promise.reject(new Error('no database')), /\$admit threw: no database/],
      [never, /did not decide in 10000 ms/],
    ]) {
      judge.$admit = $admit;
      const joining = t.throwsAsync(add(), { name: 'INITIALIZE', message });
      await cluster.sleep(100);
      await probe.$with({ style: ALL, timeoutMs: 500 }).run(1);
      await joining;
    }
    t.is(members[0].view.id, 2);
    delete judge.get_state;
    judge.$admit = () => cluster.sleep(3000).then(() => true);
    t.is((await add()).servant.log.length, 5);
  }));
