import test from 'ava';
import { ALL, BAD_PARAM, MARSHAL } from '../../../index.js';
import { encodeMetadata } from '../../../orb/object/metadata.js';
import { checkBatch } from '../../../orb/protocol/client-messages.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { groupOf } from '../../gateway/plain-client.js';
import { upTo } from '../../support/probe-group.js';
import { inWorld } from '../../support/probe-world.js';

const tell = (_input, servant) => ({ ...servant.$context.metadata });
const telling = { run: tell, peek: tell };

test('each call of a batch has its own metadata, whether it is ordered or a read', (t) =>
  inWorld(async ({ group, resolve }) => {
    await group('probe', 2, telling);
    const probe = await resolve('probe');
    const sent = [{}, { a: '1', é: '☃' }, {}, { a: '', ['__proto__']: 'x' }, {}];
    for (const [method, options] of [['run'], ['peek'], ['peek', { local: true }], ['peek', { member: 1 }]]) {
      const calls = sent.map((metadata) => probe.$with({ ...options, metadata })[method](null));
      t.deepEqual(await Promise.all(calls), sent);
    }
    const layered = probe.$with({ metadata: { a: '1', b: '2' } }).$with({ metadata: { b: undefined, c: '3' } });
    t.deepEqual(await layered.run(null), { a: '1', c: '3' });
  }));

test('metadata survives a retry, and goes on into calls between groups', (t) =>
  inWorld(async ({ group, resolve }) => {
    await group('inner', 1, telling);
    const run = (inner) =>
      Probe.narrow(inner)
        .$with({ metadata: { hop: '2', secret: undefined } })
        .run(null);
    const [first] = await group('outer', 3, { run: (inner) => inner && run(inner) });
    const [outer, inner] = [await resolve('outer'), await resolve('inner')];
    await outer.run(null);
    first.process.crash();
    const replies = await outer
      .$with({ metadata: { id: '7', hop: '1', secret: 's' } })
      .$collect(ALL)
      .run(inner);
    t.deepEqual(
      replies.map(({ value }) => value),
      new Array(2).fill({ id: '7', hop: '2' }),
    );
  }));

test('metadata that is too large, or is not text, is refused before anything is sent', (t) =>
  inWorld(async ({ group, resolve }) => {
    const [{ servant }] = await group('probe', 1, telling);
    const probe = await resolve('probe');
    const entries = (count, value = '') => Object.fromEntries(upTo(count).map((n) => [String(n + 10), value]));
    for (const metadata of [{ a: 1 }, { a: '\ud800' }, new Map(), null, 'a', entries(65), { a: 'é'.repeat(4096) }]) {
      t.throws(() => probe.$with({ metadata }), { instanceOf: BAD_PARAM, message: /metadata/ });
    }
    const fullest = entries(64, 'x'.repeat(126));
    const full = probe.$with({ metadata: fullest });
    await t.throwsAsync(full.$with({ metadata: { more: '' } }).run(0), { message: /limited to 64 entries/ });
    t.deepEqual(servant.log, []);
    t.deepEqual(await full.run(1), fullest);
  }));

test('a member orders no batch whose metadata is damaged or too large', (t) => {
  const batch = { first: 1, names: ['run'], operations: [0], wanted: [1], bodies: [Buffer.of()], chain: [], key: '' };
  const good = encodeMetadata({ a: 'b' });
  checkBatch({ ...batch, metadata: [good] });
  for (const metadata of [[good, good], [Buffer.of(10, 99)], [encodeMetadata({ a: 'b'.repeat(8192) })]]) {
    t.throws(() => checkBatch({ ...batch, metadata }), { instanceOf: MARSHAL });
  }
});

test("the gateway carries a gRPC client's text metadata on, but not its credentials", async (t) => {
  const [{ call }] = await groupOf(t, [new ScriptedProbe(telling)]);
  const carried = { traceparent: `00-${'1'.repeat(32)}-${'2'.repeat(16)}-01`, tenant: 'a' };
  const rest = { authorization: 'Bearer x', 'blob-bin': Buffer.of(1), 'objectgroup-style': 'all' };
  t.deepEqual(await call(Probe, 'run', [null], { ...carried, ...rest }, { deadline: Date.now() + 60_000 }), carried);
  await t.throwsAsync(call(Probe, 'run', [null], { big: 'x'.repeat(8192) }), { message: /INVALID_ARGUMENT.*limited/ });
});
