import test from 'ava';
import fc from 'fast-check';
import { MARSHAL } from '../../../orb/exceptions.js';
import { FrameAssembler, sizeOf, toPackets } from '../../../orb/transport/framing.js';
import { seeded } from '../marshal/arbitraries.js';

const frames = fc.array(fc.array(fc.uint8Array({ maxLength: 40 }), { maxLength: 3 }), { maxLength: 8 });
const packetBytes = fc.integer({ min: 1, max: 100 });
const hex = (parts) => Buffer.concat(parts).toString('hex');
const header = (length) => Buffer.from(length.toString(16).padStart(8, '0'), 'hex');

function reassemble(packets, limitBytes = Infinity) {
  const reassembly = new FrameAssembler();
  const found = [];
  for (const packet of packets) {
    reassembly.add(packet);
    for (let frame; (frame = reassembly.next(limitBytes));) found.push(frame);
  }
  return found.map((frame) => hex([frame]));
}

test('frames come back whole and in order, whatever the size of the packets', (t) => {
  fc.assert(
    fc.property(frames, packetBytes, (sent, size) => {
      t.deepEqual(reassemble(toPackets(sent, size)), sent.map(hex));
    }),
    seeded,
  );
});

test('every packet but the last is full, and none has a byte that was not written', (t) => {
  fc.assert(
    fc.property(frames, packetBytes, (sent, size) => {
      const packets = toPackets(sent, size);
      const expected = sent.map((parts) => hex([header(sizeOf(parts) - 4), ...parts])).join('');
      t.is(hex(packets), expected);
      t.is(packets.length, Math.ceil(expected.length / 2 / size));
      t.true(packets.every(({ length }) => length <= size));
    }),
    seeded,
  );
});

test('a stream that is cut short gives just the frames that were complete', (t) => {
  fc.assert(
    fc.property(frames, fc.nat(300), (sent, cut) => {
      let end = 0;
      const complete = sent.filter((frame) => (end += sizeOf(frame)) <= cut);
      t.deepEqual(reassemble([Buffer.concat(toPackets(sent)).subarray(0, cut)]), complete.map(hex));
    }),
    seeded,
  );
});

test('garbage gives the same frames or the same MARSHAL, however it is divided', (t) => {
  const mostlyZero = fc.uint8Array({ max: 3, maxLength: 12 }).map((bytes) => bytes.map((byte) => (byte >> 1) * byte));
  const outcome = (packets) => {
    try {
      return reassemble(packets, 1000);
    } catch (error) {
      if (error instanceof MARSHAL) return error.message;
      throw error;
    }
  };
  fc.assert(
    fc.property(fc.array(mostlyZero), (packets) => {
      t.deepEqual(outcome(packets), outcome([Buffer.concat(packets)]));
    }),
    seeded,
  );
});

test('a frame at the limit passes, and one over it is refused on its header alone', (t) => {
  t.is(reassemble([header(10), Buffer.alloc(10)], 10).length, 1);
  for (const length of [11, 2 ** 31, 2 ** 32 - 1]) {
    t.throws(() => reassemble([header(length)], 10), { instanceOf: MARSHAL, message: /over the limit of 10$/ });
  }
});
