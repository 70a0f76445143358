import { connect } from 'node:net';
import fc from 'fast-check';
import { MAX_FRAME_BYTES, MiB } from '../../../orb/limits.js';
import { GrpcTransport } from '../../../orb/transport/grpc-transport.js';
import { parseAddress } from '../../../orb/wire/address.js';
import { seeded } from '../../orb/marshal/arbitraries.js';
import { RawLink } from '../../orb/transport/raw-link.js';
import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';

const patient = { init: { failureTimeoutMs: 60_000 } };
const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
const garbage = fc.sample(fc.uint8Array({ minLength: 64, maxLength: 256 }), { ...seeded, numRuns: 10 });
const dial = (address) => new RawLink(new GrpcTransport(undefined), address);

rigTest(
  'garbage at every level, sent to every member under load, closes only its own links',
  patient,
  async (t, rig) => {
    await rig.members(3);
    const caller = await rig.caller();
    await caller.ask('startLoad');
    const before = await rig.settle();

    for (const { address } of before.members) {
      const sockets = garbage
        .flatMap((bytes) => [bytes, Buffer.concat([HTTP2_PREFACE, bytes])])
        .map((bytes) =>
          connect(parseAddress(address))
            .on('error', () => {})
            .end(bytes)
            .resume(),
        );
      const links = [
        ...garbage.flatMap((bytes) => [dial(address).packet(bytes), dial(address).hello().frame(bytes)]),
        dial(address)
          .hello()
          .claim(MAX_FRAME_BYTES + 1),
      ];
      t.teardown(() => links.forEach((link) => link.abort()));
      await eventually('the member has hung up', () => [...sockets, ...links].every(({ closed }) => closed));
    }

    await rig.progress([caller]);
    t.is((await rig.settle()).id, before.id);
    t.is((await caller.ask('tally')).failed, 0);
  },
);

rigTest('frames that are begun and never finished cost only the bytes that came', patient, async (t, rig) => {
  const [member] = await rig.members(1);
  const [{ address }] = (await rig.settle()).members;
  const before = await member.ask('retainedBytes');
  const links = Array.from({ length: 50 }, () => dial(address).hello().claim(MAX_FRAME_BYTES).packet(garbage[0]));
  t.teardown(() => links.forEach((link) => link.abort()));
  await eventually('every link is welcomed', () => links.every(({ answer }) => answer));
  t.true((await (await rig.caller()).ask('call', 'append')).acknowledged);
  t.false(links.some(({ closed }) => closed));
  t.true((await member.ask('retainedBytes')) - before < 16 * MiB);
});
