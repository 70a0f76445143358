import { status as Code } from '@grpc/grpc-js';
import test from 'ava';
import * as $ from '../../generated.js';
import { start } from '../../init/start.js';
import { deferred } from '../../orb/async/waiting.js';
import { GroupTarget } from '../../orb/client/group-target.js';
import { MAX_VALUE_BYTES, MiB } from '../../orb/limits.js';
import { Counter, Probe, Refused } from '../fixtures/gen/probe.js';
import { ScriptedProbe, Tally } from '../fixtures/probe-servant.js';
import { clientOf, decode, groupOf, orbFor, statusIn, trailerIn } from './plain-client.js';

const probes = (count, script?) => Array.from({ length: count }, () => new ScriptedProbe(script));
const throwing = (make) =>
  probes(1, {
    run(input) {
      throw make(input);
    },
  });

test.serial('a write at one member runs on all, and is read at another', async (t) => {
  const members = await groupOf(t, probes(3));
  t.is(await members[2].call(Probe, 'run', ['x'], { 'objectgroup-style': 'all' }), 1);
  t.deepEqual(
    members.map(({ servant }) => servant.log),
    [['x'], ['x'], ['x']],
  );
  t.is(await members[1].call(Probe, 'peek', [null]), 1);
  t.is(await members[1].call(Probe, 'peek', [null], { 'objectgroup-local': 'true' }), 1);
  t.deepEqual(await members[0].call(Probe, 'divide', [7, 2]), { $return: 3, rest: 1 });
  t.is(await members[0].call(Probe, 'fire', ['y']), undefined);
});

test.serial('attributes and operations with no arguments are rpcs too', async (t) => {
  const [{ call }] = await groupOf(t, [new Tally()]);
  await call(Counter, '_set_label', ['votes']);
  t.is(await call(Counter, '_get_label', []), 'votes');
});

test.serial('the style says how many members must reply', async (t) => {
  const [{ call }] = await groupOf(t, probes(2));
  for (const style of ['one', 'MAJORITY', '2']) await call(Probe, 'run', [style], { 'objectgroup-style': style });
  const error = await t.throwsAsync(call(Probe, 'run', ['x'], { 'objectgroup-style': '3' }));
  t.is(error.code, Code.RESOURCE_EXHAUSTED);
  t.is(trailerIn(error, 'completed'), 'no');
  t.is(await call(Probe, 'peek', [null]), 3);
});

test.serial('a call under a key runs once, whichever members it is sent to', async (t) => {
  const members = await groupOf(t, probes(2));
  const key = { 'objectgroup-idempotency-key': 'order-17' };
  t.deepEqual(await Promise.all(members.map(({ call }) => call(Probe, 'run', ['x'], key))), [1, 1]);
  const error = await t.throwsAsync(members[0].call(Probe, 'run', ['y'], key));
  t.is(error.code, Code.INVALID_ARGUMENT);
  t.deepEqual(members[0].servant.log, ['x']);
});

test.serial('bad metadata is named, and the call does not run', async (t) => {
  const [{ call, servant }] = await groupOf(t);
  const mistakes = [
    ['objectgroup-style', 'most'],
    ['objectgroup-style', '0'],
    ['objectgroup-style', '99999999999'],
    ['objectgroup-local', 'yes'],
    ['objectgroup-group', '%'],
    ['objectgroup-idempotency-key', ''],
    ['objectgroup-idempotency-key', 'k'.repeat(257)],
    ['objectgroup-idempotence-key', 'k'],
  ];
  for (const [name, value] of mistakes) {
    const error = await t.throwsAsync(call(Probe, 'run', ['x'], { [name]: value }), { message: new RegExp(name) });
    t.is(error.code, Code.INVALID_ARGUMENT);
  }
  t.deepEqual(servant.log, []);
});

test.serial('bytes that are not the arguments are refused, even for a oneway call', async (t) => {
  const [{ send }] = await groupOf(t);
  const tooOld = Uint8Array.of(10, 3, 16, 0xac, 2);
  for (const [path, bytes] of [
    ['/Probe/run', Uint8Array.of(10, 200)],
    ['/Probe/fire', Uint8Array.of(10, 200)],
    ['/Probe/enrol', tooOld],
  ]) {
    t.is((await t.throwsAsync(send(path, bytes))).code, Code.INVALID_ARGUMENT);
  }
  t.is((await t.throwsAsync(send('/Probe/$destroy', []))).code, Code.UNIMPLEMENTED);
});

test.serial('a user exception is a status that holds its members', async (t) => {
  const [{ call }] = await groupOf(
    t,
    throwing((why) => new Refused({ why, code: 7 })),
  );
  const error = await t.throwsAsync(call(Probe, 'run', ['é']));
  t.like(error, { code: Code.FAILED_PRECONDITION, details: 'Refused' });
  t.deepEqual([trailerIn(error, 'exception'), trailerIn(error, 'completed')], ['Refused', 'yes']);
  const { code, message, details } = statusIn(error);
  t.deepEqual([code, message], [error.code, error.details]);
  t.is(details[0].typeUrl, 'type.googleapis.com/ProbeMessages.Refused');
  t.like(Probe.operations.get('run').decodeException({ id: 'IDL:Refused:1.0', body: details[0].value }), { why: 'é' });
});

test.serial('an exception too large for a status keeps its name, and says why it has no members', async (t) => {
  const [{ call }] = await groupOf(
    t,
    throwing((why) => new Refused({ why, code: 7 })),
  );
  const error = await t.throwsAsync(call(Probe, 'run', ['x'.repeat(100_000)]), {
    message: /members take 100\d+ bytes/,
  });
  t.is(trailerIn(error, 'exception'), 'Refused');
  t.deepEqual(statusIn(error).details, []);
});

test.serial('a system exception says what it is and whether the call completed, whatever its text', async (t) => {
  const [{ call }] = await groupOf(
    t,
    throwing((text) => new RangeError(text)),
  );
  const error = await t.throwsAsync(call(Probe, 'run', [`100% \ud800\n${'😀'.repeat(5000)}`]));
  t.is(error.code, Code.UNKNOWN);
  t.regex(error.details, /^UNKNOWN: run threw RangeError: 100% /);
  const [{ typeUrl, value }] = statusIn(error).details;
  t.is(typeUrl, 'type.googleapis.com/google.rpc.ErrorInfo');
  t.deepEqual(decode('ErrorInfo', value), {
    reason: 'UNKNOWN',
    domain: 'objectgroup',
    metadata: { completed: 'maybe' },
  });
});

test.serial("a result that does not fit its type is the server's fault", async (t) => {
  const [{ call }] = await groupOf(t, probes(1, { run: () => Symbol() }));
  const error = await t.throwsAsync(call(Probe, 'run', ['x']));
  t.deepEqual([error.code, trailerIn(error, 'completed')], [Code.INTERNAL, 'yes']);
});

/** Holds the servant in `run`, and tells how the gateway's own call to the group ends. */
async function stuck(t) {
  const [entered, release, failure] = [deferred(), deferred(), deferred()];
  const [member] = await groupOf(t, probes(1, { run: () => (entered.resolve(), release.promise) }));
  t.teardown(() => release.resolve(null));
  const { client } = GroupTarget.of(member.group);
  const submit = client.submit.bind(client);
  let options;
  client.submit = (invocation, outcome) => {
    ({ options } = invocation);
    submit(invocation, { ...outcome, failed: (error) => (failure.resolve(error), outcome.failed(error)) });
  };
  const body = Probe.operations.get('run').encodeArguments(['x']);
  return { ...member, body, entered: entered.promise.then(() => options), failure: failure.promise };
}

test.serial("a client's deadline ends the call to the group", async (t) => {
  const { send, body, failure } = await stuck(t);
  const error = await t.throwsAsync(send('/Probe/run', body, {}, { deadline: Date.now() + 1000 }));
  t.is(error.code, Code.DEADLINE_EXCEEDED);
  t.regex((await failure).name, /TIMEOUT|CANCELLED/);
});

test.serial('a deadline may be longer than the default, and cancelling ends the call to the group', async (t) => {
  const { send, body, entered, failure } = await stuck(t);
  const reply = send('/Probe/run', body, {}, { deadline: Date.now() + 3_600_000 });
  t.true((await entered).timeoutMs > 3_000_000);
  reply.cancel();
  t.is((await t.throwsAsync(reply)).code, Code.CANCELLED);
  t.is((await failure).name, 'CANCELLED');
});

test.serial("arguments may pass gRPC's default limit, but not ours", async (t) => {
  const [, { call, send }] = await groupOf(t, probes(2));
  const data = Buffer.alloc(6 * MiB, 'objectgroup');
  t.true(data.equals(await call(Probe, 'echo', [data])));
  const error = await t.throwsAsync(send('/Probe/echo', new ArrayBuffer(MAX_VALUE_BYTES + 1)));
  t.is(error.code, Code.RESOURCE_EXHAUSTED);
});

test.serial("an inherited operation is served by the base's service too, with that service's types", async (t) => {
  const Middle = $.interfaceType('Lab::Middle', 'IDL:example.org/Lab/Middle:1.0', () => ({ bases: [Probe] }));
  const Derived = $.interfaceType('Lab::Derived', 'IDL:example.org/Lab/Derived:1.0', () => ({ bases: [Middle] }));
  const [servant] = throwing((why) => new Refused({ why, code: 1 }));
  const [{ call }] = await groupOf(t, [Object.assign(servant, { $interface: Derived })]);
  for (const [type, service] of [
    [Derived, 'Lab_Derived'],
    [Middle, 'Lab_Middle'],
    [Probe, 'Probe'],
  ]) {
    t.like(await call(type, 'divide', [4, 2]), { $return: 2 });
    const { details } = statusIn(await t.throwsAsync(call(type, 'run', ['x'])));
    t.is(details[0].typeUrl, `type.googleapis.com/${service}Messages.Refused`);
  }
});

test.serial('several groups of one interface are told apart by name or id', async (t) => {
  const service = await start({ naming: [] });
  t.teardown(() => service.orb.shutdown());
  const { view } = await service.hostNaming([]);
  const { naming } = await orbFor(t, { naming: view.members[0].address });
  const [east, west] = probes(2);
  const first = await naming.serve('east', east);
  const second = await naming.serve('väst', west);
  const { call } = clientOf(t, first);
  const run = (input, group) => call(Probe, 'run', [input], { 'objectgroup-group': group });
  await run(1, 'east');
  await run(2, encodeURIComponent('väst'));
  await run(3, GroupTarget.of(second.group).groupId);
  t.deepEqual([east.log, west.log], [[1], [2, 3]]);
  const unsaid = await t.throwsAsync(call(Probe, 'run', [4]), { message: /objectgroup-group.*east, väst/ });
  t.is(unsaid.code, Code.INVALID_ARGUMENT);
  t.is((await t.throwsAsync(run(5, 'north'), { message: /no group "north"/ })).code, Code.UNAVAILABLE);
});

test.serial('a member that has left sends its clients elsewhere, and serves them again once it is back', async (t) => {
  const [, { call, membership, boa, group }] = await groupOf(t, probes(2));
  await membership.leave();
  const error = await t.throwsAsync(call(Probe, 'run', ['x']));
  t.deepEqual([error.code, trailerIn(error, 'completed')], [Code.UNAVAILABLE, 'no']);
  await boa.join(group, new ScriptedProbe());
  t.is(await call(Probe, 'run', ['x']), 1);
});

test.serial('a call that is under way when its member shuts down still gets its reply', async (t) => {
  for (const size of [1, 2]) {
    const [entered, release] = [deferred(), deferred()];
    const [{ call, orb }] = await groupOf(t, probes(size, { run: () => (entered.resolve(), release.promise) }));
    const reply = call(Probe, 'run', ['x']);
    await entered.promise;
    const shutdown = orb.shutdown();
    release.resolve('done');
    t.is(await reply, 'done');
    await shutdown;
  }
});
