import { mayServe, type CallRecord, type History, type ReplicaEvent } from './history.js';

// For a coordinator-cohort group of ledgers that never do the same thing twice: each run of a call adds a random number
// of entries, under a random note. So a reply, a read or a state gives away which run of a call it came from.

export type Entry = [item: string, note: string];

export type CohortEvent =
  /** `self` is the member as its last view_change had it, and `rank` its rank there. */
  | { kind: 'ran'; item: string; id: string; viewId: number; self: string; rank: number; ledger: Entry[] }
  /** After set_state or set_update. */
  | { kind: 'took'; ledger: Entry[] }
  | (Extract<ReplicaEvent, { kind: 'view' }> & { ledger: Entry[] });

export interface CohortHistory extends Pick<History, 'majorityOf' | 'restarted'> {
  calls: CallRecord[];
  replicas: CohortEvent[][];
  finalStates: Entry[][];
  /** If the group was lost: the states of the surviving members, except coordinators. */
  survivorStates?: Entry[][];
}

export const cohortCheckers = {
  *'only the coordinator runs calls'(history: CohortHistory) {
    for (const { item, self, rank } of eventsOf(history, 'ran'))
      if (rank !== 0) yield `${self} ran ${item} at rank ${rank}`;
  },

  *'a call runs again only at a successor'(history: CohortHistory) {
    const members = membersByView(history);
    const earlier = new Map();
    for (const run of eventsOf(history, 'ran').sort((a, b) => a.viewId - b.viewId)) {
      const { self } = earlier.get(run.item) ?? {};
      if (members.get(run.viewId)?.includes(self)) yield `${run.item} ran again while ${self} was still a member`;
      earlier.set(run.item, run);
    }
  },

  *'one id for each call'(history: CohortHistory) {
    const [ids, items] = [new Map(), new Map()];
    for (const { item, id } of eventsOf(history, 'ran')) {
      if ((ids.get(item) ?? id) !== id) yield `${item} ran as both ${ids.get(item)} and ${id}`;
      if ((items.get(id) ?? item) !== item) yield `${id} names both ${items.get(id)} and ${item}`;
      ids.set(item, id);
      items.set(id, item);
    }
  },

  *'one line of updates'(history: CohortHistory) {
    const line = agreedLedger(history);
    for (const ledger of sharedLedgers(history)) {
      const at = firstDifference(ledger, line);
      if (at >= 0) yield `place ${at + 1} is both "${ledger[at]}" and "${line[at]}"`;
    }
    if (history.finalStates.some(({ length }) => length !== line.length)) yield 'a member ends without some update';
  },

  *'no read of a run that was lost'(history: CohortHistory) {
    const line = agreedLedger(history);
    const items = new Set(history.calls.map(({ item }) => item));
    for (const { caller, item, acknowledged, value } of history.calls) {
      if (item === undefined && acknowledged && value > 0 && !items.has(line[value - 1]?.[0]))
        yield `${caller} read a size of ${value}, at which no call ended`;
    }
  },

  *'a call that was begun is finished'(history: CohortHistory) {
    const kept = new Set(agreedLedger(history).map(([item]) => item));
    for (const { item } of history.finalStates.length > 0 ? eventsOf(history, 'ran') : [])
      if (!kept.has(item)) yield `${item} ran, and no run of it counts`;
  },
};

/** The checkers of the default policy must hold too, for `asActive`. */
export function checkCohort(history: CohortHistory): string[] {
  return Object.entries(cohortCheckers).flatMap(([name, checker]) =>
    [...checker(history)].slice(0, 3).map((problem) => `${name}: ${problem}`),
  );
}

/** The history as if each call had run once, in the way that the group has kept. */
export function asActive(history: CohortHistory): History {
  const line = agreedLedger(history);
  const members = membersByView(history);
  // A run in the view of a takeover may be of a call from any view before it.
  const certain = (viewId) => members.get(viewId)?.[0] === members.get(viewId - 1)?.[0];
  const viewOf = new Map(eventsOf(history, 'ran').map(({ item, viewId }) => [item, certain(viewId) ? viewId : 0]));
  const runs = line.map(([item, note], at) => ({ kind: 'ran', item, note, place: at + 1, viewId: viewOf.get(item) }));
  // The members of a group that is lost may hold a oneway call that none will ever run.
  const kept = new Set(line.map(([item]) => item));
  const unfinished = ({ item, value }) => item !== undefined && value === undefined && !kept.has(item);
  // A servant starts over when it joins again, and when it replays its data folder.
  const stays = [];
  for (const events of history.replicas) {
    let before;
    for (const view of events.filter(({ kind }) => kind === 'view')) {
      if (view.self !== before?.self || view.viewId <= before.viewId) stays.push([]);
      stays.at(-1).push((before = view));
    }
  }
  return {
    majorityOf: history.majorityOf,
    restarted: history.restarted,
    calls: history.calls.filter((call) => history.finalStates.length > 0 || !unfinished(call)),
    replicas: [runs, ...stays],
    finalStates: history.finalStates.map((ledger) => ledger.map(([item]) => item)),
  };
}

/** In a group that was lost, every member may hold the last coordinator's update, though none has applied it. */
function agreedLedger(history: CohortHistory): Entry[] {
  const longest = sharedLedgers(history).reduce((a, b) => (b.length > a.length ? b : a), []);
  if (history.finalStates.length > 0) return longest;
  const further = eventsOf(history, 'ran').filter(({ ledger }) => firstDifference(longest, ledger) < 0);
  return further.sort((a, b) => a.viewId - b.viewId || a.ledger.length - b.ledger.length).at(-1)?.ledger ?? longest;
}

/** The states that a servant had while it was running no call. Every member must pass through these states. */
const sharedLedgers = (history: CohortHistory) => [
  ...history.finalStates,
  ...(history.survivorStates ?? []),
  ...[...eventsOf(history, 'took'), ...eventsOf(history, 'view')].map(({ ledger }) => ledger),
];
const eventsOf = (history: CohortHistory, kind) => history.replicas.flat().filter((event) => event.kind === kind);
const membersByView = (history: CohortHistory) =>
  new Map(
    eventsOf(history, 'view')
      .filter(({ members }) => mayServe(history, members))
      .map(({ viewId, members }) => [viewId, members]),
  );
const firstDifference = (start: Entry[], whole: Entry[]) =>
  start.findIndex(([item, note], at) => whole[at]?.[0] !== item || whole[at][1] !== note);
