import { AsyncLocalStorage } from 'node:async_hooks';
import test from 'ava';
import { ALL, BAD_INV_ORDER, BAD_PARAM, CANCELLED, init, TIMEOUT } from '../../../index.js';
import { Probe, Refused } from '../../fixtures/gen/probe.js';
import { upTo } from '../../support/probe-group.js';
import { inWorld } from '../../support/probe-world.js';

const never = () => new Promise(() => {});
const logsOf = (members) => members.map(({ servant }) => servant.log);

test('interceptors nest, see the call and its result, add metadata, and miss the naming service', (t) =>
  inWorld(async ({ group, resolve }) => {
    const seen = [];
    const noting = (who, changes?) => async (call, next) => {
      seen.push([who, call.interface, call.operation, call.arguments(), { ...call.metadata }]);
      seen.push([who, await next(changes).catch((error) => error.constructor)]);
    };
    const run = (input) => {
      if (input === 'no') throw new Refused({ why: '', code: 1 });
      return 'done';
    };
    await group('probe', 1, { run }, () => ({ servant: [noting('servant')] }));
    const probe = await resolve('probe', { caller: [noting('outer', { a: '1' }), noting('inner', { b: '2' })] });
    t.is(await probe.run('x'), 'done');
    t.deepEqual(seen.splice(0), [
      ['outer', 'Probe', 'run', ['x'], {}],
      ['inner', 'Probe', 'run', ['x'], { a: '1' }],
      ['servant', 'Probe', 'run', ['x'], { a: '1', b: '2' }],
      ['servant', 'done'],
      ['inner', 'done'],
      ['outer', 'done'],
    ]);
    await t.throwsAsync(probe.run('no'), { instanceOf: Refused });
    t.deepEqual(
      seen.slice(3).map(([, outcome]) => outcome),
      [Refused, Refused, Refused],
    );
  }));

test('calls and reads keep their order when interceptors let them go in reverse', (t) =>
  inWorld(async ({ group, resolve, sleep }) => {
    const members = await group('probe', 2);
    let delayMs = 200;
    const probe = await resolve('probe', { caller: [(_call, next) => sleep((delayMs -= 10)).then(() => next())] });
    const chosen = probe.$with({ member: 1 });
    const calls = upTo(5).flatMap((n) => [probe.peek(null), probe.run(n), chosen.peek(null)]);
    t.deepEqual(
      await Promise.all(calls),
      upTo(5).flatMap((n) => [n - 1, n, n]),
    );
    t.deepEqual(members[0].servant.log, upTo(5));
  }));

test('a caller interceptor that refuses, forgets or hangs fails its own call and no other', (t) =>
  inWorld(async ({ group, resolve, warnings }) => {
    const [{ servant }] = await group('probe', 1);
    const acts = {
      throws: () => Promise.reject(new RangeError('no')),
      forgets: () => 'cached',
      hangs: never,
      garbles: (next) => next({ a: 1 }),
      twice: (next) => next().then(() => next()),
      lingers: (next) => next().then(never),
      plain: (next) => next(),
    };
    const probe = await resolve('probe', { caller: [(call, next) => acts[call.arguments()[0]](next)] });
    const abort = new AbortController();
    const outcomes = Promise.allSettled([
      probe.$with({ signal: abort.signal }).run('hangs'),
      ...Object.keys(acts).map((act) => probe.$with({ timeoutMs: act === 'hangs' ? 100 : 1000 }).run(act)),
    ]);
    abort.abort();
    const results = await outcomes;
    t.deepEqual(
      results.map(({ value, reason }) => value ?? reason.constructor),
      [CANCELLED, RangeError, BAD_INV_ORDER, TIMEOUT, BAD_PARAM, 1, 2, 3],
    );
    t.like(results[3].reason, { completed: 'no', message: 'an interceptor of run did not call next in 100 ms' });
    t.deepEqual(servant.log, ['twice', 'lingers', 'plain']);
    t.deepEqual(
      warnings.map(({ err }) => err.message),
      ['next was called again, or late, for run'],
    );
  }));

const misdeeds = {
  throws: () => Promise.reject(new Error('no')),
  forgets: () => 'cached',
  hangs: never,
  'calls next twice': (_call, next) => Promise.all([next(), next()]),
  'changes what it sees': async (call, next) => {
    call.arguments()[0].push('mine');
    (await next()).push('mine');
    throw new Error('too late');
  },
};
for (const [name, misdeed] of Object.entries(misdeeds)) {
  test(`replicas stay alike when the servant interceptor of one ${name}`, (t) =>
    inWorld(async ({ group, resolve, warnings }) => {
      const script = { run: (input) => input };
      const members = await group('probe', 2, script, (rank) => ({ servant: rank === 0 ? [misdeed] : [] }));
      const probe = (await resolve('probe')).$with({ style: ALL });
      t.deepEqual(await Promise.all([probe.run([1]), probe.run([2])]), [[1], [2]]);
      t.deepEqual(logsOf(members), new Array(2).fill([[1], [2]]));
      t.is(warnings.filter(({ event }) => event.startsWith('interceptor.')).length, 2);
    }));
}

test("a servant's call is intercepted where it is made, in its context, and all replicas get one outcome", (t) =>
  inWorld(async ({ group, resolve, sleep }) => {
    const span = new AsyncLocalStorage();
    const inner = await group('inner', 1, { run: (_input, servant) => servant.$context.metadata.parent });
    const run = async (other, servant) => {
      const calls = ['a', 'refuse', 'b'].map((input) => Probe.narrow(other).run(input).catch(String));
      servant.log.splice(-1, 1, await Promise.all(calls));
      return null;
    };
    const outer = await group('outer', 3, { run }, (rank) => ({
      servant: [(_call, next) => sleep(rank * 7).then(() => span.run(`span ${rank}`, next))],
      caller: [
        async (call, next) => {
          await sleep(5);
          if (rank === 0 && call.arguments()[0] === 'refuse') throw new Error('not here');
          return next({ parent: span.getStore() });
        },
      ],
    }));
    await (await resolve('outer')).$with({ style: ALL }).run(await resolve('inner'));
    t.deepEqual(logsOf(inner), [['a', 'b']]);
    t.deepEqual(logsOf(outer), new Array(3).fill([['span 0', 'UNKNOWN: not here', 'span 0']]));
  }));

test('a call that a servant interceptor makes is its own, and is not shared with other replicas', (t) =>
  inWorld(async ({ group, resolve }) => {
    const audit = await group('audit', 1);
    const log = await resolve('audit');
    const auditing = (call, next) => log.run(call.rank).then(next);
    await group('probe', 2, {}, () => ({ servant: [auditing] }));
    t.is(await (await resolve('probe')).$with({ style: ALL }).run('x'), 1);
    t.deepEqual(audit[0].servant.log.sort(), [0, 1]);
  }));

test('init refuses interceptors that are not lists of functions', async (t) => {
  for (const interceptors of [null, [never], { client: [] }, { caller: never }, { servant: [1] }]) {
    await t.throwsAsync(init({ interceptors }), { instanceOf: BAD_PARAM, message: /interceptor/ });
  }
});
