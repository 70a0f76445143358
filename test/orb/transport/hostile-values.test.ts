import test from 'ava';
import fc from 'fast-check';
import protobuf from 'protobufjs';
import { ANY } from '../../../orb/marshal/any-format.js';
import { ALL } from '../../../orb/object/call-options.js';
import { decodeFailure, EVERYONE, requests, Status } from '../../../orb/protocol/client-messages.js';
import { membershipFrames } from '../../../runtime/gcs/membership/protocol.js';
import { peerFrames } from '../../../runtime/gcs/peers/protocol.js';
import { PortId } from '../../../runtime/gcs/port.js';
import { replicaMessages } from '../../../runtime/replica/protocol.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { seeded } from '../marshal/arbitraries.js';
import { STRANGER, withExposedGroup } from './exposed-group.js';

const OUTSIDE_THE_INTERFACE = ['__proto__', 'constructor', 'toString', 'get_state', 'set_state', 'view_change', ''];
const small = fc.constantFrom(0, 1, 2, 3, 2 ** 31, 2 ** 32 - 1);
const count = fc.oneof(
  { weight: 15, arbitrary: fc.constantFrom(0, 1, 2, 3, 2 ** 32, 2 ** 53 - 5, 2 ** 53 - 1) },
  { weight: 1, arbitrary: fc.constantFrom(-1, 0.5, NaN, Infinity) },
);
const real = fc.constantFrom(0, -1, 1e308, -1e308, 5e-324, 599_999);
const text = fc.constantFrom('', '.', '__proto__', 'constructor', '\0', 'x'.repeat(5000));
const bytes = fc.uint8Array({ maxLength: 12 });
const kind = (name, fields = {}) => fc.record({ kind: fc.constant(name), ...fields });
const encoded = (codec, ...kinds) => fc.oneof(...kinds).map((frame) => codec.encode(frame));
const argumentsOf = (value) => Probe.operations.get('run').encodeArguments([value]);

/** A raw caller that has attached to the member of this rank, and has a session. */
async function admitted({ dial, sleep, groupId }, rank = 0) {
  const link = dial(rank).hello();
  link.frame(requests.encode({ kind: 'attach', channel: 1, groupId }));
  link.frame(requests.encode({ kind: 'open', channel: 1, nonce: 'raw' }));
  await sleep();
  return { link, session: link.notices[1].session };
}

/** The names of the system exceptions with which the three members refuse this call. */
async function refusals(group, name, body) {
  const { link, session } = await admitted(group);
  const batch = { first: 1, names: [name], operations: [0], wanted: [EVERYONE], bodies: [body], chain: [], key: '' };
  link.frame(requests.encode({ kind: 'calls', channel: 1, session, floor: 1, after: 0, batch }));
  await group.sleep();
  const refused = link.notices.filter(({ statuses }) => statuses?.[0] === Status.refused);
  return refused.map(({ bodies }) => decodeFailure(bodies[0]).name);
}

function hostileRequest(groupId, session) {
  const name = fc.constantFrom(...Probe.operations.keys(), ...OUTSIDE_THE_INTERFACE);
  const body = fc.oneof(bytes, fc.constant(argumentsOf('sound')));
  const batch = fc.nat(3).chain((length) => {
    const column = (cell) => fc.array(cell, { minLength: length, maxLength: length });
    return fc.record({
      first: count,
      names: column(name),
      operations: column(fc.nat(length)),
      wanted: column(small),
      bodies: column(body),
      chain: fc.array(fc.record({ groupId: fc.oneof(text, fc.constant(groupId)), name: text }), { maxLength: 2 }),
      key: fc.constantFrom('', '', '', '__proto__', 'x'.repeat(5000)),
    });
  });
  const [channel, group] = [fc.constant(1), fc.oneof(fc.constant(groupId), text)];
  const calls = kind('calls', { channel, session: fc.constant(session), floor: count, after: fc.nat(1), batch });
  return encoded(
    requests,
    { weight: 6, arbitrary: calls },
    { weight: 3, arbitrary: kind('reads', { channel: small, groupId: group, local: fc.boolean(), batch }) },
    kind('calls', { channel: small, session: text, floor: count, after: count, batch }),
    kind('attach', { channel: small, groupId: group }),
    kind('detach', { channel: small }),
    kind('open', { channel, nonce: text }),
    kind('close', { channel, session: text }),
    kind('claim', { channel, groupId: group, address: fc.constantFrom(STRANGER, ''), destroy: fc.boolean() }),
  );
}

/** There is no `install`: a member must believe that from anyone, since a later view may hold only strangers. */
function hostilePeerFrame(view, receiver) {
  const id = fc.oneof(text, fc.constantFrom('stranger.1', ...view.members.map((member) => member.id)));
  const ids = fc.array(id, { maxLength: 3 });
  const member = fc.record({ id, address: fc.constant(STRANGER), since: count, schema: small });
  const decision = fc.record({
    ...{ viewId: count, epoch: id, members: fc.array(member, { maxLength: 2 }) },
    ...{ schema: fc.array(text, { maxLength: 1 }), cut: count, reason: text },
  });
  const membership = encoded(
    membershipFrames,
    ...['probe', 'queued', 'ready'].map((name) => kind(name)),
    ...['refusal', 'interruption'].map((name) => kind(name, { reason: text })),
    kind('confirmLease', { term: count }),
    kind('suspicions', { suspected: ids, dead: ids }),
    kind('flush', { attempt: count, participants: ids, dead: ids }),
    kind('flushed', { attempt: count, held: count, digests: fc.array(small) }),
    kind('joinRequest', { schema: text, stack: text }),
    kind('forwarding', { decision, time: real }),
  );
  const application = encoded(
    replicaMessages,
    kind('reply', { attachment: count, position: count, spare: fc.boolean() }),
    kind('flowControl', { on: fc.boolean() }),
    kind('fragment', { records: fc.array(bytes), sizes: fc.array(fc.nat()), last: fc.boolean() }),
    kind('credit'),
  );
  const inEnvelope = (portId, payload) => {
    const sender = fc.oneof({ weight: 5, arbitrary: fc.constant('stranger.1') }, id);
    const viewId = fc.oneof({ weight: 3, arbitrary: fc.constant(view.id) }, count);
    const envelope = encoded(peerFrames, kind('envelope', { sender, receiver: fc.constant(receiver), viewId, portId }));
    return fc.tuple(envelope, payload).map((parts) => Buffer.concat(parts));
  };
  return fc.oneof(
    { weight: 5, arbitrary: inEnvelope(fc.constant(PortId.membership), membership) },
    { weight: 2, arbitrary: inEnvelope(fc.constant(PortId.application), application) },
    inEnvelope(fc.constantFrom(PortId.order, PortId.engine, PortId.sequencer, 2 ** 32 - 1), bytes),
    encoded(peerFrames, kind('ping', { sentAt: real, leaseMs: real }), kind('pong', { sentAt: real, term: count })),
  );
}

const dialAsPeer = ({ dial }, rank) => dial(rank).hello({ role: 'peer', process: 'stranger', address: STRANGER });

test('well-formed requests with hostile values harm no member', (t) =>
  withExposedGroup(t, async (group) => {
    for (let round = 0; round < 200; round++) {
      const { link, session } = await admitted(group, round % 3);
      const frames = fc.sample(hostileRequest(group.groupId, session), { seed: seeded.seed + round, numRuns: 5 });
      for (const frame of frames) link.frame(frame);
      await group.sleep(10);
      link.abort();
    }
    t.true(group.servants[0].log.includes('sound'), 'some of the calls got as far as the servants');
  }));

test('well-formed frames with hostile values from a process outside the view harm no member', (t) =>
  withExposedGroup(t, async (group) => {
    let answers = 0;
    for (const [rank, { id }] of group.view.members.entries()) {
      for (const frame of fc.sample(hostilePeerFrame(group.view, id), { seed: seeded.seed + rank, numRuns: 300 })) {
        const link = dialAsPeer(group, rank).frame(frame);
        await group.sleep(5);
        answers += link.heard.filter((heard, at) => at > 0 && peerFrames.decode(heard).kind === 'envelope').length;
        link.abort();
      }
    }
    t.true(answers > 0, 'some of the frames got as far as the members');
  }));

test('a process cannot say that a member of another process has stopped', (t) =>
  withExposedGroup(t, async (group) => {
    for (const [rank, { id: receiver }] of group.view.members.entries()) {
      const link = dialAsPeer(group, rank);
      for (const { id } of group.view.members) link.frame(peerFrames.encode({ kind: 'gone', member: id, receiver }));
    }
    await group.sleep();
    t.deepEqual(
      group.servants.map(({ views }) => views.at(-1).members.length),
      [3, 3, 3],
    );
  }));

test('a method of the servant that is not in its interface cannot be called', (t) =>
  withExposedGroup(t, async (group) => {
    for (const name of OUTSIDE_THE_INTERFACE) {
      t.deepEqual(await refusals(group, name, argumentsOf(1)), Array(3).fill('BAD_OPERATION'), name);
    }
  }));

test('an any that is nested too deep for the stack fails that call alone', (t) =>
  withExposedGroup(t, async (group) => {
    const nested = (depth) => {
      const writer = protobuf.Writer.create();
      const fields = [1, ...Array(depth).fill([ANY.array, 1]).flat()];
      for (const field of fields) writer.uint32((field << 3) | 2).fork();
      fields.forEach(() => writer.ldelim());
      return writer.finish();
    };
    t.deepEqual(await refusals(group, 'run', nested(2)), []);
    t.deepEqual(await refusals(group, 'run', nested(50_000)), Array(3).fill('MARSHAL'));
    t.deepEqual(group.servants[0].log, [[[null]]]);
  }));

test('a __proto__ key goes to every replica and back as a key', (t) =>
  withExposedGroup(t, async ({ probe, servants }) => {
    const json = '{"__proto__":{"polluted":true},"constructor":{"prototype":{"polluted":true}}}';
    const replies = await probe.$collect(ALL).run(JSON.parse(json));
    for (const value of [...replies.map((reply) => reply.value), ...servants.map(({ log }) => log[0])]) {
      t.is(JSON.stringify(value), json);
      t.false('polluted' in value);
    }
  }));
