import type { CallRecord } from './history.js';

/**
 * An exact test for a ledger, in O(n log n). The results leave only one candidate order: the append that returned n
 * is the nth, and a read of n lies between that and the next. The history is linearizable if and only if that order
 * never puts a call ahead of one that had ended before it began.
 */
export function checkLinearizable(calls: CallRecord[], placeOf: Map<string, number>): string[] {
  const points = calls.flatMap((call) => {
    // An append that failed may still have happened, at any time after it began.
    const end = call.acknowledged ? call.end : Infinity;
    if (call.item === undefined) return call.acknowledged ? [{ call, end, point: call.value + 0.5 }] : [];
    const point = call.value ?? placeOf.get(call.item);
    return point === undefined ? [] : [{ call, end, point }];
  });
  const byEnd = [...points].sort((a, b) => (a.end < b.end ? -1 : Number(a.end > b.end)));
  const problems = [];
  let furthest;
  let ended = 0;
  for (const later of [...points].sort((a, b) => a.call.start - b.call.start)) {
    for (; ended < byEnd.length && byEnd[ended].end < later.call.start; ended++) {
      if (!furthest || byEnd[ended].point > furthest.point) furthest = byEnd[ended];
    }
    if (furthest?.point > later.point) problems.push(`${describe(later)} began after ${describe(furthest)} had ended`);
    if (later.point > placeOf.size + 0.5) problems.push(`${describe(later)} saw more than was ever appended`);
  }
  return problems;
}

function describe({ call, point }) {
  const what = call.item === undefined ? `read of size ${call.value}` : `append of ${call.item} at place ${point}`;
  return `${call.caller}'s ${what} (started at ${call.start.toFixed(1)})`;
}
