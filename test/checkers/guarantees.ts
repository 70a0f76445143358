import { mayServe, type History } from './history.js';
import { checkLinearizable } from './linearizability.js';

/** How long a group remembers an idle caller, as docs/reference/guarantees.md states it. */
const SESSION_MS = 300_000;

/** Each checker takes a history, and yields what is wrong with it. The checkers share no code with the product. */
export const checkers = {
  *'same order'(history: History) {
    yield* disagreements(
      runs(history),
      (run) => `place ${run.place}`,
      (run) => `${run.item} ${run.note} ${run.context}`,
    );
  },

  *'same views'(history: History) {
    yield* disagreements(
      views(history),
      (view) => `the start of view ${view.viewId}`,
      (view) => `place ${view.size}`,
    );
    yield* disagreements(
      runs(history),
      (run) => `the view of place ${run.place}`,
      (run) => `${run.viewId}`,
    );
    for (const events of history.replicas) {
      let before;
      for (const event of events) {
        if (event.kind === 'restored') before = undefined;
        if (event.kind !== 'view') continue;
        if (event.self === undefined) yield `a servant had view ${event.viewId}, which it is not in`;
        // A servant that resumes a group has a new member id, and may pass over ids that others have used.
        const resumed = event.self !== before?.self && event.viewId > before?.viewId;
        if (before && !resumed && event.viewId !== before.viewId + 1)
          yield `${event.self} went from view ${before.viewId} to ${event.viewId}`;
        const elders = before?.members.filter((id) => event.members.includes(id)) ?? [];
        if (elders.some((id, rank) => event.members[rank] !== id)) yield `view ${event.viewId} is not ranked by age`;
        before = event;
      }
    }
  },

  // Views are numbered consecutively, so two partitions that both went on have given one id to two views.
  *'no two primaries'(history: History) {
    yield* disagreements(
      views(history),
      (view) => `view ${view.viewId}`,
      (view) => view.members.join(),
    );
  },

  *'nothing acknowledged lost'(history: History) {
    const places = placesOf(history);
    const [final] = history.finalStates;
    for (const { item, acknowledged, value } of history.calls) {
      if (item === undefined || !acknowledged) continue;
      const place = value ?? places.get(item);
      if (places.get(item) !== place || place === undefined)
        yield `${item} was acknowledged at place ${value}, but ran at ${places.get(item)}`;
      else if (final && final[place - 1] !== item)
        yield `${item} was acknowledged at place ${place}, which ends up as ${final[place - 1]}`;
    }
  },

  *'nothing run twice'(history: History) {
    yield* disagreements(
      runs(history),
      (run) => `the place of ${run.item}`,
      (run) => `${run.place}`,
    );
    const places = placesOf(history);
    for (const { item, completed } of history.calls) {
      if (completed === 'no' && places.has(item)) yield `${item} ran, though its caller was told that it had not`;
    }
  },

  *'caller order'(history: History) {
    const places = placesOf(history);
    const latest = new Map();
    for (const { caller, item, value, acknowledged } of history.calls) {
      const { ran = 0, known = 0 } = latest.get(caller) ?? {};
      const place = places.get(item);
      if (item === undefined && acknowledged && value < known)
        yield `${caller} read ${value} after making the call at ${known}`;
      if (place < ran) yield `${caller}'s ${item} ran at ${place}, before its earlier call at ${ran}`;
      if (place !== undefined) latest.set(caller, { ran: place, known: acknowledged ? place : known });
    }
  },

  *'ALL waits for the survivors'(history: History) {
    const membersOf = new Map(views(history).map((view) => [view.viewId, view.members]));
    const survivors = history.finalStates.length > 0 ? membersOf.get(Math.max(...membersOf.keys())) : [];
    const viewOf = new Map(runs(history).map((run) => [run.item, run.viewId]));
    for (const { item, value, replies } of history.calls.filter((call) => call.replies)) {
      const repliers = replies.map(({ member }) => member);
      const missing = survivors.filter((id) => membersOf.get(viewOf.get(item))?.includes(id) && !repliers.includes(id));
      if (missing.length > 0) yield `${item} finished without the reply of ${missing.join()}`;
      if (new Set(repliers).size < repliers.length) yield `${item} counted a member twice`;
      if (replies.some((reply) => reply.value !== value)) yield `${item} got different replies`;
    }
  },

  *'equal state'(history: History) {
    const ran = [...placesOf(history)].sort((a, b) => a[1] - b[1]).map(([item]) => item);
    for (const state of history.finalStates) {
      const index = Array.from({ length: Math.max(ran.length, state.length) }).findIndex(
        (_, at) => ran[at] !== state[at],
      );
      if (index >= 0) yield `a member ends with ${state[index]} at place ${index + 1}, where ${ran[index]} ran`;
    }
  },

  *'survivors hold a prefix'(history: History) {
    const places = placesOf(history);
    for (const state of history.survivorStates ?? []) {
      const index = state.findIndex((item, at) => places.get(item) !== at + 1);
      if (index >= 0) yield `a survivor has ${state[index]} at place ${index + 1}, where it did not run`;
    }
  },

  *'time never goes back'(history: History) {
    if (history.restarted) return;
    let before;
    for (const run of timedRuns(history)) {
      if (run.time < before?.time) yield `${run.item} ran ${before.time - run.time} ms before ${before.item}`;
      before = run;
    }
  },

  *'time follows most clocks'(history: History) {
    if (!history.clocks) return;
    const { epochMs, suspendedMs, wrongFromView = Infinity } = history.clocks;
    // In a view of one or two, nobody can tell which clock is wrong, and the time never goes back afterwards.
    const small = views(history).filter(({ viewId, members }) => viewId >= wrongFromView && members.length < 3);
    const lastView = Math.min(...small.map(({ viewId }) => viewId)) - 1;
    const startOf = new Map(history.calls.map(({ item, start }) => [item, start]));
    for (const { item, time, at, viewId } of timedRuns(history)) {
      // Sound clocks are some seconds off, and drift by up to 5%.
      const toleranceMs = 15_000 + at * 0.1;
      const errorMs = Math.max(time - epochMs - at, epochMs + startOf.get(item) - suspendedMs - time);
      if (viewId <= lastView && errorMs > toleranceMs) yield `the time of ${item} is ${Math.round(errorMs)} ms off`;
    }
  },

  *'sessions last'(history: History) {
    if (history.restarted) return;
    const renewedAt = new Map();
    for (const { caller, item, start, end, acknowledged, expired } of history.calls) {
      const idleMs = end - renewedAt.get(caller);
      if (expired && idleMs < SESSION_MS * 0.9) yield `${caller}'s session expired after ${Math.round(idleMs)} ms`;
      if (acknowledged && item !== undefined) renewedAt.set(caller, start);
    }
  },

  *linearizable(history: History) {
    yield* checkLinearizable(history.calls, placesOf(history));
  },
};

/** The first few problems that each checker finds, under its name. */
export function check(history: History): string[] {
  return Object.entries(checkers).flatMap(([name, checker]) =>
    [...checker(history)].slice(0, 3).map((problem) => `${name}: ${problem}`),
  );
}

/** What one group's replicas noted of their calls to another must be what happened there. */
export function checkForwarding(from: History, to: History): string[] {
  const places = placesOf(to);
  return runs(from).flatMap(({ item, note }) => {
    const wrong = note.startsWith('forwarded')
      ? note !== `forwarded to ${places.get(item)}`
      : note === 'failed, completed no' && places.has(item);
    return wrong ? [`calls between groups: ${item} was noted as "${note}", but ran there at ${places.get(item)}`] : [];
  });
}

const runs = (history: History) => history.replicas.flatMap((events) => events.filter((event) => event.kind === 'ran'));
const views = (history: History) =>
  history.replicas.flatMap((events) =>
    events.filter((event) => event.kind === 'view' && mayServe(history, event.members)),
  );
const timedRuns = (history: History) =>
  runs(history)
    .filter(({ context }) => context !== undefined)
    .map((run) => ({ ...run, time: parseFloat(run.context) }))
    .sort((a, b) => a.place - b.place);
const placesOf = (history: History) => new Map(runs(history).map(({ item, place }) => [item, place]));

function* disagreements<T>(events: T[], subjectOf: (event: T) => string, claimOf: (event: T) => string) {
  const claims = new Map();
  for (const event of events) {
    const [subject, claim] = [subjectOf(event), claimOf(event)];
    if ((claims.get(subject) ?? claim) !== claim) yield `${subject} is both "${claims.get(subject)}" and "${claim}"`;
    claims.set(subject, claim);
  }
}
