import test from 'ava';
import { inZones, zoneOf, type ZonedOptions } from '../../../support/zoned-group.js';

const NINE = ['a', 'b', 'c'].flatMap((zone) => [zone, zone, zone]);
const CALLS = 10;

/** For each call: all that crosses, with acknowledgements, replies and heartbeats. */
const bytesThatCross = (t, options: Partial<ZonedOptions>, from: string, call) =>
  inZones(t, { zones: NINE, ...options }, async ({ callerIn, packetsOf, group }) => {
    const { ledger } = await callerIn(from);
    const packets = await packetsOf(async () => {
      for (let count = 0; count < CALLS; count++) await call(ledger);
    });
    // These calls were made without the recorder.
    Object.assign(group.history, { calls: [], replicas: [] });
    const crossing = packets.filter(({ from, to }) => zoneOf(from) !== zoneOf(to));
    return Math.round(crossing.reduce((sum, { bytes }) => sum + bytes.length, 0) / CALLS);
  });

const write = (size: number) => (ledger) => ledger.append('x'.repeat(size));

for (const [what, stack, from, call, most] of [
  ['10,000 bytes from the zone of rank 0', 'total', 'a', write(10_000), 0.36],
  ['10,000 bytes from another zone', 'total', 'b', write(10_000), 0.31],
  ['10,000 bytes in causal order', 'causal', 'b', write(10_000), 0.36],
  ['10 bytes from another zone', 'total', 'b', write(10), 0.62],
] as const) {
  test(`zones save bytes on calls of ${what}`, async (t) => {
    const without = await bytesThatCross(t, { policy: { stack }, declared: false }, from, call);
    const zoned = await bytesThatCross(t, { policy: { stack } }, from, call);
    t.log(`${without} bytes cross for each call without zones, and ${zoned} with them`);
    t.true(zoned / without < most);
  });
}

const SIX = ['a', 'a', 'b', 'b', 'c', 'c'];

/** The way that the argument of one call takes, as `from>to` by port. */
const hopsOf = (t, options: Partial<ZonedOptions>, from: string) =>
  inZones(t, { zones: SIX, ...options }, async ({ callerIn, packetsOf }) => {
    const caller = await callerIn(from);
    const packets = await packetsOf(() => caller.call('all'));
    const carriers = packets.filter(({ bytes }) => bytes.includes(`${caller.caller}#4`));
    return carriers.map(({ from, to }) => `${from}>${to}`).sort();
  });

test('a call from another zone than that of rank 0 does not cross back', async (t) => {
  t.deepEqual(await hopsOf(t, {}, 'b'), [
    'a:100>a:101',
    'a:100>c:104',
    'b:102>a:100',
    'b:102>b:103',
    'b:1>b:102',
    'c:104>c:105',
  ]);
});

test('in FIFO order a call goes from its contact to one member of each other zone', async (t) => {
  t.deepEqual(await hopsOf(t, { zones: ['a', 'b', 'a', 'c', 'c'], policy: { stack: 'fifo' } }, 'b'), [
    'a:102>a:100',
    'b:101>a:102',
    'b:101>c:104',
    'b:1>b:101',
    'c:104>c:103',
  ]);
});

test('members that name no zone forward nothing, and are sent each call', async (t) => {
  t.deepEqual(await hopsOf(t, { zones: ['a', 'nowhere', 'nowhere', 'b'] }, 'a'), [
    'a:100>b:103',
    'a:100>nowhere:101',
    'a:100>nowhere:102',
    'a:1>a:100',
  ]);
});

test('in one zone, calls send the very bytes that they send with none', async (t) => {
  const [without, within] = [false, true].map((declared) =>
    inZones(t, { zones: ['a', 'a', 'a'], declared }, async ({ callerIn, packetsOf }) => {
      const caller = await callerIn('a');
      return packetsOf(async () => {
        for (const kind of ['append', 'all', 'read', 'read']) await caller.call(kind);
      });
    }),
  );
  t.deepEqual(await within, await without);
});
