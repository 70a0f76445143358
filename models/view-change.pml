/*
 * The end of one view with the embedded engine: the flush, confirmed deaths, and Paxos among the participants. It
 * follows proposer.ts, flush.ts and member-liveness.ts in runtime/gcs/membership/, and runtime/gcs/consensus/.
 *
 * Each attempt is a process with its own ballot, and any member may make an attempt with any participants. That covers
 * every suspicion, true or false. A request can arrive at any time, even after its sender has died, or never. No member
 * can tell a dead member from an idle one until the death is proved, so in the model a member dies at the moment that
 * it is confirmed dead.
 */
#include "prelude.pml"

#ifndef MEMBERS
#define MEMBERS 3
#endif
#ifndef ATTEMPTS
#define ATTEMPTS 2
#endif
#ifndef CASTS
#define CASTS 1 /* 0 or 1 */
#endif

#define ballot (_pid + 1)
#define ALL FIRST(MEMBERS)
#define ALIVE(member) (!HAS(dead, member))

/* A decision is the set of the next members, with two more bits. */
#define IS_DECISION ONLY(7)
#define CUT_HAS_CAST ONLY(6)

byte dead, wedged;
byte leasesOf[MEMBERS] = ALL; /* Whose leases the member may still hold. See leases.pml. */
byte holders;                 /* Who holds the view's one cast. */
byte promised[MEMBERS], acceptedBallot[MEMBERS], accepted[MEMBERS];
byte decided;

hidden byte i;
PROPERTY(oneNextView);
PROPERTY(cutKeepsDeliveredCasts);
PROPERTY(nextMembersHoldTheCut);
PROPERTY(noStaleRead);

#ifdef CONFIRM_DEAD_WITHOUT_LEASE
#define MAY_CONFIRM_DEAD(member) true
#else
#define MAY_CONFIRM_DEAD(member) HAS(leasesOf[proposer], member)
#endif

#ifdef ANY_HALF
#define WINS_TIE(set, voters) true
#else
#define WINS_TIE(set, voters) HAS(set, LOWEST(voters))
#endif
#define IS_QUORUM(set, voters) (2 * SIZE(set) > SIZE(voters) || (2 * SIZE(set) == SIZE(voters) && WINS_TIE(set, voters)))

#ifdef READ_AFTER_FLUSH
#define SERVES_READS(member) (ALIVE(member) && leasesOf[member] == ALL)
#else
#define SERVES_READS(member) (ALIVE(member) && leasesOf[member] == ALL && !HAS(wedged, member))
#endif

#ifdef TAKE_CASTS_AFTER_FLUSH
#define TAKES_CASTS(member) ALIVE(member)
#else
#define TAKES_CASTS(member) (ALIVE(member) && !HAS(wedged, member))
#endif

/* Leases only end, so a read that is stale at any time after the decision would be stale at the decision too. */
inline checkDecision() {
  CHECK(cutKeepsDeliveredCasts, holders != ALL || (decided & CUT_HAS_CAST) != 0);
  CHECK(nextMembersHoldTheCut, (decided & CUT_HAS_CAST) == 0 || SUBSET(decided & ALL, holders));
  EACH(i, MEMBERS) { CHECK(noStaleRead, HAS(decided, i) || !SERVES_READS(i)) }
}

/* The member answers once the leases that it gave to the excluded members have ended. */
inline answerFlush(member) {
  waitingFor = WITHOUT(waitingFor, member);
  wedged = wedged | ONLY(member);
#ifndef ANSWER_FLUSH_AT_ONCE
  EACH(i, MEMBERS) { leasesOf[i] = (HAS(participants, i) -> leasesOf[i] : WITHOUT(leasesOf[i], member)) }
#endif
#ifdef CUT_AT_LONGEST_LOG
  decision = (HAS(holders, member) -> decision | CUT_HAS_CAST : decision)
#else
  decision = (HAS(holders, member) -> decision : decision & ~CUT_HAS_CAST)
#endif
}

inline answerPrepare(member) {
  waitingFor = WITHOUT(waitingFor, member);
  promised[member] = ballot;
#ifndef IGNORE_ACCEPTED
  if
  :: acceptedBallot[member] > adoptedFrom -> adoptedFrom = acceptedBallot[member]; decision = accepted[member]
  :: else
  fi
#endif
}

inline answerAccept(member) {
  waitingFor = WITHOUT(waitingFor, member);
  promised[member] = ballot;
  acceptedBallot[member] = ballot;
  accepted[member] = decision
}

/* One phase of an attempt. It needs every participant, so it never ends if one has died or promised a higher ballot. */
#define MAY_FLUSH(member) (HAS(waitingFor, member) && ALIVE(member))
#define MAY_VOTE(member) (MAY_FLUSH(member) && promised[member] <= ballot)
#define ASK_ALL(willing, answer, next) \
  do \
  FOR_ANY(MEMBERS, willing, answer) \
  :: atomic { waitingFor == 0 && ALIVE(proposer) -> waitingFor = participants; next; break } \
  od

inline decide() {
  CHECK(oneNextView, decided == 0 || decided == decision);
  decided = decision;
  checkDecision();
  WITNESS(lastSurvivorGoesOn, participants == ONLY(MEMBERS - 1));
  WITNESS(liveMemberExcluded, !SUBSET(ALL & ~dead, participants));
  WITNESS(rivalsViewAdopted, !SUBSET(decision & ALL, participants));
  proposer = 0; participants = 0; waitingFor = 0; decision = 0
}

inline chooseParticipants() {
  select (proposer : 0 .. MEMBERS - 1);
  participants = ONLY(proposer);
  EACH(waitingFor, MEMBERS) {
    if
    :: waitingFor != proposer -> participants = participants | ONLY(waitingFor)
    :: waitingFor != proposer && MAY_CONFIRM_DEAD(waitingFor) -> confirmedDead = confirmedDead | ONLY(waitingFor)
    :: true
    fi
  }
}

inline begin() {
#ifndef CONFIRM_SILENT_AS_DEAD
  dead = dead | confirmedDead;
#endif
  confirmedDead = 0;
  waitingFor = participants;
  if
  :: decision = IS_DECISION | participants
  :: decision = IS_DECISION | WITHOUT(participants, proposer) /* The proposer is leaving. */
  fi;
#ifndef CUT_AT_LONGEST_LOG
  decision = decision | CUT_HAS_CAST
#endif
}

active [ATTEMPTS] proctype attempt() {
  byte proposer, participants, waitingFor, decision, adoptedFrom, confirmedDead;

  do
  :: atomic {
      chooseParticipants();
      if
      :: SUBSET(participants, ALL & ~dead) && IS_QUORUM(participants, ALL & ~confirmedDead) -> begin(); break
      :: else -> proposer = 0; participants = 0; waitingFor = 0; confirmedDead = 0
      fi
    }
  od;
  ASK_ALL(MAY_FLUSH, answerFlush, skip);
  ASK_ALL(MAY_VOTE, answerPrepare, adoptedFrom = 0);
  ASK_ALL(MAY_VOTE, answerAccept, decide())
}

#define self (_pid - ATTEMPTS)
#if CASTS > 0
active [MEMBERS] proctype receiver() {
  /* Rank 0 has the cast first. It is delivered only once all hold it. */
  d_step {
    TAKES_CASTS(self) && (self == 0 || holders != 0) ->
    holders = holders | ONLY(self);
    if
    :: decided != 0 -> checkDecision()
    :: else
    fi
  }
}
#endif
