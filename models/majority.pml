/*
 * The policy `majorityOf`: voters, quorate runs, and resuming from a majority of the data folders. It follows
 * runtime/gcs/quorum.ts and runtime/features/durability/majority-recovery.ts.
 *
 * A view change is one step here, since view-change.pml checks that each view has one successor. No process reads the
 * folder of a running member, so the steps that the member takes late in a view can be moved before the view's end, and
 * an excluded member is modelled as one that stopped just before the view change. A folder that is lost for good takes
 * no further step.
 */
#include "prelude.pml"

#ifndef MAJORITY_OF
#define MAJORITY_OF 3
#endif
#ifndef VOTERS
#define VOTERS MAJORITY_OF /* The members and voters of view 1. With too few for a quorum, the group is forming. */
#endif
#ifndef FOLDERS
#define FOLDERS MAJORITY_OF /* Those beyond VOTERS start empty. Voters change only if there are any. */
#endif
#ifndef LAST_VIEW
#define LAST_VIEW 5
#endif
#ifndef CALLS
#define CALLS 1
#endif

#define NONE 255
#define MAJORITY(set, voters) (2 * SIZE((set) & (voters)) > SIZE(voters))
#define QUORUM(set, voters) (MAJORITY(set, voters) && 2 * SIZE((set) & (voters)) > MAJORITY_OF)
#define FORMING(v) (v.firstQuorate == 0)
#define QUORATE(v) (v.lastQuorate == v.id)

/* The last view that a folder has stored, and the set of calls in its log. */
typedef Folder {
  byte id, voters, firstQuorate, lastQuorate, log;
  bool catchingUp /* The view is quorate, and the folder was not a member of it. */
}

/* The latest view of an epoch. */
typedef View {
  byte id, voters, firstQuorate, lastQuorate, log;
  byte running;  /* The members that have not stopped. */
  byte stored;   /* The running members and the joiners whose folders end with this view. */
  byte caughtUp; /* The joiners that the next view may hold, whatever they have done since. */
  bool intact;   /* No member has stopped. */
  bool inEffect
}

Folder folder[FOLDERS];
View view[FOLDERS];          /* A view is kept at the index of its lowest running member, so equal states look equal. */
byte viewOf[FOLDERS] = NONE; /* NONE for a folder that is in no view. */
byte heard[FOLDERS];         /* The folders, no better than its own, whose reports this stopped member may have. */
byte calls, acknowledged;
byte latestRank, latestVoters; /* Of the last quorate view that took effect. */

hidden byte i, j, target, common;
PROPERTY(noAcknowledgedCallLost);
PROPERTY(oneQuorateEpoch);
PROPERTY(anyMajorityCanResume);

#define own folder[_pid]
#define current view[viewOf[_pid]]
#define STOPPED(f) (viewOf[f] == NONE)

#if defined(RANK_BY_VIEW_ID)
#define VIEW_RANK(v) v.id
#define FOLDER_RANK(f) f.id
#else
#define VIEW_RANK(v) (16 * v.firstQuorate + 2 * v.lastQuorate)
#define FOLDER_RANK(f) (VIEW_RANK(f) - f.catchingUp)
#endif
#ifdef IGNORE_LOG_POSITION
#define MERIT(f) FOLDER_RANK(f)
#else
#define MERIT(f) (8 * FOLDER_RANK(f) + SIZE(f.log & FIRST(CALLS)))
#endif

/* A folder cannot be ahead of the latest view of its own epoch, so it passes this rule only if it has that view. */
#ifdef NO_VIEW_ID_RULE
#define ID_IS_NEW(v) true
#else
#define ID_IS_NEW(v) (v.id > own.id || HAS(v.stored, _pid))
#endif
#ifdef NO_RANK_RULE
#define ACCEPTS(v) (QUORATE(v) || ID_IS_NEW(v))
#else
#define ACCEPTS(v) (QUORATE(v) || (VIEW_RANK(v) >= FOLDER_RANK(own) && ID_IS_NEW(v)))
#endif

#if defined(RESUME_FROM_MINORITY)
#define HEARD_ENOUGH (own.id > 0)
#elif defined(JOINER_RESUMES_FORMING_GROUP)
#define HEARD_ENOUGH MAJORITY(heard[_pid], own.voters)
#else
#define HEARD_ENOUGH (MAJORITY(heard[_pid], own.voters) && (!FORMING(own) || HAS(own.voters, _pid)))
#endif

#ifdef MINORITY_ENDS_VIEW
#define MAY_END(v) true
#else
#define MAY_END(v) (!QUORATE(v) || QUORUM(v.running, v.voters))
#endif

#ifdef CHANGE_VOTERS_EARLY
#define MAY_CHANGE_VOTERS(v) (FOLDERS > VOTERS && QUORATE(v))
#else
#define MAY_CHANGE_VOTERS(v) (FOLDERS > VOTERS && QUORATE(v) && v.inEffect)
#endif

inline copyHeader(to, from) {
  to.id = from.id; to.voters = from.voters; to.firstQuorate = from.firstQuorate; to.lastQuorate = from.lastQuorate; to.log = from.log
}

inline erase(v) {
  v.id = 0; v.voters = 0; v.firstQuorate = 0; v.lastQuorate = 0; v.log = 0;
  v.running = 0; v.stored = 0; v.caughtUp = 0; v.intact = false; v.inEffect = false
}

/* Moves a view whose running members have changed to its proper index. */
inline relocate(index) {
  target = LOWEST(view[index].running);
  if
  :: view[index].running == 0 -> erase(view[index])
  :: view[index].running != 0 && target != index ->
    copyHeader(view[target], view[index]);
    view[target].running = view[index].running; view[target].stored = view[index].stored;
    view[target].caughtUp = view[index].caughtUp;
    view[target].intact = view[index].intact; view[target].inEffect = view[index].inEffect;
    erase(view[index])
  :: else
  fi
}

/*
 * The best folder of any majority has every acknowledged call, and its voters are the group's, except for one change
 * that was in progress. The other folders accept its view, because that view ranks no lower than they do and has a new
 * id.
 */
inline checkMajorities() {
  EACH(i, FOLDERS) {
    common = 0;
    EACH(j, FOLDERS) { common = common | (MERIT(folder[j]) <= MERIT(folder[i]) -> ONLY(j) : 0) }
    CHECK(anyMajorityCanResume,
      !MAJORITY(common, latestVoters) || (SUBSET(acknowledged, folder[i].log) && SIZE(folder[i].voters ^ latestVoters) <= 1))
  }
}

/*
 * Ends every step. View reports may be stale, so a member keeps every report that it could have received since it
 * stopped.
 */
inline settle() {
  EACH(i, FOLDERS) {
    viewOf[i] = NONE;
    EACH(j, FOLDERS) { viewOf[i] = (HAS(view[j].running, i) -> j : viewOf[i]) }
  }
  EACH(i, FOLDERS) {
    EACH(j, FOLDERS) {
      if
      :: STOPPED(i) && STOPPED(j) && HAS(folder[i].voters, j) && MERIT(folder[j]) <= MERIT(folder[i]) ->
        heard[i] = heard[i] | ONLY(j)
      :: else
      fi
    }
#ifndef KEEP_OLD_REPORTS
    heard[i] = (STOPPED(i) -> heard[i] : 0)
#endif
  }
  checkMajorities();
  choice = 0
}

inline store(v) {
  EACH(i, FOLDERS) { view[i].stored = WITHOUT(view[i].stored, _pid) }
  copyHeader(own, v);
  own.catchingUp = QUORATE(v) && !HAS(v.running, _pid);
  v.stored = v.stored | ONLY(_pid)
}

/* Sets `common` to the calls that all the running members have on disk. */
inline intersectLogs(v) {
  common = v.log;
  EACH(i, FOLDERS) { common = (HAS(v.running, i) -> common & folder[i].log : common) }
}

inline acknowledge(v, set) {
  CHECK(oneQuorateEpoch, VIEW_RANK(v) == latestRank);
  CHECK(noAcknowledgedCallLost, SUBSET(acknowledged, set));
  acknowledged = set
}

inline storeView() {
  store(current);
  current.inEffect = current.intact && SUBSET(current.running, current.stored);
  if
  :: current.inEffect && QUORATE(current) ->
    WITNESS(newQuorateRunKeepsCall, current.firstQuorate > 1 && acknowledged != 0);
    WITNESS(newQuorateRunBesideOtherEpoch, current.firstQuorate > 1 && !STOPPED(0) && !STOPPED(1) && viewOf[0] != viewOf[1]);
    WITNESS(newQuorateRunWithNewVoter, current.firstQuorate > 1 && current.voters > FIRST(VOTERS));
    WITNESS(voterRemoved, !SUBSET(FIRST(VOTERS), current.voters));
    CHECK(oneQuorateEpoch, VIEW_RANK(current) > latestRank);
    latestRank = VIEW_RANK(current); latestVoters = current.voters;
    /* From now on a retry or a read can show any call in the log. */
    acknowledge(current, current.log)
#ifdef READ_BEFORE_ALL_STORE
  :: !current.inEffect && current.intact && QUORATE(current) -> acknowledged = acknowledged | current.log
#endif
  :: else
  fi
}

/* The transfer starts at a cast that every member has acknowledged, so all of them are still in the view. */
#define MAY_JOIN(k) (STOPPED(_pid) && view[k].intact && view[k].inEffect && ACCEPTS(view[k]))

inline catchUp(k) {
  store(view[k]);
  intersectLogs(view[k]);
  own.log = common;
  view[k].caughtUp = view[k].caughtUp | ONLY(_pid);
#ifndef KEEP_OLD_REPORTS
  heard[_pid] = 0
#endif
}

#define IS_FORWARDED_BY(k) (STOPPED(_pid) && HAS(view[k].stored, _pid) && own.log != view[k].log)

inline writeForwarded(k) {
  own.log = view[k].log
}

inline resume(viewId) {
  own.id = viewId;
  own.voters = (FORMING(own) -> ONLY(_pid) : own.voters);
  copyHeader(view[_pid], own);
  store(view[_pid]);
  view[_pid].running = ONLY(_pid); view[_pid].intact = true; view[_pid].inEffect = true
}

inline chooseFolder() {
  if
  :: choice = 0
  :: choice = 1
  :: choice = 2
  :: FOLDERS > 3 -> choice = 3
  :: FOLDERS > 4 -> choice = 4
  fi
}

/* The running members end the view. The member at whose index the view is kept takes this step for them all. */
#define ending view[_pid]
inline changeView() {
  /* The cut is what the participants have on disk, or less if they answered before a write had ended. */
  if
  :: ending.inEffect && QUORATE(ending) ->
    if
    :: d_step { intersectLogs(ending); ending.log = common; acknowledge(ending, common) }
    :: ending.log & ~acknowledged -> ending.log = ending.log & acknowledged
    fi
  :: else
  fi;

  members = ending.running;
  chooseFolder();
  if
  :: HAS(members, choice) && SIZE(members) > 1 -> /* A member leaves. */
    members = WITHOUT(members, choice);
    ending.running = members
  :: HAS(ending.caughtUp, choice) && ending.intact ->
    members = members | ONLY(choice);
    ending.running = ending.running | (ending.stored & ONLY(choice))
  :: true
  fi;

  if
  :: MAY_CHANGE_VOTERS(ending) ->
    chooseFolder();
    if
    :: HAS(members & ~ending.voters, choice) ->
      ending.voters = ending.voters | ONLY(choice);
#ifdef REPLACE_VOTER_AT_ONCE
      ending.voters = WITHOUT(ending.voters, LOWEST(ending.voters & ~members))
#endif
    :: HAS(ending.voters & ~members, choice) && SIZE(ending.voters) > MAJORITY_OF ->
      ending.voters = WITHOUT(ending.voters, choice)
    :: else
    fi
  :: true
  fi;

  d_step {
    ending.voters = (FORMING(ending) -> members : ending.voters);
    if
    :: QUORUM(members, ending.voters) ->
      ending.firstQuorate = (QUORATE(ending) -> ending.firstQuorate : ending.id + 1);
      ending.lastQuorate = ending.id + 1
    :: else
    fi;
    ending.id++;
    ending.stored = 0; ending.caughtUp = 0; ending.inEffect = false;
    ending.intact = ending.running == members;
    members = 0;
    relocate(_pid)
  }
}

active [FOLDERS] proctype member() {
  byte choice, members;

  /* The last process sets up view 1, while the others wait. */
  if
  :: d_step {
      _pid == FOLDERS - 1;
      view[0].id = 1; view[0].voters = FIRST(VOTERS);
      view[0].firstQuorate = 2 * VOTERS > MAJORITY_OF; view[0].lastQuorate = view[0].firstQuorate;
      view[0].running = FIRST(VOTERS); view[0].stored = FIRST(VOTERS); view[0].intact = true; view[0].inEffect = true;
      EACH(i, VOTERS) { copyHeader(folder[i], view[0]); viewOf[i] = 0 }
      latestRank = VIEW_RANK(view[0]); latestVoters = (FORMING(view[0]) -> 0 : view[0].voters)
    }
  :: _pid < FOLDERS - 1 && folder[0].id > 0
  fi;

  do
  :: atomic {
      if
      :: d_step { !STOPPED(_pid) && !HAS(current.stored, _pid) -> storeView() }
      :: d_step { /* The view takes a call. */
          ending.inEffect && QUORATE(ending) && calls < CALLS -> ending.log = ending.log | ONLY(calls); calls++
        }
      :: d_step { /* A member writes the calls to its log. */
          !STOPPED(_pid) && HAS(current.stored, _pid) && own.log != current.log -> own.log = current.log
        }
      :: d_step { /* The view acknowledges what every member has on disk. */
          ending.inEffect && ending.intact && QUORATE(ending) && ending.log != acknowledged ->
          intersectLogs(ending); acknowledge(ending, common)
        }
      :: d_step { /* A member stops. */
          !STOPPED(_pid) ->
          j = viewOf[_pid];
          current.running = WITHOUT(current.running, _pid); current.stored = WITHOUT(current.stored, _pid);
          current.intact = false; current.caughtUp = 0;
          relocate(j)
        }
      :: ending.running != 0 && ending.id < LAST_VIEW && MAY_END(ending) -> changeView()
      FOR_ANY(FOLDERS, MAY_JOIN, catchUp)
      FOR_ANY(FOLDERS, IS_FORWARDED_BY, writeForwarded)
      :: STOPPED(_pid) && HEARD_ENOUGH && own.id < LAST_VIEW - 1 ->
        /* The code picks an id above all that it has heard of. Any id above its own covers that. */
        choice = own.id;
        do
        :: choice < LAST_VIEW - 1 -> choice++
        :: d_step { choice > own.id -> resume(choice) }; choice = 0; break
        od;
        skip
      fi;
      d_step { settle() }
    }
  od
}
