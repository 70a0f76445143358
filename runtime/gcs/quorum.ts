import type { GroupMember, GroupView, Quorum } from './view.js';

// Guarantee: under the policy `majorityOf`, every acknowledged call is in a majority of the voters' data folders.
//
// A voter is a data folder, which outlives the members that use it. A view is quorate, and may serve, if it holds a
// majority of the voters. A quorate view ends only if a majority of the voters take part. Voters change one at a time,
// and only from a quorate view that all its members have stored, so a majority before a change and one after it share a
// folder.

type Labelled = Pick<GroupMember, 'labels'>;

export function newQuorum(size: number): Quorum {
  return { size, voters: [], firstQuorate: 0, lastQuorate: 0, forming: true, rescuedIn: 0, rescuedFrom: 0 };
}

/** Discards all the voters, as of the view with this id. */
export function rescuedQuorum(quorum: Quorum, viewId: number): Quorum {
  return { ...quorum, forming: true, rescuedIn: viewId, rescuedFrom: quorum.lastQuorate };
}

/** Always true of a view without the policy `majorityOf`. */
export function isQuorate({ id, quorum }: Pick<GroupView, 'id' | 'quorum'>): boolean {
  return !quorum || quorum.lastQuorate === id;
}

/** Whether these members may end the view, or serve in the next. Any members may end a view that is not quorate. */
export function keepsQuorum(view: GroupView, memberIds: readonly string[]): boolean {
  const members = view.members.filter(({ id }) => memberIds.includes(id));
  return !view.quorum || !isQuorate(view) || votersAmong(view.quorum, members) >= needed(view.quorum);
}

/** Why the view may not serve, if it is not quorate. */
export function lackOfQuorum(view: GroupView): string | undefined {
  if (!view.quorum || isQuorate(view)) return undefined;
  const present = votersAmong(view.quorum, view.members);
  return `the group is not active: it needs a majority, ${needed(view.quorum)} of its data folders, and has ${present}`;
}

/** Returns the voters after the one change that these members call for, if any. The view must be quorate. */
export function changedVoters({ size, voters }: Quorum, members: readonly Labelled[]): string[] | undefined {
  const folders = foldersOf(members);
  const newcomer = folders.find((folder) => !voters.includes(folder));
  if (newcomer !== undefined) return [...voters, newcomer];
  const absent = voters.find((folder) => !folders.includes(folder));
  return absent !== undefined && voters.length > size ? voters.filter((folder) => folder !== absent) : undefined;
}

/**
 * Returns `view` with the quorum that its members give it. `continues` is whether `view` directly follows a quorate
 * view.
 */
export function withQuorum(view: GroupView, before: Quorum | undefined, continues: boolean): GroupView {
  if (!before) return view;
  const folders = foldersOf(view.members);
  const present = (folder: string): number => Number(folders.includes(folder));
  const voters = before.forming ? folders : before.voters.toSorted((a, b) => present(a) - present(b));
  const quorum = { ...before, voters };
  if (votersAmong(quorum, view.members) < needed(quorum)) return { ...view, quorum };
  const firstQuorate = continues ? before.firstQuorate : view.id;
  return { ...view, quorum: { ...quorum, firstQuorate, lastQuorate: view.id, forming: false } };
}

/**
 * Positive if the state with quorum `a` supersedes the state with quorum `b`. View ids alone cannot tell, because every
 * resumption raises them.
 */
export function compareQuorums(a: Quorum, b: Quorum): number {
  return a.rescuedIn - b.rescuedIn || a.firstQuorate - b.firstQuorate || a.lastQuorate - b.lastQuorate;
}

/** Why a member with these labels cannot join the view, if it cannot. */
export function unfitVoter({ quorum, members }: GroupView, { labels: { folder } }: Labelled): string | undefined {
  if (!quorum) return undefined;
  if (folder === undefined)
    return 'the group has the policy majorityOf, so each member needs a data folder and a release that knows the policy';
  const twin = members.find(({ labels }) => labels.folder === folder);
  return twin && `its data folder is a copy of that of ${twin.address}: empty it to join`;
}

function needed({ size, voters }: Quorum): number {
  return Math.floor(Math.max(size, voters.length) / 2) + 1;
}

function votersAmong({ voters }: Quorum, members: readonly Labelled[]): number {
  return foldersOf(members).filter((folder) => voters.includes(folder)).length;
}

function foldersOf(members: readonly Labelled[]): string[] {
  return members.flatMap(({ labels }) => labels.folder ?? []);
}
