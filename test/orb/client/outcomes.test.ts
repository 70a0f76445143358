import { getEventListeners } from 'node:events';
import test from 'ava';
import { ALL, BAD_INV_ORDER, BAD_PARAM, CANCELLED, MARSHAL, TIMEOUT, TRANSIENT, UNKNOWN } from '../../../index.js';
import { Probe, Refused } from '../../fixtures/gen/probe.js';
import { load, until, upTo, withProbes } from '../../support/probe-group.js';

const never = () => new Promise(() => undefined);

for (const fate of ['crash', 'leave']) {
  test(`failover is invisible, and runs each call once, as the oldest members ${fate} in turn`, (t) =>
    withProbes(3, async ({ cluster, members, probe }) => {
      const stop = load(probe);
      for (const member of members.slice(0, 2)) {
        await cluster.sleep(30);
        await member[fate]();
        await until(cluster, () => members[2].view.members.every(({ address }) => address !== member.address));
      }
      await cluster.sleep(30);
      const acknowledged = await stop();
      t.deepEqual(members[2].servant.log, acknowledged);
    }));
}

test('a call that ran on members that have all died gets its reply from a newcomer, and does not run again', (t) =>
  withProbes(1, async ({ cluster, members, add, caller, probe }) => {
    await probe.run('first');
    const call = probe.run('second');
    await cluster.sleep(0.001);
    caller.pause();
    await until(cluster, () => members[0].servant.log.length === 2);
    cluster.partition(caller);
    const newcomer = await add();
    members[0].crash();
    cluster.heal();
    caller.resume();
    t.is(await call, 2);
    t.deepEqual(newcomer.servant.log, ['first', 'second']);
  }));

test('a call that outlasts its deadline fails with TIMEOUT, and may have run', (t) =>
  withProbes(
    2,
    async ({ probe }) => {
      const late = await t.throwsAsync(probe.$with({ timeoutMs: 200 }).run(0), { instanceOf: TIMEOUT });
      t.is(
        late.message,
        'run on group "probe" timed out after 200 ms: the call was sent, but its reply has not arrived. ' +
          'If the call needs more time, raise its timeout',
      );
      t.is(late.completed, 'maybe');
    },
    { run: never },
  ));

test('a timeout names the group that was served, or else its interface, and says whether the call was sent', (t) =>
  withProbes(
    1,
    async ({ cluster, members: [member] }) => {
      const served = Probe.narrow(member.membership.group).$with({ timeoutMs: 200 });
      const unnamed = Probe.narrow(cluster.caller().orb.string_to_object(member.orb.object_to_string(served)));
      await t.throwsAsync(served.peek(0), { message: /^peek on group "probe" timed out/ });
      await Promise.all([
        t.throwsAsync(unnamed.$with({ timeoutMs: 400 }).peek(0), { message: /^peek on group Probe .* was sent, but/ }),
        // An ordered call waits for the caller's earlier reads.
        t.throwsAsync(unnamed.$with({ timeoutMs: 200 }).run(0), { message: /still waiting to be sent/ }),
      ]);
    },
    { peek: never },
  ));

test('every call has a deadline', (t) =>
  withProbes(1, ({ probe }) => t.throwsAsync(probe.peek(0), { instanceOf: TIMEOUT, message: /30000 ms/ }), {
    peek: never,
  }));

test('a call that timed out does not hold up the next', (t) =>
  withProbes(2, async ({ cluster, caller, probe }) => {
    await probe.run('first');
    cluster.partition(caller);
    await t.throwsAsync(probe.$with({ timeoutMs: 100 }).run('doubtful'));
    cluster.heal();
    await probe.run('last');
    await cluster.assertEqualStates('probe');
    t.is((await cluster.states('probe'))[0].at(-1), 'last');
  }));

test('a call that reached no member says that it did not run, and never does', (t) =>
  withProbes(2, async ({ cluster, caller, probe }) => {
    cluster.partition(caller);
    const error = await t.throwsAsync(probe.$with({ timeoutMs: 5000 }).run(0), { instanceOf: TRANSIENT });
    t.regex(
      error.message,
      /^run on group "probe" timed out after 5000 ms: no member could serve it \(.*objectgroup status/,
    );
    t.is(error.completed, 'no');
    cluster.heal();
    t.is(await probe.run(0), 1);
  }));

test('a call to a group whose members have all died fails with TRANSIENT, and says where it looked', (t) =>
  withProbes(1, async ({ members: [member], probe }) => {
    member.crash();
    const error = await t.throwsAsync(probe.run(0), { instanceOf: TRANSIENT, message: /is not running/ });
    t.true(error.message.includes(member.address));
    t.is(error.completed, 'no');
  }));

test('a signal that has already fired stops the call from being sent', (t) =>
  withProbes(1, async ({ probe }) => {
    const error = await t.throwsAsync(probe.$with({ signal: AbortSignal.abort('enough') }).run(0), {
      instanceOf: CANCELLED,
    });
    t.like(error, { completed: 'no', cause: 'enough' });
    t.is(await probe.run(0), 1);
  }));

test('a signal that fires in mid-call ends the wait, and only for its own calls', (t) =>
  withProbes(1, async ({ cluster, add, probe }) => {
    const slow = await add({ run: () => cluster.sleep(500).then(() => null) });
    const controller = new AbortController();
    const cancelled = probe.$with({ style: ALL, signal: controller.signal }).run('a');
    const other = probe.$with({ style: ALL }).run('b');
    await until(cluster, () => slow.servant.log.length > 0);
    controller.abort('enough');
    t.like(await t.throwsAsync(cancelled, { instanceOf: CANCELLED }), { completed: 'maybe', cause: 'enough' });
    t.is(await other, 2);
  }));

test('finished calls leave no listener on their signal', (t) =>
  withProbes(1, async ({ probe }) => {
    const { signal } = new AbortController();
    await Promise.all(upTo(20).map((input) => probe.$with({ signal }).run(input)));
    t.deepEqual(getEventListeners(signal, 'abort'), []);
  }));

test('a value of the wrong type or range is refused at the caller, with its path', (t) =>
  withProbes(1, async ({ cluster, caller, probe }) => {
    cluster.partition(caller);
    const person = { name: 'A', age: 1 };
    for (const [call, message] of [
      [() => probe.enrol([person, person, { name: 'C', age: 300 }]), /entries\[2\]\.age.*300/],
      [() => probe.enrol([{ age: 1 }]), /entries\[0\]\.name/],
      [() => probe.divide('1', 2), /dividend/],
      [() => probe.divide(1), /divisor|2 arguments/],
      [() => probe.run({ deep: [() => 1] }), /input\.deep\[0\]/],
      [() => probe.hand('objectgroup:1:'), /other/],
      [() => probe.$collect(ALL).echo('text'), /data/],
    ]) {
      t.is((await t.throwsAsync(call(), { instanceOf: BAD_PARAM, message })).completed, 'no');
    }
  }));

test('arguments are taken as they are when the call is made', (t) =>
  withProbes(1, async ({ members, probe }) => {
    const input = ['as sent'];
    const call = probe.run(input);
    input[0] = 'changed';
    await call;
    t.deepEqual(members[0].servant.log, [['as sent']]);
  }));

test('several results arrive as an object by parameter name', (t) =>
  withProbes(1, async ({ probe }) => t.deepEqual(await probe.divide(17, 5), { $return: 3, rest: 2 })));

test('a value larger than a gRPC message goes there and back', (t) =>
  withProbes(2, async ({ probe }) => {
    const data = Buffer.alloc(6 << 20, 'objectgroup');
    t.true(data.equals(await probe.echo(data)));
  }));

test('a declared exception reaches the caller as an instance of its class', (t) =>
  withProbes(
    2,
    async ({ probe }) => t.like(await t.throwsAsync(probe.run(4), { instanceOf: Refused }), { why: 'no', code: 4 }),
    { run: (code) => Promise.reject(new Refused({ why: 'no', code })) },
  ));

test('any other throw reaches the caller as UNKNOWN, and the members live on', (t) => {
  const thrown = [new TypeError('oops'), 'text', undefined, Object.create(null), new TRANSIENT('not ours')];
  const run = (index) => {
    if (index in thrown) throw thrown[index];
    return 'fine';
  };
  return withProbes(
    2,
    async ({ members, probe }) => {
      const { id } = members[1].view;
      await t.throwsAsync(probe.peek(0), { instanceOf: UNKNOWN, message: /peek threw TypeError: oops/ });
      for (const index of thrown.keys()) await t.throwsAsync(probe.run(index), { instanceOf: UNKNOWN });
      t.like(await probe.$collect(ALL).run(-1), [{ value: 'fine' }, { value: 'fine' }]);
      t.is(members[1].view.id, id);
    },
    { run, peek: async (index) => run(index) },
  );
});

test('a result that does not fit its type is a MARSHAL that says the call ran', (t) =>
  withProbes(1, async ({ probe }) => {
    const error = await t.throwsAsync(probe.divide(1, 0), { instanceOf: MARSHAL, message: /result of divide/ });
    t.is(error.completed, 'yes');
  }));

test('a oneway call resolves without waiting for the servant, and runs everywhere', (t) =>
  withProbes(
    2,
    async ({ cluster, probe }) => {
      t.is(await probe.fire('x'), undefined);
      await cluster.settle();
      t.deepEqual(await cluster.states('probe'), [['x'], ['x']]);
    },
    { run: never },
  ));

test('what a oneway operation throws does not reach the caller', (t) =>
  withProbes(1, ({ probe }) => t.notThrowsAsync(probe.fire(0)), { run: () => Promise.reject(new Error('lost')) }));

test('shutdown lets calls under way finish, and refuses later ones', (t) =>
  withProbes(2, async ({ caller, probe }) => {
    const calls = Promise.all(upTo(5).map((input) => probe.run(input)));
    await Promise.all([caller.orb.shutdown(), caller.orb.shutdown()]);
    t.deepEqual(await calls, upTo(5));
    await t.throwsAsync(probe.run(0), { instanceOf: BAD_INV_ORDER, message: /shut down/ });
    await t.throwsAsync(caller.naming.resolve('probe', Probe), { instanceOf: BAD_INV_ORDER });
  }));
