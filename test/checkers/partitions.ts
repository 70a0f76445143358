import { mayServe } from './history.js';
import { watchFailure, type Watch } from './subscribers.js';

// Judges a grow-only set under an activity criterion, from what its servants and callers saw.

interface SeenView {
  id: number;
  rank: number;
  members: { id: string; name?: string }[];
  registered?: { id: string; name?: string; present: boolean; arrival: string }[];
}

/** One servant, from its process's start. The servant is a new member each time that it joins again. */
export interface ServantRecord {
  name: string;
  from: number;
  until?: number;
  /** The servant was told to leave. */
  left?: boolean;
  views: SeenView[];
  /** In a durable group: the length of `views` at each `set_state`. A replay of the log may then repeat earlier views. */
  loadedAt?: number[];
  /** For each element: the view in which the servant last added it. */
  added: Map<string, SeenView>;
  /** The elements that it added as a member. What it adds while it joins is rightly undone if its merge fails. */
  addedAsMember: Set<string>;
  /** The views that its process logged. A servant that dies in a slow call never gets those that came after the call. */
  installed: { id: number; names: string[] }[];
  /** The final elements, if the servant is in the last view. */
  final?: string[];
}

export interface Addition {
  element: string;
  from: number;
  until: number;
  /** The member whose reply came. */
  acknowledgedBy?: string;
  /** The call failed with `completed: 'no'`. */
  denied?: boolean;
}

export interface SetHistory {
  criteria: { atLeast?: number; requires?: string[]; partitionable?: boolean };
  /** A new coordinator finishes the calls of earlier views in its own, active or not. */
  coordinated?: boolean;
  servants: ServantRecord[];
  additions: Addition[];
  majorityOf?: number;
  watches?: Watch[];
  /** Each call that a servant made to another group, with the place that the reply gave. */
  nestedCalls?: { item: string; place: number }[];
  /** The entries of each member of that other group. */
  calleeEntries?: string[][];
}

const selfIn = (view: SeenView) => view.members[view.rank].id;
const idsIn = (view: SeenView) => view.members.map(({ id }) => id);
/** Each view of a servant, with the view that it follows from, if any. */
const withPrevious = ({ views, loadedAt = [] }: ServantRecord) =>
  views.map((view, index) => [view, loadedAt.includes(index) ? undefined : views[index - 1]]);

export function checkPartitions(history: SetHistory): string[] {
  return [checkViews, checkRegisters, checkCriteria, checkElements, checkWatchedViews, checkNestedCalls].flatMap(
    (check) => [...check(history)],
  );
}

function* checkViews({ criteria, servants, majorityOf }: SetHistory) {
  const seen = new Map<string, string>();
  for (const servant of servants) {
    for (const [view, before] of withPrevious(servant)) {
      if (view.id <= before?.id) yield `${servant.name} had view ${view.id} after view ${before.id}`;
      if (!mayServe({ majorityOf }, idsIn(view))) continue;
      const content = JSON.stringify([view.members, view.registered]);
      // Partitions may share a view id, but never a member.
      for (const key of criteria.partitionable ? idsIn(view).map((id) => `${view.id} of ${id}`) : [`${view.id}`]) {
        if ((seen.get(key) ?? content) !== content) yield `view ${key} is both ${seen.get(key)} and ${content}`;
        seen.set(key, content);
      }
    }
  }
}

function* checkRegisters({ criteria, servants }: SetHistory) {
  for (const servant of servants) {
    for (const [view, before] of withPrevious(servant)) {
      const present = view.registered.filter((each) => each.present).map(({ id }) => id);
      if (present.join() !== idsIn(view).join()) yield `view ${view.id} registers ${present} as present`;
      if (!before || selfIn(before) !== selfIn(view)) continue;
      for (const { name } of before.registered) {
        const mayHaveLeft = servants.some((record) => record.name === name && record.left);
        if (!mayHaveLeft && !view.registered.some((each) => each.name === name))
          yield `view ${view.id} has forgotten ${name}, which never left`;
      }
      for (const { id, name, arrival } of view.registered.filter((each) => each.present)) {
        const own = servants.find((record) => record.views.some((each) => selfIn(each) === id));
        if (!own || idsIn(before).includes(id)) continue;
        const known = before.registered.some((each) => each.name === name);
        const expected = selfIn(own.views[0]) !== id ? 'merger' : known ? 'reboot' : 'boot';
        if (!arrival.startsWith(expected)) yield `${name} entered view ${view.id} as ${arrival}, not ${expected}`;
      }
    }
  }
  if (!criteria.partitionable) return;
  const last = servants.find(({ final }) => final)?.views.at(-1);
  const names = last?.registered.map(({ name }) => name) ?? [];
  if (new Set(names).size < names.length) yield `the last view registers a member twice: ${names}`;
}

function* checkCriteria({ criteria: { atLeast = 1, requires = [] }, coordinated, servants, additions }: SetHistory) {
  for (const { element, from, until } of additions.filter((each) => each.acknowledgedBy)) {
    const alive = servants.filter((record) => record.from <= until && (record.until ?? Infinity) >= from);
    const met = (members: { name?: string }[]) =>
      members.length >= atLeast && requires.every((name) => members.some((each) => each.name === name));
    if (!met(alive)) yield `${element} was acknowledged while only ${alive.map(({ name }) => name)} lived`;
    const views = servants.flatMap(({ added }) => added.get(element) ?? []);
    if (!coordinated && !views.some(({ members }) => met(members)))
      yield `${element} was acknowledged, but ran in no active view`;
  }
}

function* checkElements({ criteria, servants, additions }: SetHistory) {
  const survivors = servants.filter(({ final }) => final);
  const [first] = survivors;
  if (!first) return;
  for (const { name, final } of survivors) {
    if (final.join() !== first.final.join()) yield `${name} ends with another state than ${first.name}`;
  }
  const kept = new Set(first.final);
  for (const addition of additions) {
    const { element, acknowledgedBy, denied } = addition;
    if (denied && kept.has(element)) yield `${element} ran, though its caller was told that it had not`;
    if (!acknowledgedBy || kept.has(element)) continue;
    const holders = holdersOf(addition, servants);
    const witness = survivors.find(
      (record) => record.addedAsMember.has(element) || record.views.some((v) => holders.includes(selfIn(v))),
    );
    if (witness) yield `${element} was acknowledged and is lost, though ${witness.name} of that partition lives`;
    else if (!criteria.partitionable) yield `${element} was acknowledged and is lost`;
  }
}

/** A subscriber sees only lists of members that some servant saw. */
function* checkWatchedViews({ criteria, servants, watches = [] }: SetHistory) {
  const real = new Set(servants.flatMap(({ views }) => views.map((view) => idsIn(view).join())));
  for (const watch of watches) {
    yield* watchFailure(watch, criteria.partitionable === true);
    for (const ids of watch.changes.map(({ members }) => members.map(({ id }) => id).join()))
      if (!real.has(ids)) yield `a subscriber saw the members ${ids}, which no servant saw`;
  }
}

function* checkNestedCalls({ nestedCalls = [], calleeEntries = [] }: SetHistory) {
  for (const { item, place } of nestedCalls) {
    if (!calleeEntries.some((entries) => entries[place - 1] === item))
      yield `the call of ${item} to another group was answered with place ${place}, where it did not run`;
  }
}

/**
 * The members that must hold an element: those of the view in which it was acknowledged. A member that the next view
 * lacks may have missed the view's last calls.
 */
function holdersOf({ element, acknowledgedBy }: Addition, servants: ServantRecord[]): string[] {
  const replier = servants.find(({ views }) => views.some((view) => selfIn(view) === acknowledgedBy));
  const view = replier?.added.get(element);
  if (!view || replier.left) return [];
  const unseen = view.id === replier.views.at(-1).id && replier.installed.find(({ id }) => id > view.id);
  if (unseen) return view.members.filter(({ name }) => unseen.names.includes(name)).map(({ id }) => id);
  const next = replier.views.find((each) => each.id > view.id && selfIn(each) === acknowledgedBy);
  return idsIn(view).filter((id) => !next || idsIn(next).includes(id));
}
