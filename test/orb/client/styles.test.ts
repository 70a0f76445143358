import test from 'ava';
import { ALL, BAD_PARAM, MAJORITY, NO_RESOURCES, ONE, TRANSIENT, UNKNOWN } from '../../../index.js';
import { Refused } from '../../fixtures/gen/probe.js';
import { until, upTo, withProbes } from '../../support/probe-group.js';

const rankOf = (_, servant) => servant.$context.rank;
const ranks = (replies) => replies.map(({ rank }) => rank);

for (const [style, wanted] of [
  [ONE, 1],
  [2, 2],
  [MAJORITY, 3],
  [4, 4],
  [ALL, 5],
]) {
  test(`style ${style} returns once ${wanted} of 5 have run the call, and the others run it too`, (t) =>
    withProbes(1, async ({ cluster, add, probe }) => {
      let finished = 1;
      for (const delay of upTo(4)) await add({ run: () => cluster.sleep(100 * delay).then(() => ++finished) });
      t.is(await probe.$with({ style }).run('x'), 1);
      t.is(finished, wanted);
      await cluster.settle();
      t.is(finished, 5);
    }));

  test(`$collect(${style}) gives ${wanted} of 5 replies, for ordered and readonly calls alike`, (t) =>
    withProbes(
      5,
      async ({ members, probe }) => {
        for (const replies of [await probe.$collect(style).run(0), await probe.$collect(style).peek(0)]) {
          t.is(new Set(ranks(replies)).size, wanted);
          const expected = ranks(replies)
            .sort()
            .map((rank) => ({ member: members[0].view.members[rank], rank, status: 'fulfilled', value: rank }));
          t.deepEqual(replies, expected);
        }
      },
      { run: rankOf, peek: rankOf },
    ));
}

test('the first reply may come from any rank', (t) =>
  withProbes(
    1,
    async ({ add, probe }) => {
      await add({ run: rankOf });
      t.is(await probe.$with({ timeoutMs: 1000 }).run(0), 1);
    },
    { run: () => new Promise(() => undefined) },
  ));

test("$collect gives each member's own result or exception", (t) =>
  withProbes(1, async ({ add, probe }) => {
    await add({ run: () => Promise.reject(new Refused({ why: 'busy', code: 7 })) });
    await add({ run: () => Promise.reject(new RangeError('broken')) });
    const [first, second, third] = await probe.$collect(ALL).run(0);
    t.like(first, { status: 'fulfilled', value: 1 });
    t.like(second, { status: 'rejected', reason: { why: 'busy', code: 7 } });
    t.true(second.reason instanceof Refused);
    t.true(third.reason instanceof UNKNOWN);
  }));

test('$with leaves the reference that it came from as it was, and adds to earlier options', (t) =>
  withProbes(2, async ({ probe }) => {
    await t.throwsAsync(probe.$with({ style: 3 }).$with({ timeoutMs: 500 }).run(0), { instanceOf: NO_RESOURCES });
    t.is(await probe.run(0), 1);
  }));

test('a number above the size of the group is refused, and the call does not run', (t) =>
  withProbes(2, async ({ cluster, probe }) => {
    for (const call of [() => probe.$with({ style: 3 }).run(0), () => probe.$collect(3).peek(0)]) {
      t.is((await t.throwsAsync(call, { instanceOf: NO_RESOURCES, message: /3.*2/ })).completed, 'no');
    }
    t.deepEqual(await cluster.states('probe'), [[], []]);
  }));

test('a number that a death puts out of reach throws, and says that the call ran', (t) =>
  withProbes(2, async ({ cluster, add, probe }) => {
    const stuck = await add({ run: () => new Promise(() => undefined) });
    const refused = t.throwsAsync(probe.$with({ style: 3 }).run(0), { instanceOf: NO_RESOURCES });
    await until(cluster, () => stuck.servant.log.length > 0);
    stuck.crash();
    t.is((await refused).completed, 'yes');
  }));

for (const fate of ['crash', 'pause']) {
  for (const victim of [0, 1, 2]) {
    test(`ALL waits for the survivors when rank ${victim} meets a ${fate} in mid-call`, (t) => {
      const run = (_, { $context }) =>
        $context.view.members.length === 3 && $context.rank === victim ? new Promise(() => undefined) : 'done';
      return withProbes(
        3,
        async ({ cluster, members, probe }) => {
          const call = probe.$collect(ALL).run('x');
          await until(cluster, () => members[victim].servant.log.length > 0);
          members[victim][fate]();
          const survivors = members.filter((_, rank) => rank !== victim);
          t.deepEqual(
            (await call).map(({ member }) => member.address),
            survivors.map(({ address }) => address),
          );
          for (const { servant } of survivors) t.deepEqual(servant.log, ['x']);
        },
        { run },
      );
    });
  }
}

test('each readonly call runs on one member, and the members share them', (t) =>
  withProbes(3, async ({ members, probe }) => {
    const reads = () => members.map(({ servant }) => servant.reads);
    for (const input of upTo(30)) await probe.peek(input);
    t.deepEqual(reads(), [10, 10, 10]);
    await Promise.all(upTo(300).map((input) => probe.peek(input)));
    t.deepEqual(reads(), [110, 110, 110]);
  }));

test('a readonly call sees an acknowledged write even on a member that is slow to run it', (t) =>
  withProbes(1, async ({ cluster, add, probe }) => {
    const slow = await add({ run: () => cluster.sleep(50).then(() => null) });
    const reader = await cluster.caller().naming.resolve('probe', slow.servant.$interface);
    for (const count of upTo(4)) {
      await Promise.all([probe.run(0), probe.run(0)]);
      t.is(await reader.peek(0), 2 * count);
    }
    t.true(slow.servant.reads > 0);
  }));

test('readonly calls go on through the death of any member', (t) =>
  withProbes(3, async ({ members, probe }) => {
    await probe.run(0);
    for (const member of members.slice(0, 2)) {
      const reads = Promise.all(upTo(9).map((input) => probe.peek(input)));
      member.crash();
      t.deepEqual(await reads, new Array(9).fill(1));
    }
  }));

test('a member that is cut off answers only local reads, with what it has', (t) =>
  withProbes(3, async ({ cluster, members, caller, probe }) => {
    await probe.$with({ style: ALL }).run('before');
    cluster.partition(members[2], caller);
    await (await cluster.caller().naming.resolve('probe', members[0].servant.$interface)).run('after');
    await t.throwsAsync(probe.$with({ timeoutMs: 8000 }).peek(0), { instanceOf: TRANSIENT });
    t.is(await probe.$with({ local: true }).peek(0), 1);
  }));

test('calls of every kind run in the order that they were made, awaited or not', (t) =>
  withProbes(3, async ({ cluster, members, probe }) => {
    const styles = [ONE, ALL, MAJORITY, 2];
    const seen = [];
    const writes = [];
    for (const input of upTo(60)) {
      writes.push(input % 5 === 0 ? probe.fire(input) : probe.$with({ style: styles[input % 4] }).run(input));
      seen.push(probe.peek(0));
      if (input % 7 === 0) await cluster.sleep(1);
      if (input === 30) members[0].crash();
    }
    t.deepEqual(await Promise.all(seen), upTo(60));
    await Promise.all(writes);
    await cluster.settle();
    t.deepEqual(await cluster.states('probe'), [upTo(60), upTo(60)]);
  }));

test('a readonly call does not see a write that was made after it', (t) =>
  withProbes(3, async ({ probe }) => {
    for (const count of upTo(12)) t.deepEqual(await Promise.all([probe.peek(0), probe.run(0)]), [count - 1, count]);
  }));

test('a wrong call option is refused at once, by name', (t) =>
  withProbes(1, ({ probe }) => {
    for (const [options, message] of [
      [{ style: 0 }, /style/],
      [{ style: 1.5 }, /style/],
      [{ style: 'most' }, /'most'/],
      [{ timeoutMs: -1 }, /timeoutMs/],
      [{ timeoutMs: Infinity }, /timeoutMs/],
      [{ timeout: 5 }, /"timeout".*timeoutMs/],
      [{ signal: new AbortController() }, /AbortSignal/],
      [{ local: 'no' }, /local/],
      [ALL, /object/],
    ]) {
      t.throws(() => probe.$with(options), { instanceOf: BAD_PARAM, message });
    }
    t.throws(() => probe.$collect(-1), { instanceOf: BAD_PARAM });
  }));
