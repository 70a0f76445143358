import test from 'ava';
import { isQuorum } from '../../../../runtime/gcs/consensus/engine.js';
import { Proposer } from '../../../../runtime/gcs/membership/proposer.js';
import { memberNamed, transcriptOf } from '../../../support/transcript.js';

// Every command is followed by a review, as every event is in a running member.
const transcript = transcriptOf((fixture) => {
  const { liveness, peers } = fixture.liveness();
  const port = fixture.port();
  const intent = { unregister: [] };
  const decider = {
    permits: (participants, confirmedDead) => isQuorum(port, participants, confirmedDead),
    propose: ({ view: { id, members, forced }, cut, lost, reason }) => {
      fixture.print('propose', { view: id, members: members.map((member) => member.id), cut, lost, forced });
      fixture.print(`because ${reason}`);
    },
  };
  const proposer = new Proposer(port, liveness, decider, fixture.tell, () => intent);
  const commands = {
    review: () => undefined,
    receive: (sender, { kind, attempt, held = 0, digests = [], suspected }) => {
      if (kind === 'flushed') proposer.onFlushed(sender, attempt, { held, digests, lanes: [] });
      if (kind === 'suspicions') liveness.onSuspicions(sender, suspected, false);
      if (kind !== 'flush') return;
      proposer.yieldTo(sender);
      intent.wedged = true;
    },
    suspect: (member) => (peers[member].suspected = true),
    trust: (member) => (peers[member].suspected = false),
    dead: (member) => liveness.onDeath(member, 'it has stopped'),
    disconnect: (member) => {
      peers[member].link.connected = false;
      proposer.onLinkBroke(member);
    },
    reconnect: (member) => (peers[member].link.connected = true),
    'outbid-by': (rival) => proposer.onOutbid(rival),
    admit: (joiner) => (intent.joiner = memberNamed(joiner)),
    leave: (...words) => (intent.departure = words.join(' ')),
    'rescue-after': (viewId) => {
      intent.rescuedAfter = viewId;
      liveness.giveUpOnMissing();
    },
  };
  const thenReview =
    (command) =>
    (...args) => {
      command(...args);
      proposer.review();
      if (proposer.blocked) fixture.print(`blocked: ${proposer.blocked}`);
    };
  return Object.fromEntries(Object.entries(commands).map(([name, command]) => [name, thenReview(command)]));
});

test(
  'rank 0 flushes at once for a dead member, and ends the view at the least that all hold',
  transcript,
  { self: 'A' },
  `
  review
  dead C
    to A: flush attempt=1 participants=[A,B] dead=[C]
    to B: flush attempt=1 participants=[A,B] dead=[C]
  from A: flushed attempt=1 held=9
  from C: flushed attempt=1 held=2
  from B: flushed attempt=1 held=7
    propose view=2 members=[A,B] cut=7 lost=[C]
    because C is dead (it has stopped)
  `,
);

test(
  'a suspicion gets one heartbeat to clear',
  transcript,
  { self: 'A' },
  `
  suspect C
  wait 99
  trust C
  wait 1000
  suspect C
  wait 99
  wait 1
    to A: flush attempt=1 participants=[A,B]
    to B: flush attempt=1 participants=[A,B]
  `,
);

test(
  'a younger member waits one heartbeat for each rank before it proposes',
  transcript,
  { self: 'B' },
  `
  dead C
  wait 99
  wait 1
    to A: flush attempt=1 participants=[A,B] dead=[C]
    to B: flush attempt=1 participants=[A,B] dead=[C]
  `,
);

test(
  "a member yields to another's flush, and takes over if that attempt stalls",
  transcript,
  { self: 'B', members: 'AB' },
  `
  from A: flush attempt=1
  wait 1299
  wait 1
    to A: flush attempt=1 participants=[A,B]
    to B: flush attempt=1 participants=[A,B]
  `,
);

test(
  'an outbid proposer gives its rival the time for one attempt',
  transcript,
  { self: 'A', members: 'AB' },
  `
  admit J
    to A: flush attempt=1 participants=[A,B]
    to B: flush attempt=1 participants=[A,B]
  outbid-by B
  wait 1199
  wait 1
    to A: flush attempt=2 participants=[A,B]
    to B: flush attempt=2 participants=[A,B]
  `,
);

test(
  'a minority is blocked, and starts no flush',
  transcript,
  { self: 'A' },
  `
  suspect B
  suspect C
    blocked: only 1 of the 3 members of view 1 are in touch: B is unreachable (no answer), C is unreachable (no answer)
  wait 5000
  `,
);

test(
  'a member that died under a lease does not count toward the majority',
  transcript,
  { self: 'B', members: 'AB' },
  `
  dead A
    to B: flush attempt=1 participants=[B] dead=[A]
  `,
);

test(
  'a member that was found dead after its lease had ended still counts',
  transcript,
  { self: 'B', members: 'AB' },
  `
  # B was paused, and A may have excluded B meanwhile.
  wait 700
  dead A
    blocked: only 1 of the 2 members of view 1 are in touch: A is dead (it has stopped)
  `,
);

test(
  'of two members that cannot reach each other, the older one stays',
  transcript,
  { self: 'A' },
  `
  from C: suspicions suspected=[B]
  wait 100
    to A: flush attempt=1 participants=[A,B]
    to B: flush attempt=1 participants=[A,B]
  `,
);

test(
  'a broken link restarts the attempt, and an answer to the old attempt does not count',
  transcript,
  { self: 'A', members: 'AB' },
  `
  disconnect B
  reconnect B
    to A: flush attempt=1 participants=[A,B]
    to B: flush attempt=1 participants=[A,B]
  disconnect B
  reconnect B
    to A: flush attempt=2 participants=[A,B]
    to B: flush attempt=2 participants=[A,B]
  from A: flushed attempt=2 held=3
  from B: flushed attempt=1 held=3
  from B: flushed attempt=2 held=3
    propose view=2 members=[A,B] cut=3
    because a link broke, or a view change was interrupted
  `,
);

test(
  'a sponsor proposes its joiner at once, and tries again if the flush gets no answer',
  transcript,
  { self: 'B', members: 'AB' },
  `
  admit J
    to A: flush attempt=1 participants=[A,B]
    to B: flush attempt=1 participants=[A,B]
  wait 1199
  review
  wait 1
  review
    to A: flush attempt=2 participants=[A,B]
    to B: flush attempt=2 participants=[A,B]
  from A: flushed attempt=2
  from B: flushed attempt=2
    propose view=2 members=[A,B,J]
    because J joined
  `,
);

test(
  'a view that excludes a member admits no joiner',
  transcript,
  { self: 'B', members: 'AB' },
  `
  dead A
    to B: flush attempt=1 participants=[B] dead=[A]
  admit J
  from B: flushed attempt=1
    propose view=2 members=[B] lost=[A]
    because A is dead (it has stopped)
  `,
);

test(
  'a leaver flushes with the others, and the view ends before the first cast on which they differ',
  transcript,
  { self: 'B', members: 'AB' },
  `
  leave for good
    to A: flush attempt=1 participants=[A,B]
    to B: flush attempt=1 participants=[A,B]
  from A: flushed attempt=1 held=4 digests=[11,22,33,44]
  from B: flushed attempt=1 held=3 digests=[22,99]
    propose view=2 members=[A] cut=2
    because B left
  `,
);

test(
  'the last reachable member may leave for now, but not for good',
  transcript,
  { self: 'A', members: 'AB' },
  `
  suspect B
  # An empty view would end the group, although B may be alive with the state.
  leave for good
    blocked: only 1 of the 2 members of view 1 are in touch: B is unreachable (no answer)
  leave for now
  wait 100
    to A: flush attempt=1 participants=[A]
  `,
);

test(
  'a rescue skips the view ids that the missing members have reached',
  transcript,
  { self: 'B', members: 'AB' },
  `
  suspect A
    blocked: only 1 of the 2 members of view 1 are in touch: A is unreachable (no answer)
  rescue-after 5
    to B: flush attempt=1 participants=[B] dead=[A]
  from B: flushed attempt=1
    propose view=6 members=[B] lost=[A] forced
    because A is dead (an operator has declared it dead), an operator rescued the group
  `,
);
