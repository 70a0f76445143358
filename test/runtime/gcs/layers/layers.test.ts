import test from 'ava';
import fc from 'fast-check';
import { ALL } from '../../../../index.js';
import { formatReference, parseReference } from '../../../../orb/object/reference-string.js';
import { descend, PieceAssembler } from '../../../../runtime/gcs/layers/pieces.js';
import { simulate } from '../../../../testing/index.js';
import { World } from '../../../../testing/world.js';
import { Probe } from '../../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../../fixtures/probe-servant.js';
import { until, upTo } from '../../../support/probe-group.js';

const STACK = 'TOTAL:MBRSHIP:FRAG(size=1024):TAP:COM';

class Tap {
  largest = 0;
  down(frame) {
    this.largest = Math.max(this.largest, frame.length);
    return frame;
  }
  up([frame]) {
    return frame;
  }
}

function withLayers(scenario, Layer = Tap) {
  const play = async (cluster) => {
    const members = [await cluster.serve('probe', new ScriptedProbe(), { stack: STACK })];
    while (members.length < 3) members.push(await cluster.serve('probe', new ScriptedProbe()));
    return scenario({ cluster, members, probe: await cluster.caller().naming.resolve('probe', Probe) });
  };
  return simulate(play, { layers: { TAP: Layer } });
}

test('whole frames come up as they went down, even after an incomplete frame', (t) => {
  const splitter = (count) => ({
    down: (frame) =>
      upTo(count).map((n) => frame.subarray(((n - 1) * frame.length) / count, (n * frame.length) / count)),
    up: (pieces) => (t.is(pieces.length, count), Buffer.concat(pieces)),
  });
  const counts = fc.array(fc.integer({ min: 1, max: 3 }), { minLength: 1, maxLength: 3 });
  const frames = fc.array(fc.record({ bytes: fc.uint8Array(), lost: fc.nat(2) }));
  fc.assert(
    fc.property(counts, frames, (counts, frames) => {
      const layers = counts.map((count) => ({ name: 'SPLIT', layer: splitter(count) }));
      const ascent = new PieceAssembler(layers);
      const arrived = frames
        .flatMap(({ bytes, lost }) => descend(layers, [bytes]).slice(0, -lost || undefined))
        .flatMap((piece) => ascent.add(Buffer.concat(piece)) ?? []);
      const whole = frames.filter(({ lost }) => lost === 0).map(({ bytes }) => Buffer.from(bytes));
      t.deepEqual(arrived, whole);
    }),
  );
});

test('joiners take the stack, and calls, replies and state pass through it', (t) =>
  withLayers(async ({ cluster, members, probe }) => {
    const data = Uint8Array.from(upTo(50_000));
    await probe.run(data);
    for (const { value } of await probe.$collect(ALL).echo(data)) t.deepEqual([...value], [...data]);
    const joiner = await cluster.serve('probe', new ScriptedProbe());
    await cluster.assertEqualStates('probe');
    for (const { membership } of members) t.is(membership.focus(Tap).largest, 1024);
    t.is(joiner.membership.focus('TAP'), joiner.membership.focus(Tap));
    t.throws(() => joiner.membership.focus('ZIP'), { name: 'BAD_PARAM', message: /TAP:COM has no layer "ZIP"/ });

    const dump = joiner.membership.dump();
    t.deepEqual(
      dump.map(({ layer }) => layer),
      ['TOTAL', 'MBRSHIP', 'FRAG', 'TAP', 'COM'],
    );
    t.like(dump[1].fields, { view: 4, members: 4, blocked: false });
    t.like(dump[2].fields, { size: 1024 });
    t.true(dump[2].fields.joined > 0);
    t.like(dump[4].fields, { address: joiner.address, connected: 3 });
  }));

test('a joiner that lacks a layer, or has another stack, is told so', (t) => {
  const world = new World(1);
  const play = async () => {
    const { orb, boa } = world.spawn('host:1', { layers: { TAP: Tap } }).parts;
    const group = await boa.create_group(Probe, { stack: STACK });
    await boa.join(group, new ScriptedProbe());
    const plain = world.spawn('host:2').parts;
    await t.throwsAsync(plain.boa.join(group, new ScriptedProbe()), { message: /unknown layer TAP/ });
    const altered = formatReference({ ...parseReference(orb.object_to_string(group)), policy: '' });
    await t.throwsAsync(plain.boa.join(orb.string_to_object(altered), new ScriptedProbe()), {
      name: 'INITIALIZE',
      message: /the group uses .* with the stack TOTAL:MBRSHIP:FRAG\(size=1024\):TAP:COM, and this process .* engine$/,
    });
  };
  return world.scheduler.drive(play(), 60_000);
});

const fail = () => {
  throw new Error('out of order');
};
for (const [fault, method, spoil] of [
  ['throws on the way down', 'down', fail],
  ['throws on the way up', 'up', fail],
  ['is async', 'down', async (frame) => frame],
  ['gives back other bytes', 'up', ([frame]) => Uint8Array.from(frame).reverse()],
]) {
  for (const rank of [0, 2]) {
    test(`a member of rank ${rank} whose layer ${fault} stays out until the fault ends, and no call is harmed`, (t) =>
      withLayers(async ({ cluster, members, probe }) => {
        const tap = members[rank].membership.focus(Tap);
        tap[method] = spoil;
        t.deepEqual(await Promise.all(upTo(5).map((input) => probe.run(input))), upTo(5));
        t.is(members[rank].view, undefined);
        Reflect.deleteProperty(tap, method);
        await cluster.assertEqualStates('probe');
        t.deepEqual(members[rank].servant.log, upTo(5));
      }));
  }
}

test("a call that breaks every member's layer leaves one member with the state, and a joiner learns why", (t) =>
  withLayers(
    async ({ cluster, members, probe }) => {
      await probe.run('kept');
      t.is(await probe.run('poison'), 2);
      await until(cluster, () => members.filter(({ view }) => view).length === 1);
      t.deepEqual(members.find(({ view }) => view).servant.log, ['kept', 'poison']);
      await t.throwsAsync(cluster.serve('probe', new ScriptedProbe()), {
        name: 'INITIALIZE',
        message: /a layer at test-host:\d+ lost a frame: TAP.down failed: out of order/,
      });
    },
    class extends Tap {
      down = (frame) => (Buffer.from(frame).includes('poison') ? fail() : frame);
    },
  ));
