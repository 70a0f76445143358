import test from 'ava';
import fc from 'fast-check';
import { MAX_FRAME_BYTES } from '../../../orb/limits.js';
import { formatReference } from '../../../orb/object/reference-string.js';
import { requests } from '../../../orb/protocol/client-messages.js';
import { toPackets } from '../../../orb/transport/framing.js';
import { handshake, PROTOCOL_VERSION } from '../../../orb/transport/handshake.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { seeded } from '../marshal/arbitraries.js';
import { STRANGER, withExposedGroup } from './exposed-group.js';

const asPeer = { role: 'peer', process: 'stranger', address: STRANGER };

test('garbage in place of a handshake closes that link alone', (t) =>
  withExposedGroup(t, async ({ dial, sleep }) => {
    const samples = fc.sample(fc.uint8Array({ maxLength: 64 }), { ...seeded, numRuns: 60 });
    const links = samples.flatMap((bytes, at) => [dial(at % 3).packet(bytes), dial(at % 3).frame(bytes)]);
    await sleep(11_000);
    t.true(links.every((link) => link.closed && link.heard.length === 0));
  }));

test('garbage after a handshake closes that link alone', (t) =>
  withExposedGroup(t, async ({ dial, sleep }) => {
    for (const [at, bytes] of fc.sample(fc.uint8Array({ maxLength: 64 }), { ...seeded, numRuns: 60 }).entries()) {
      const links = [{}, asPeer].map((role) => dial(at % 3).hello(role));
      await sleep();
      t.true(links.every((link) => link.answer.kind === 'welcome' && !link.closed));
      for (const link of links) link.frame(bytes);
      await sleep();
      t.true(links.every((link) => link.closed));
    }
  }));

test('an oversized frame closes the link on its header, and the limit is small before the handshake', (t) =>
  withExposedGroup(t, async ({ dial, sleep }) => {
    const over = [
      dial().claim(4097),
      dial()
        .hello()
        .claim(MAX_FRAME_BYTES + 1),
      dial()
        .hello(asPeer)
        .claim(2 ** 32 - 1),
    ];
    const within = [dial().claim(4096), dial().hello().claim(MAX_FRAME_BYTES)];
    await sleep();
    t.true(over.every((link) => link.closed));
    t.false(within.some((link) => link.closed));
  }));

test('a request that is cut short at any byte is never taken for a whole one', (t) =>
  withExposedGroup(t, async ({ dial, sleep, groupId }) => {
    const attach = requests.encode({ kind: 'attach', channel: 1, groupId });
    const links = Array.from(attach, (_, cut) => dial().hello().frame(attach.subarray(0, cut)));
    const unfinished = dial().hello().claim(attach.length).packet(attach.subarray(0, -1));
    await sleep();
    const attached = (link) => link.notices.some(({ kind }) => kind === 'view');
    t.true(links.every((link) => link.closed && !attached(link)));
    t.false(attached(unfinished));
    unfinished.packet(attach.subarray(-1));
    await sleep();
    t.true(attached(unfinished));
  }));

test('a dialler with no version in common is told which one is spoken, and is not heard further', (t) =>
  withExposedGroup(t, async ({ dial, sleep }) => {
    const next = PROTOCOL_VERSION + 1;
    const strangers = [dial().hello({ oldest: next, newest: next }), dial().hello({ ...asPeer, oldest: 0, newest: 0 })];
    const flexible = dial().hello({ newest: next });
    for (const link of [...strangers, flexible]) link.frame(requests.encode({ kind: 'ping' }));
    await sleep(11_000);
    for (const link of strangers) {
      t.regex(link.answer.reason, new RegExp(`speaks protocol version ${PROTOCOL_VERSION}, not`));
      t.true(link.closed && link.heard.length === 1);
    }
    t.is(flexible.answer.version, PROTOCOL_VERSION);
    t.is(flexible.notices[0].kind, 'pong');
  }));

test('a call to a process that answers in an unknown version, or with garbage, fails with the cause', (t) =>
  withExposedGroup(t, async ({ transport, spawn }) => {
    const welcome = (version) => handshake.encode({ kind: 'welcome', version, process: 'other' });
    const cases = [
      [[welcome(99)], /chose protocol version 99/],
      [[handshake.encode({ kind: 'refusal', reason: 'it speaks version 99', process: 'other' })], /speaks version 99/],
      [[welcome(PROTOCOL_VERSION), Buffer.from([0xff])], /a frame is damaged/],
    ];
    for (const [at, [answers, message]] of cases.entries()) {
      const listener = await transport.listen(STRANGER, (connection) => ({
        packet: () => connection.send(toPackets(answers.map((answer) => [answer]))[0], () => {}),
        closed() {},
      }));
      const reference = formatReference({
        groupId: 'g',
        ids: Probe.ids,
        addresses: [STRANGER],
        registry: [],
        policy: '',
      });
      const probe = Probe.narrow(spawn(`host:${100 + at}`).orb.string_to_object(reference));
      const error = await t.throwsAsync(probe.$with({ timeoutMs: 1000 }).run(1), { name: 'TRANSIENT', message });
      t.is(error.completed, 'no');
      listener.close();
    }
  }));
