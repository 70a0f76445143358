/*
 * The leases that one process, the giver, grants to another, the holder: terms, vouches and clocks.
 * It follows runtime/gcs/peers/{lease,peer}.ts and runtime/toolkit/membership/{flush,roster}.ts.
 *
 * Time passes in ticks, and each deadline is the number of ticks that remain on its owner's clock. A frame can be
 * delayed for any time, or lost. view-change.pml relies on the one property that is checked here.
 */
#include "prelude.pml"

#ifndef LEASE
#define LEASE 2
#endif
#ifndef TERMS
#define TERMS 3
#endif

/* The holder's clock may lose one tick against the giver's, and the giver allows for that. */
#ifdef NO_MARGIN
#define PROMISE LEASE
#else
#define PROMISE (LEASE + 1)
#endif

#ifdef HOLDER_CLOCK_STOPS
#define MAY_LOSE_TICK true
#else
#define MAY_LOSE_TICK (sinceLostTick == PROMISE)
#endif

#ifdef VOUCH_FOR_SHUNNED
#define WILLING true
#else
#define WILLING (!shunned)
#endif

#ifdef LEASE_FROM_ARRIVAL
#define LEASE_OF_PONG LEASE
#else
#define LEASE_OF_PONG pongLeft
#endif

#define COUNT_DOWN(ticks) ticks = (ticks > 0 -> ticks - 1 : 0)
#define HOLDS (heldLeft > 0 && heldTerm == vouchedTerm)

/* The giver. */
byte givenTerm = 1, givenLeft, flushLeft;
bool shunned, answered;

/* The holder. */
byte heldTerm, heldLeft, vouchedTerm, sinceLostTick = PROMISE;

/* The frames on their way. A ping and its pong carry the time at which the holder sent the ping. */
bool pinging;
byte pingLeft, pongTerm, pongLeft, vouchTerm;

PROPERTY(noLeaseAfterFlush);

inline step() {
  if
  :: pinging = true; pingLeft = LEASE
  :: pinging -> pinging = false; givenLeft = PROMISE; pongTerm = givenTerm; pongLeft = pingLeft; pingLeft = 0
  :: pongTerm != 0 -> heldTerm = pongTerm; heldLeft = LEASE_OF_PONG; pongTerm = 0; pongLeft = 0
  :: WILLING -> vouchTerm = givenTerm
  :: vouchTerm != 0 -> vouchedTerm = vouchTerm; vouchTerm = 0
  :: givenTerm < TERMS - 1 -> givenTerm++ /* Another group that the two processes share excludes the holder. */
  :: !shunned -> /* The giver gets a flush that leaves out the holder. */
    shunned = true;
#ifndef KEEP_TERM
    givenTerm++;
#endif
    flushLeft = givenLeft
  :: shunned && flushLeft == 0 -> answered = true
  :: COUNT_DOWN(givenLeft); COUNT_DOWN(flushLeft);
    if
    :: MAY_LOSE_TICK -> sinceLostTick = 0
    :: COUNT_DOWN(heldLeft); COUNT_DOWN(pingLeft); COUNT_DOWN(pongLeft);
      sinceLostTick = (sinceLostTick < PROMISE -> sinceLostTick + 1 : PROMISE)
    fi
  fi
}

active proctype world() {
  do
  :: atomic {
      step();
      CHECK(noLeaseAfterFlush, !(answered && HOLDS));
      WITNESS(leaseHeldInLaterTerm, HOLDS && heldTerm > 1);
      WITNESS(flushWaitsForLease, HOLDS && shunned);
      WITNESS(otherGroupsKeepTheirLease, answered && heldLeft > 0)
    }
  od
}
