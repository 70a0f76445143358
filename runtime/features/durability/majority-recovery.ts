import { compareQuorums } from '../../gcs/quorum.js';
import { canServe, compareStates, isStopped, type ViewReport } from '../../member/view-report.js';
import { WAIT_REMEDY, type Selection } from './recovery-selection.js';

// Guarantee: under the policy `majorityOf`, a group resumes from any majority of its data folders, with every
// acknowledged call.
//
// Any majority includes a folder of the last quorate view, so the folder with the latest state has every such call. Its
// servant resumes alone, in a view that is not quorate, and the others join it. Several servants may resume at once,
// but only one can gather a majority: a folder that has joined a view never again joins a view with an older state, or
// another view that is not quorate and has no higher id. That id serves as a ballot does in Paxos. models/majority.pml
// checks these rules.

export function selectByMajority(viewReports: readonly [ViewReport, ...ViewReport[]]): Selection {
  const [own] = viewReports;
  const stopped = viewReports
    .filter((each) => each.history === own.history && isStopped(each))
    .sort(
      (a, b) =>
        compareStates(b, a) ||
        Number(isUnknownToVoters(a)) - Number(isUnknownToVoters(b)) ||
        b.position - a.position ||
        (a.address < b.address ? -1 : 1),
    );
  const intact = stopped.filter(({ problem }) => problem === '');
  const [winner] = intact;
  const [latest = own] = stopped;
  const voters = (winner ?? latest).quorum?.voters ?? [];
  const countIn = (given: ViewReport[]): number =>
    voters.filter((voter) => given.some(({ folder }) => folder === voter)).length;
  // A damaged folder may have lost calls that it acknowledged for a majority. That is harmless only if no folder has a
  // later state.
  const complete = winner && countIn(stopped) === voters.length && compareStates(winner, latest) === 0;
  if (winner && !isUnknownToVoters(winner) && (complete || 2 * countIn(intact) > voters.length))
    return { kind: 'won', winner };
  const problems = stopped
    .filter(({ problem }) => problem !== '')
    .map((each) => `; at ${each.address}, ${each.problem}`);
  const count = `${countIn(intact)} of its ${voters.length} data folders`;
  return { kind: 'undecided', reason: `waiting for a majority, and has ${count} (${WAIT_REMEDY})${problems.join('')}` };
}

/** Whether a servant that waits with this folder must stay out of the view of that member. */
export function refuses(folder: ViewReport, member: ViewReport): boolean {
  if (!folder.quorum || !member.quorum || canServe(member) || folder.history !== member.history) return false;
  if (member.quorum.rescuedIn > folder.quorum.rescuedIn) return false;
  const promised = folder.epoch !== member.epoch && folder.viewId >= member.viewId;
  return promised || compareQuorums(folder.quorum, member.quorum) > 0;
}

/**
 * Why a member that cannot serve should stop, and wait with its folder like the others. To stop is always safe, and a
 * folder counts towards a majority only once its member has stopped.
 */
export function reasonToStepDown(own: ViewReport, heard: readonly ViewReport[]): string | undefined {
  const sameHistory = heard.filter(({ history, self }) => history === own.history && self !== own.self);
  const waiting = sameHistory.find(
    (each) => isStopped(each) && (own.role === 'cut off' || (each.problem === '' && refuses(each, own))),
  );
  if (waiting) return `${waiting.address} waits to resume the group from a majority of its data folders`;
  const precedes = (other: ViewReport): boolean =>
    (compareStates(other, own) || other.viewId - own.viewId || (other.epoch < own.epoch ? 1 : -1)) > 0;
  const preferred = sameHistory.find(
    (each) => each.role === 'serving' && each.epoch !== own.epoch && (own.role === 'cut off' || precedes(each)),
  );
  return preferred && `${preferred.address} has resumed the group`;
}

/**
 * The servant was joining a group that had yet to serve. If it resumed, it would become the only voter, without the
 * other servants knowing.
 */
function isUnknownToVoters({ quorum, folder = '' }: ViewReport): boolean {
  return quorum !== undefined && quorum.forming && !quorum.voters.includes(folder);
}
