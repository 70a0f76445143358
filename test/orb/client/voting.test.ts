import test from 'ava';
import * as $ from '../../../generated.js';
import { ALL, BAD_PARAM, NO_MAJORITY, TypedValue, UNKNOWN } from '../../../index.js';
import { deferred } from '../../../orb/async/waiting.js';
import { formatReference, parseReference } from '../../../orb/object/reference-string.js';
import { Probe, Refused } from '../../fixtures/gen/probe.js';
import { inWorld } from '../../support/probe-world.js';

/** Each member answers with what `answers` has at its first rank, or with what that function gives. */
function withVoters(size, test) {
  return inWorld(async (world) => {
    const state = { answers: [] };
    const answer = (_input, servant) => {
      const own = state.answers[members.findIndex((member) => member.servant === servant)];
      return typeof own === 'function' ? own() : own;
    };
    const members = await world.group('probe', size, { run: answer, peek: answer });
    const dissents = [];
    const plain = await world.resolve('probe');
    const probe = plain.$with({ vote: true, onDissent: (dissent) => dissents.push(dissent) });
    const vote = (method, answers, options = {}) => {
      state.answers = answers;
      return probe.$with(options)[method](null);
    };
    const dissenters = () => dissents.splice(0).map(({ reply }) => reply.rank);
    return test({ ...world, members, plain, probe, vote, dissents, dissenters });
  });
}

const refuse = (code) => () => Promise.reject(new Refused({ why: 'no', code }));

for (const method of ['run', 'peek']) {
  test(`${method}: the majority outvotes rank 0, whose dissent is reported`, (t) =>
    withVoters(3, async ({ vote, dissents }) => {
      t.is(await vote(method, ['odd', 'even', 'even'], { style: ALL }), 'even');
      t.like(dissents, [{ operation: method, reply: { rank: 0, value: 'odd' }, majority: [{ rank: 1 }, { rank: 2 }] }]);
      t.is(dissents.length, 1);
    }));

  test(`${method}: the call returns at the majority, and later dissent is still reported`, (t) =>
    withVoters(3, async ({ vote, dissents, dissenters, until }) => {
      const late = deferred();
      t.is(await vote(method, [1, 1, () => late.promise]), 1);
      t.deepEqual(dissenters(), []);
      late.resolve(2);
      await until(() => dissents.length > 0);
      t.deepEqual(dissenters(), [2]);
    }));

  test(`${method}: a member that dies holding the deciding vote does not hang the call`, (t) =>
    withVoters(3, async ({ vote, members }) => {
      const die = () => new Promise(() => members[2].process.crash());
      await t.throwsAsync(vote(method, [1, 2, die]), { instanceOf: NO_MAJORITY });
      t.is(await vote(method, [1, 1]), 1);
    }));

  test(`${method}: a vote goes on when the contact dies, and counts each member once`, (t) =>
    withVoters(4, async ({ vote, members, dissenters, sleep }) => {
      const die = () => sleep(20).then(() => new Promise(() => members[0].process.crash()));
      t.is(await vote(method, [die, 'odd', 'even', 'even'], { style: ALL }), 'even');
      t.is(dissenters().length, 1);
    }));
}

test('exceptions vote too', (t) =>
  withVoters(3, async ({ vote, dissenters }) => {
    const all = { style: ALL };
    t.is((await t.throwsAsync(vote('run', [1, refuse(7), refuse(7)], all), { instanceOf: Refused })).code, 7);
    t.is((await t.throwsAsync(vote('run', [refuse(7), refuse(8), refuse(7)], all))).code, 7);
    const crash = (text) => () => Promise.reject(new Error(text));
    t.is(await vote('run', [1, 1, crash('a')], all), 1);
    await t.throwsAsync(vote('run', [1, crash('a'), crash('b')], all), { instanceOf: UNKNOWN });
    t.deepEqual(dissenters(), [0, 1, 2, 0]);
  }));

test('half is no majority: the error names the sides, and every reply is reported', (t) =>
  withVoters(4, async ({ vote, dissents }) => {
    const error = await t.throwsAsync(vote('run', [1, 2, 1, 2]), { instanceOf: NO_MAJORITY });
    t.is(error.completed, 'yes');
    t.regex(error.message, /group "probe" agrees on the reply to run: \S+ and \S+, against \S+ and \S+$/);
    t.deepEqual(
      dissents.map(({ majority }) => majority),
      [[], [], [], []],
    );
  }));

test('equal values agree whatever their bytes, and unequal ones never do', (t) =>
  withVoters(2, async ({ vote, plain, members, group, resolve }) => {
    const { orb } = members[0].process.parts;
    const profile = parseReference(orb.object_to_string(plain));
    const moved = orb.string_to_object(formatReference({ ...profile, registry: [], addresses: ['host:1'] }));
    const mapOf = (text) => new Map([...text].map((key) => [key, new Set([...text])]));
    const typed = (text) => new TypedValue($.map($.string, $.int32), new Map([...text].map((key) => [key, 1])));
    for (const pair of [
      [mapOf('ab'), mapOf('ba')],
      [[{ a: NaN, b: new Date(NaN) }], [{ b: new Date(NaN), a: NaN }]],
      [typed('ab'), typed('ba')],
      [plain, moved],
    ]) {
      await t.notThrowsAsync(vote('peek', pair));
    }
    await group('other', 1);
    for (const pair of [
      [plain, await resolve('other')],
      [
        [1, 2],
        [2, 1],
      ],
      [1, 1n],
      ['1', 1],
      [['a,b'], ['a', 'b']],
      [new Map([['a', 1]]), { a: 1 }],
      [new Date(1), new Date(2)],
      [Uint8Array.of(1), Uint8Array.of(2)],
      [new TypedValue($.int32, 1), new TypedValue($.uint32, 1)],
    ]) {
      await t.throwsAsync(vote('peek', pair), { instanceOf: NO_MAJORITY });
    }
  }));

test('dissent is logged if nobody listens, and a listener that throws harms nothing', (t) =>
  withVoters(3, async ({ vote, warnings, until }) => {
    t.is(await vote('run', [2, 1, 1], { onDissent: undefined }), 1);
    t.is(await vote('run', [2, 1, 1], { onDissent: refuse(1) }), 1);
    await until(() => warnings.length === 2);
    t.like(warnings, [{ event: 'vote.dissent', rank: 0 }, { event: 'vote.listener-threw' }]);
  }));

test("a servant's votes on another group give every replica the majority's reply", (t) =>
  inWorld(async ({ group, resolve, sleep }) => {
    const answers = [() => 'odd', () => 'even', () => 'even', () => 'even', () => sleep(50).then(() => 'even')];
    const inner = await group('inner', 5, { run: (_input, { $context }) => answers[$context.rank]() });
    const run = (other) => Promise.all([1, 2].map((n) => Probe.narrow(other).$with({ vote: true }).run(n)));
    await group('outer', 2, { run });
    const replies = await (await resolve('outer')).$collect(ALL).run(await resolve('inner'));
    t.deepEqual(
      replies.map(({ value }) => value),
      new Array(2).fill(['even', 'even']),
    );
    t.deepEqual(inner[4].servant.log, [1, 2]);
  }));

test('a vote is refused with options that contradict it', (t) =>
  withVoters(1, async ({ probe, members }) => {
    for (const clash of [probe.$collect(ALL), probe.$with({ style: 2 }), probe.$with({ member: 0 })]) {
      await t.throwsAsync(clash.peek(null), { instanceOf: BAD_PARAM, message: /vote/ });
    }
    for (const options of [{ vote: 1 }, { onDissent: 'log' }])
      t.throws(() => probe.$with(options), { instanceOf: BAD_PARAM });
    t.is(members[0].servant.reads, 0);
  }));
