import test from 'ava';
import { Flush } from '../../../../runtime/gcs/membership/flush.js';
import { transcriptOf } from '../../../support/transcript.js';

const transcript = transcriptOf((fixture) => {
  const { liveness, peers } = fixture.liveness();
  const order = {
    wedged: false,
    flushReport: { held: 7 },
    wedge() {
      if (!this.wedged) fixture.print('wedge');
      this.wedged = true;
    },
  };
  const flush = new Flush(fixture.clock, liveness, order, fixture.tell);
  return {
    receive: (proposer, frame) => flush.onFlush(proposer, frame),
    'give-lease': (member, _until, time) => (peers[member].leases.givenUntil = time),
    dead: (member) => liveness.onDeath(member, 'it has stopped'),
    'fire-timer-early': () => fixture.clock.fireNext(),
    status: () => fixture.print('status', { excluding: [...'ABCD'].filter((id) => flush.isExcluding(id)) }),
    stop: () => flush.stop(),
  };
});

test(
  'a member wedges and answers at once when the flush excludes no member',
  transcript,
  { self: 'B' },
  `
  give-lease C until 500
  from A: flush attempt=1 participants=[A,B,C]
    wedge
    to A: flushed attempt=1 held=7
  status
    status
  `,
);

test(
  'a member answers only after its leases to all the excluded members have ended',
  transcript,
  { self: 'B', members: 'ABCD' },
  `
  give-lease C until 500
  give-lease D until 300
  from A: flush attempt=1 participants=[A,B]
    wedge
  status
    status excluding=[C,D]
  wait 500
  wait 1
    to A: flushed attempt=1 held=7
  `,
);

test(
  'a member does not wait for its lease to a dead member',
  transcript,
  { self: 'B' },
  `
  give-lease C until 500
  dead C
  from A: flush attempt=1 participants=[A,B]
    wedge
    to A: flushed attempt=1 held=7
  `,
);

test(
  'a timer that fires early does not shorten the wait',
  transcript,
  { self: 'B' },
  `
  give-lease C until 500
  from A: flush attempt=1 participants=[A,B]
    wedge
  wait 499
  fire-timer-early
  wait 2
    to A: flushed attempt=1 held=7
  `,
);

test(
  "a proposer's new attempt replaces its old one, and does not restart the wait",
  transcript,
  { self: 'B' },
  `
  give-lease C until 500
  from A: flush attempt=1 participants=[A,B]
    wedge
  # C still pings. Its new lease has a new term, which B never confirms in this view.
  give-lease C until 900
  from A: flush attempt=2 participants=[A,B]
  wait 501
    to A: flushed attempt=2 held=7
  `,
);

test(
  'two proposers that exclude each other each wait for the lease of the other',
  transcript,
  { self: 'B' },
  `
  give-lease A until 300
  give-lease C until 500
  from A: flush attempt=1 participants=[A,B]
    wedge
  from C: flush attempt=4 participants=[B,C]
  wait 301
    to C: flushed attempt=4 held=7
  wait 200
    to A: flushed attempt=1 held=7
  `,
);

test(
  'a member sends no answer after the view has ended',
  transcript,
  { self: 'B' },
  `
  give-lease C until 500
  from A: flush attempt=1 participants=[A,B]
    wedge
  stop
  wait 1000
  `,
);
