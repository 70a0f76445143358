import test from 'ava';
import { embeddedEngine, paxosFrames } from '../../../../runtime/gcs/consensus/paxos.js';
import { toWire } from '../../../../runtime/gcs/decision.js';
import { transcriptOf } from '../../../support/transcript.js';

// A decision is shown by its reason. Among three members the ballots of A are 5, 8, ..., of B 4, 7, ... and of C 3, 6, ...
const transcript = transcriptOf((fixture) => {
  const decisionFor = (reason) => ({ view: { ...fixture.view, members: [] }, cut: 0, reason });
  const port = fixture.port((bytes) => {
    const { kind, ballot, promised, acceptedBallot, accepted, decision } = paxosFrames.decode(bytes);
    return { kind, ballot, promised, acceptedBallot, accepted: accepted?.[0]?.reason, decision: decision?.reason };
  });
  const paxos = embeddedEngine.decider(port, {
    decided: ({ reason }) => fixture.print(`decided ${reason}`),
    outbid: (rival) => fixture.print(`outbid by ${rival}`),
  });
  return {
    receive: (sender, { accepted, decision = '', ...frame }) => {
      const wire = (reason) => toWire(decisionFor(reason));
      const decisions = { accepted: accepted ? [wire(accepted)] : [], decision: wire(decision) };
      paxos.receive(sender, paxosFrames.encode({ acceptedBallot: 0, ...frame, ...decisions }));
    },
    propose: (reason, _to, participants) => paxos.propose(decisionFor(reason), participants),
    permits: (participants, _dead, dead = []) => fixture.print(paxos.permits(participants, dead) ? 'yes' : 'no'),
    stop: () => paxos.stop(),
  };
});

test(
  'a proposal is decided once every participant has promised and then accepted',
  transcript,
  { self: 'A' },
  `
  propose x to [A,B]
    to A: prepare ballot=5
    to B: prepare ballot=5
  from A: promise ballot=5
  # A repeat, a reply from outside the participants and a reply of the wrong phase do not count.
  from A: promise ballot=5
  from C: promise ballot=5
  from B: accepted ballot=5
  from B: promise ballot=5
    to A: accept ballot=5 decision=x
    to B: accept ballot=5 decision=x
  from B: accepted ballot=5
  from A: accepted ballot=5
    decided x
  `,
);

test(
  'an acceptor refuses lower ballots, and reports what it has accepted',
  transcript,
  { self: 'C' },
  `
  from B: prepare ballot=4
    to B: promise ballot=4
  from A: prepare ballot=5
    to A: promise ballot=5
  from B: accept ballot=4 decision=y
    to B: outbid ballot=4 promised=5
  from A: accept ballot=5 decision=x
    to A: accepted ballot=5
  from B: prepare ballot=4
    to B: outbid ballot=4 promised=5
  from B: prepare ballot=7
    to B: promise ballot=7 acceptedBallot=5 accepted=x
  `,
);

test(
  'a proposer adopts the decision that was accepted under the highest ballot',
  transcript,
  { self: 'B' },
  `
  from A: prepare ballot=5
    to A: promise ballot=5
  propose z to [A,B,C]
    to A: prepare ballot=7
    to B: prepare ballot=7
    to C: prepare ballot=7
  from A: promise ballot=7 acceptedBallot=5 accepted=x
  from C: promise ballot=7 acceptedBallot=3 accepted=y
  from B: promise ballot=7
    to A: accept ballot=7 decision=x
    to B: accept ballot=7 decision=x
    to C: accept ballot=7 decision=x
  `,
);

test(
  'an outbid proposer names its rival, abandons the round, and bids higher next time',
  transcript,
  { self: 'B' },
  `
  propose y to [B,C]
    to B: prepare ballot=4
    to C: prepare ballot=4
  from B: promise ballot=4
  from C: outbid ballot=4 promised=8
    outbid by A
  from C: promise ballot=4
  propose y to [B,C]
    to B: prepare ballot=10
    to C: prepare ballot=10
  `,
);

test(
  'replies to a replaced proposal, and replies after the view has ended, do not count',
  transcript,
  { self: 'A', members: 'AB' },
  `
  propose x to [A]
    to A: prepare ballot=3
  propose y to [A]
    to A: prepare ballot=5
  from A: promise ballot=3
  from A: promise ballot=5
    to A: accept ballot=5 decision=y
  stop
  from A: accepted ballot=5
  `,
);

test(
  'a quorum is a majority of the members not confirmed dead, and the oldest breaks a tie',
  transcript,
  { self: 'A', members: 'ABCD' },
  `
  permits [B,C,D]
    yes
  permits [A,D]
    yes
  permits [B,C]
    no
  permits [A]
    no
  permits [C,D] dead [A]
    yes
  permits [D] dead [A,B]
    no
  `,
);
