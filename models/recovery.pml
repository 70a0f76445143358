/*
 * A durable group under the default policy: views on disk, the expected joiner, and the choice of the folder that
 * resumes after all members have stopped. It follows recovery.ts, recovery-selection.ts and storage/log-writer.ts in
 * runtime/features/durability/, and runtime/gcs/membership/join-sponsor.ts.
 *
 * A view change is one step here, because view-change.pml checks that each view has one successor. Any one member may
 * outlive the others. An excluded member is modelled as one that stopped just before the view change.
 */
#include "prelude.pml"

#ifndef FOLDERS
#define FOLDERS 3
#endif
#ifndef LAST_VIEW
#define LAST_VIEW 4
#endif
#ifndef CALLS
#define CALLS 1
#endif

/* A folder's process has a new member id each time that it joins or resumes. Sets of member ids are bit masks. */
#define IDS_PER_FOLDER 3
#define FIRST_ID(f) ONLY(IDS_PER_FOLDER * (f))
#define IDS_OF(f) (FIRST(IDS_PER_FOLDER) * FIRST_ID(f))
#define HAS_NEXT_ID(f) ((2 * self[f] & IDS_OF(f)) != 0)

/* What the disk has: the last view, this member's id in it, the joiner that it expects, and the set of calls in its log. */
typedef Folder { byte viewId, log; short members, self, joiner }
Folder folder[FOLDERS];

short self[FOLDERS]; /* The latest member id of each folder's process. */
byte running;        /* The folders whose processes are members of the latest view. */

/* The latest view. */
byte viewId, log;
short members;
bool inEffect, intact;
byte sponsor;    /* A set of at most one folder. */
short candidate; /* The joiner that has caught up. */
bool joining;    /* The candidate has not stopped. */

/* The choice of the folder that resumes. */
byte resuming;
short heard[FOLDERS], awaited[FOLDERS];

byte calls, acknowledged;
bool emptied; /* Some folder has lost all that it had. */

hidden byte i, j, common, complete;
hidden short present, needed;
PROPERTY(noAcknowledgedCallLost);
PROPERTY(oneEpoch);
PROPERTY(allFoldersCanResume);

#define own folder[_pid]
#define STOPPED(f) (!HAS(running, f))
#define IDLE(f) (STOPPED(f) && !(joining && candidate == self[f]))
#define STORED(f) (folder[f].viewId == viewId && folder[f].self == self[f])
#define WAS_MEMBER(f) ((folder[f].members & folder[f].self) != 0)

#ifdef HEAR_BY_FOLDER
#define ID_IN_REPORT(f) IDS_OF(f)
#else
#define ID_IN_REPORT(f) folder[f].self
#endif

#ifdef IGNORE_RIVAL
#define WAITING(f) IDLE(f)
#else
#define WAITING(f) (IDLE(f) && !HAS(resuming, f))
#endif

#ifdef FORGET_JOINER_AFTER_FLUSH
#define MAY_FORGET_JOINER (!STOPPED(_pid))
#else
#define MAY_FORGET_JOINER (!STOPPED(_pid) && STORED(_pid))
#endif

#ifdef JOINER_NOT_NOTED
#define MAY_ADMIT (candidate != 0)
#else
#define MAY_ADMIT (candidate != 0 && folder[LOWEST(sponsor)].joiner == candidate)
#endif

#ifdef SERVE_BEFORE_ALL_STORE
#define ALL_STORED true
#else
#define ALL_STORED (intact && complete)
#endif

inline acknowledge(set) {
  CHECK(noAcknowledgedCallLost, SUBSET(acknowledged, set));
  acknowledged = set
}

/* Sets `common` to the calls that all the running members have on disk. */
inline intersectLogs() {
  common = log;
  EACH(i, FOLDERS) { common = (STOPPED(i) -> common : common & folder[i].log) }
}

inline store() {
  own.viewId = viewId; own.members = members; own.self = self[_pid]; own.joiner = 0; own.log = log
}

inline storeView() {
  store();
  /* A member runs the calls up to the cut as soon as its own folder has the view. */
  acknowledge(log);
  complete = true;
  EACH(i, FOLDERS) { complete = complete && (STOPPED(i) || STORED(i)) }
  inEffect = ALL_STORED;
  WITNESS(lastSurvivorGoesOn, inEffect && members == FIRST_ID(0))
}

inline standBack() {
  resuming = WITHOUT(resuming, _pid); heard[_pid] = 0; awaited[_pid] = 0
}

inline emptyFolder() {
  standBack();
  own.viewId = 0; own.members = 0; own.self = 0; own.joiner = 0; own.log = 0;
  emptied = true
}

/* The transfer starts at a cast that every member has on disk, and the sponsor takes one joiner at a time. */
#define MAY_SPONSOR(f) \
  (STOPPED(_pid) && HAS_NEXT_ID(_pid) && inEffect && intact && !STOPPED(f) && SUBSET(sponsor, ONLY(f)))
inline catchUp(from) {
  sponsor = ONLY(from);
  folder[from].joiner = 0;
  standBack();
  self[_pid] = 2 * self[_pid];
  store();
  intersectLogs();
  own.log = common;
  candidate = self[_pid]; joining = true
}

/* A view report that would make this folder wait is left out, as if it had been lost. */
#define IS_NO_LATER(f) (HAS(resuming, _pid) && WAITING(f) && folder[f].viewId <= own.viewId)
inline hear(f) {
  heard[_pid] = heard[_pid] | ID_IN_REPORT(f);
  awaited[_pid] = awaited[_pid] | (folder[f].viewId == own.viewId -> folder[f].joiner : 0)
}

inline resume() {
  CHECK(oneEpoch, running == 0);
  CHECK(noAcknowledgedCallLost, SUBSET(acknowledged, own.log));
  WITNESS(resumedWithCall, acknowledged != 0);
  WITNESS(resumedWithoutAFolder, (heard[_pid] & IDS_OF(0)) == 0);
  WITNESS(resumedAfterHearingJoiner, awaited[_pid] != own.members);
  standBack();
  self[_pid] = 2 * self[_pid];
  running = ONLY(_pid); members = self[_pid]; viewId = own.viewId + 1; log = own.log; intact = true
}

/* With every folder available, some member of the latest stored view has all the reports that it needs. */
inline checkElection() {
  present = 0;
  EACH(i, FOLDERS) { present = present | folder[i].self }
  complete = false;
  EACH(i, FOLDERS) {
    needed = folder[i].members;
    common = WAS_MEMBER(i);
    EACH(j, FOLDERS) {
      needed = needed | (folder[j].viewId == folder[i].viewId -> folder[j].joiner : 0);
      common = common && folder[j].viewId <= folder[i].viewId
    }
    complete = complete || (common && SUBSET(needed, present))
  }
  CHECK(allFoldersCanResume, complete || emptied)
}

inline stop() {
  running = WITHOUT(running, _pid);
  intact = false; sponsor = 0; candidate = 0; joining = false;
  if
  :: running == 0 -> viewId = 0; members = 0; log = 0; inEffect = false; checkElection()
  :: else
  fi
}

inline changeView() {
  if
  :: inEffect -> intersectLogs(); log = common
  :: else
  fi;
  members = 0; intact = true;
  EACH(i, FOLDERS) { members = members | (STOPPED(i) -> 0 : self[i]) }
  viewId++; inEffect = false; sponsor = 0; candidate = 0; joining = false
}

/* The joiner may have stopped, and reported, before the view that contains it is decided. */
inline admit() {
  if
  :: joining -> changeView(); running = running | ONLY(_pid)
  :: else -> changeView(); intact = false
  fi;
  members = members | self[_pid]
}

active [FOLDERS] proctype process() {
  /* The last process sets up view 1, while the others wait. */
  if
  :: d_step {
      _pid == FOLDERS - 1;
      EACH(i, FOLDERS) { self[i] = FIRST_ID(i); members = members | self[i] }
      EACH(i, FOLDERS) { folder[i].viewId = 1; folder[i].members = members; folder[i].self = self[i] }
      viewId = 1; running = FIRST(FOLDERS); intact = true; inEffect = true
    }
  :: _pid < FOLDERS - 1 && folder[0].viewId > 0
  fi;

  do
  :: d_step { !STOPPED(_pid) && !STORED(_pid) -> storeView() }
  :: d_step { inEffect && calls < CALLS -> log = log | ONLY(calls); calls++ }
  :: d_step { !STOPPED(_pid) && STORED(_pid) && own.log != log -> own.log = log }
  :: d_step { inEffect && intact -> intersectLogs(); acknowledge(common) }
  :: d_step { !STOPPED(_pid) -> stop() }
  :: d_step { !STOPPED(_pid) && viewId < LAST_VIEW -> changeView() }
  :: d_step { IDLE(_pid) && !emptied -> emptyFolder() }

  FOR_ANY(FOLDERS, MAY_SPONSOR, catchUp)
  :: d_step { HAS(sponsor, _pid) && candidate != 0 -> own.joiner = candidate }
  :: d_step { MAY_FORGET_JOINER && own.joiner != 0 -> own.joiner = 0; candidate = 0; joining = false }
  :: d_step { candidate == self[_pid] && joining -> joining = false }
  :: d_step { candidate == self[_pid] && MAY_ADMIT && viewId < LAST_VIEW -> admit() }

  :: d_step { /* A folder says that it means to resume, and then asks the others. Any member of its view may be the winner. */
      IDLE(_pid) && !HAS(resuming, _pid) && WAS_MEMBER(_pid) && own.viewId < LAST_VIEW && HAS_NEXT_ID(_pid) ->
      resuming = resuming | ONLY(_pid); awaited[_pid] = own.members; hear(_pid)
    }
  FOR_ANY(FOLDERS, IS_NO_LATER, hear)
  :: d_step { HAS(resuming, _pid) -> standBack() }
  :: d_step { HAS(resuming, _pid) && SUBSET(awaited[_pid], heard[_pid]) -> resume() }
  od
}
