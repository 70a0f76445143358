import { checkers as total } from './guarantees.js';
import type { History } from './history.js';

// What causal and FIFO groups promise. Their replicas run the same calls in different orders, so a call's place says
// nothing across replicas, and each servant's entries are judged by themselves.

const fifo = {
  'same views': total['same views'],
  'no two primaries': total['no two primaries'],
  'sessions last': total['sessions last'],

  *'same calls in each view'(history: History) {
    const seen = new Map();
    const differs = (key, claim) => (seen.get(key) ?? seen.set(key, claim).get(key)) !== claim;
    for (const { item, viewId, note, context } of runs(history)) {
      if (differs(item, `${viewId} ${note} ${context}`)) yield `${item} ran in two views, or with two contexts`;
    }
    for (const { entries, views } of segments(history)) {
      for (const { viewId, size } of views) {
        if (differs(viewId, entries.slice(0, size).sort().join()))
          yield `members began view ${viewId} having run different calls`;
      }
    }
  },

  *'nothing lost'(history: History) {
    const ran = firstRuns(history);
    for (const { item, acknowledged } of history.calls) {
      if (item !== undefined && acknowledged && !ran.has(item)) yield `${item} was acknowledged, but never ran`;
    }
    for (const state of history.finalStates.map((entries) => new Set(entries))) {
      for (const item of ran.keys()) if (!state.has(item)) yield `a member ends without ${item}`;
    }
  },

  *'nothing run twice'(history: History) {
    for (const entries of [...segments(history).map((segment) => segment.entries), ...(history.survivorStates ?? [])]) {
      const seen = new Set();
      for (const item of entries) if (seen.size === seen.add(item).size) yield `${item} ran twice on one member`;
    }
    const ran = firstRuns(history);
    for (const { item, completed } of history.calls) {
      if (completed === 'no' && ran.has(item)) yield `${item} ran, though its caller was told that it had not`;
    }
  },

  *'caller order'(history: History) {
    const ran = firstRuns(history);
    const [latest, previous] = [new Map(), new Map()];
    for (const { caller, item } of history.calls.filter((call) => ran.has(call.item))) {
      previous.set(item, latest.get(caller));
      latest.set(caller, item);
    }
    for (const { entries } of segments(history)) {
      const seen = new Set([undefined]);
      for (const item of entries) {
        if (!seen.has(previous.get(item))) yield `${item} ran without its caller's earlier ${previous.get(item)}`;
        seen.add(item);
      }
    }
  },

  *'no stale read'(history: History) {
    const ran = [...firstRuns(history)];
    const own = new Map();
    for (const { caller, item, start, acknowledged, value } of history.calls) {
      if (!own.has(caller)) own.set(caller, new Set());
      if (acknowledged && item !== undefined) own.get(caller).add(item);
      if (!acknowledged || item !== undefined) continue;
      const due = ran.filter(([each, at]) => at < start || own.get(caller).has(each)).length;
      if (value < due) yield `${caller} read ${value} at ${start.toFixed(1)}, after ${due} calls`;
      if (value > ran.length) yield `${caller} read ${value}, more than was ever appended`;
    }
  },

  'ALL waits for the survivors'(history: History) {
    const placeless = (call) => ({ ...call, value: 0, replies: call.replies?.map((each) => ({ ...each, value: 0 })) });
    return total['ALL waits for the survivors']({ ...history, calls: history.calls.map(placeless) });
  },
};

const causal = {
  ...fifo,

  // A caller can have learnt of a call only once it has run somewhere, so this covers every way of learning.
  *'causal order'(history: History) {
    const byAge = [...firstRuns(history)].sort((a, b) => a[1] - b[1]);
    const madeAt = new Map(history.calls.map(({ item, start }) => [item, start]));
    for (const { entries } of segments(history)) {
      const seen = new Set();
      let oldest = 0;
      for (const item of entries) {
        seen.add(item);
        while (seen.has(byAge[oldest]?.[0])) oldest++;
        const [missing, at] = byAge[oldest] ?? [];
        if (at < madeAt.get(item)) yield `${item} ran without ${missing}, which had run elsewhere before it was made`;
      }
    }
  },
};

export const orderings = { total, causal, fifo };

/** The first few problems that each checker of an ordering finds, under its name. */
export function checkOrdering(history: History, ordering = history.ordering ?? 'total'): string[] {
  return Object.entries(orderings[ordering]).flatMap(([name, checker]) =>
    [...checker(history)].slice(0, 3).map((problem) => `${name}: ${problem}`),
  );
}

const runs = (history: History) => history.replicas.flat().filter((event) => event.kind === 'ran');

/** When each item first ran on any member. */
function firstRuns(history: History) {
  const times = new Map<string, number>();
  for (const { item, at } of runs(history)) times.set(item, Math.min(at, times.get(item) ?? at));
  return times;
}

/** Splits each servant's events into segments: from its start or a state transfer, until the next transfer. */
function segments(history: History) {
  const all = [];
  for (const events of history.replicas) {
    all.push({ entries: [], views: [] });
    for (const event of events) {
      if (event.kind === 'restored') all.push({ entries: [...event.entries], views: [] });
      else if (event.kind === 'ran') all.at(-1).entries.push(event.item);
      else all.at(-1).views.push(event);
    }
  }
  return all;
}
