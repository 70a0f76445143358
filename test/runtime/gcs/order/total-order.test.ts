import test from 'ava';
import { payloadOf } from '../../../../orb/wire/message.js';
import { rankZeroSequencer } from '../../../../runtime/gcs/order/sequencer.js';
import { orderFrames, TotalOrder } from '../../../../runtime/gcs/order/total-order.js';
import { transcriptOf } from '../../../support/transcript.js';

const BLANK = { position: 0, time: 0, digest: 0, hurry: false };

const transcript = transcriptOf((fixture, { sponsor, durable }) => {
  const text = (bytes) => Buffer.from(bytes).toString();
  const port = fixture.port((bytes) => {
    const frame = orderFrames.decode(bytes);
    return { ...frame, kind: frame.kind, cast: text(payloadOf(bytes)) };
  });
  const syncs = [];
  const wal = durable && {
    hold: (_viewId, { position }) => fixture.print('write', { position }),
    onSynced: (callback) => syncs.push(callback),
  };
  const events = {
    deliver: ({ position, time, sender, payload }) =>
      fixture.print('deliver', { position, time, sender, cast: text(payload) }),
    progressed: () => undefined,
  };
  const start = { position: 0, time: 0 };
  const order = new TotalOrder({ portOf: () => port, start, sponsor, wal, events }, rankZeroSequencer);
  return {
    receive: (sender, { cast = '', ...frame }) =>
      order.receive(sender, Buffer.concat([orderFrames.encode({ ...BLANK, ...frame }), Buffer.from(cast)])),
    cast: (cast, lazy) => order.submit(Buffer.from(cast), lazy === 'lazily'),
    sync: () => syncs.shift()(),
    'request-stability': () => order.requestStability(),
    'forward-to': (joiner) => order.forwardTo(joiner),
    wedge: () => {
      order.wedge();
      fixture.print('report', { held: order.flushReport.held });
    },
    finish: (cut) => order.finish({ cut }),
  };
});

test(
  'rank 0 delivers a cast only once every member holds it',
  transcript,
  { self: 'A' },
  `
  from B: held
  from C: held
  cast x
    to B: ordered position=1 sender=A cast=x
    to C: ordered position=1 sender=A cast=x
  from B: held position=1
  from C: held position=1
    to B: stable position=1
    to C: stable position=1
    deliver position=1 sender=A cast=x
  `,
);

test(
  'rank 0 orders nothing until every member has installed the view',
  transcript,
  { self: 'A' },
  `
  cast x
  from B: held
  # C would drop a frame of a view that it has not installed. D is not a member, so its ack does not count.
  from D: held
  from C: held
    to B: ordered position=1 sender=A cast=x
    to C: ordered position=1 sender=A cast=x
  `,
);

test(
  'a follower acknowledges what it holds, and delivers what rank 0 calls stable',
  transcript,
  { self: 'B' },
  `
  start
    to A: held
  from A: ordered position=1 time=7 sender=C cast=x
    to A: held position=1
  from A: ordered position=2 time=5 sender=A cast=y
    to A: held position=2
  from C: stable position=2
  from A: stable position=1
    deliver position=1 time=7 sender=C cast=x
  # The group's time never goes back.
  from A: stable position=2
    deliver position=2 time=7 sender=A cast=y
  `,
);

test(
  'a follower holds nothing beyond a lost cast',
  transcript,
  { self: 'B' },
  `
  start
    to A: held
  from A: ordered position=2 sender=A cast=y
  from A: stable position=2
  wedge
    report
  `,
);

test(
  'members learn late that a lazy cast is stable, unless one of them asks',
  transcript,
  { self: 'A', members: 'AB' },
  `
  from B: held
  cast x lazily
    to B: ordered position=1 sender=A cast=x
  from B: held position=1
    deliver position=1 sender=A cast=x
  wait 4
  wait 1
    to B: stable position=1 lazy
  cast y lazily
    to B: ordered position=2 time=5 sender=A cast=y
  from B: held position=2
    deliver position=2 time=5 sender=A cast=y
  from B: held position=2 hurry
    to B: stable position=2
  `,
);

test(
  'a follower with a waiting read asks once to be told promptly',
  transcript,
  { self: 'B' },
  `
  start
    to A: held
  from A: ordered position=1 sender=A cast=x
    to A: held position=1
  request-stability
    to A: held position=1 hurry
  request-stability
  `,
);

test(
  'a wedged member holds no more casts, and drops those beyond the cut',
  transcript,
  { self: 'B' },
  `
  start
    to A: held
  from A: ordered position=1 sender=A cast=x
    to A: held position=1
  from A: ordered position=2 sender=A cast=y
    to A: held position=2
  wedge
    report held=2
  from A: ordered position=3 sender=A cast=z
  wedge
    report held=2
  finish 1
    deliver position=1 sender=A cast=x
  from A: stable position=2
  `,
);

test(
  'a durable follower acknowledges and reports only what it has synced',
  transcript,
  { self: 'B', durable: true },
  `
  start
  sync
    to A: held
  from A: ordered position=1 sender=A cast=x
    write position=1
  from A: ordered position=2 sender=A cast=y
    write position=2
  sync
    to A: held position=1
  wedge
    report held=1
  # An ack after the flush report could make a cast stable beyond the cut.
  sync
  `,
);

test(
  'a durable rank 0 also waits for its own disk',
  transcript,
  { self: 'A', members: 'AB', durable: true },
  `
  from B: held
  sync
  cast x
    to B: ordered position=1 sender=A cast=x
    write position=1
  from B: held position=1
  sync
    to B: stable position=1
    deliver position=1 sender=A cast=x
  `,
);

test(
  'a sponsor forwards to its joiner every cast that it has not yet delivered',
  transcript,
  { self: 'B' },
  `
  start
    to A: held
  from A: ordered position=1 sender=A cast=x
    to A: held position=1
  forward-to J
    to J: ordered position=1 sender=A cast=x
  from A: ordered position=2 sender=C cast=y
    to J: ordered position=2 sender=C cast=y
    to A: held position=2
  from A: stable position=1
    to J: stable position=1
    deliver position=1 sender=A cast=x
  `,
);

test(
  'a joiner follows only its sponsor, and acknowledges nothing',
  transcript,
  { self: 'J', sponsor: 'C' },
  `
  from A: ordered position=1 sender=A cast=y
  from C: ordered position=1 sender=A cast=x
  from C: stable position=1
    deliver position=1 sender=A cast=x
  `,
);
