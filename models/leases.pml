/*
 * The leases that one process, the giver, grants to another, the holder: terms, confirmations and clocks. It follows
 * lease.ts and peer-monitor.ts in runtime/gcs/peers/, and flush.ts and member-liveness.ts in runtime/gcs/membership/.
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

#ifdef CONFIRM_FOR_EXCLUDED
#define WILLING true
#else
#define WILLING (!excluding)
#endif

#ifdef LEASE_FROM_ARRIVAL
#define LEASE_OF_PONG LEASE
#else
#define LEASE_OF_PONG pongLeft
#endif

#define COUNT_DOWN(ticks) ticks = (ticks > 0 -> ticks - 1 : 0)
#define HOLDS (heldLeft > 0 && heldTerm == confirmedTerm)

/* The giver. */
byte givenTerm = 1, givenLeft, flushLeft;
bool excluding, answered;

/* The holder. */
byte heldTerm, heldLeft, confirmedTerm, sinceLostTick = PROMISE;

/* The frames in flight. A ping and its pong carry the time at which the holder sent the ping. */
bool pinging;
byte pingLeft, pongTerm, pongLeft, confirmTerm;

PROPERTY(noLeaseAfterFlush);

inline step() {
  if
  :: pinging = true; pingLeft = LEASE
  :: pinging -> pinging = false; givenLeft = PROMISE; pongTerm = givenTerm; pongLeft = pingLeft; pingLeft = 0
  :: pongTerm != 0 -> heldTerm = pongTerm; heldLeft = LEASE_OF_PONG; pongTerm = 0; pongLeft = 0
  :: WILLING -> confirmTerm = givenTerm
  :: confirmTerm != 0 -> confirmedTerm = confirmTerm; confirmTerm = 0
  :: givenTerm < TERMS - 1 -> givenTerm++ /* Another group that the two processes share excludes the holder. */
  :: !excluding -> /* The giver gets a flush that leaves out the holder. */
    excluding = true;
#ifndef KEEP_TERM
    givenTerm++;
#endif
    flushLeft = givenLeft
  :: excluding && flushLeft == 0 -> answered = true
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
      WITNESS(flushWaitsForLease, HOLDS && excluding);
      WITNESS(otherGroupsKeepTheirLease, answered && heldLeft > 0)
    }
  od
}
