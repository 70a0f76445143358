import { isStopped, type ViewReport } from '../../member/view-report.js';

export const WAIT_REMEDY = 'start the missing members, or run objectgroup rescue if they are gone for good';

export type Selection =
  | { readonly kind: 'won'; readonly winner: ViewReport }
  | { readonly kind: 'undecided' | 'impossible'; readonly reason: string };

/**
 * Guarantee: a group whose members have all stopped resumes from one folder, which has every acknowledged call.
 *
 * One member can outlive all the others, so a majority of the folders is not enough. The latest view that any folder
 * has stored is known to be the last only once each of its members, and each joiner that they expected, has reported
 * that it stored no later view. That suffices because a view takes effect only when all its members have stored it, and
 * the next view can include no other process.
 */
export function selectFolder(viewReports: readonly [ViewReport, ...ViewReport[]]): Selection {
  const [{ history }] = viewReports;
  const sameHistory = viewReports.filter((each) => each.history === history);
  const last = sameHistory.reduce((latest, each) => (each.viewId > latest.viewId ? each : latest));
  const peers = sameHistory.filter(({ viewId }) => viewId === last.viewId);
  const heard = new Set(sameHistory.filter(isStopped).map(({ self }) => self));
  const missing = [
    ...last.members.map(({ id, address, durable }) => ({
      id,
      name: durable ? address : `${address} (it had no data folder)`,
    })),
    ...peers.flatMap(({ joiners }) => joiners.map(({ id, address }) => ({ id, name: `${address} (it was joining)` }))),
  ].filter(({ id }) => !heard.has(id));
  if (missing.length > 0) {
    const names = [...new Set(missing.map(({ name }) => name))].join(', ');
    return {
      kind: 'undecided',
      reason: `waiting for ${names}, of view ${last.viewId}, which may have later state (${WAIT_REMEDY})`,
    };
  }

  // The logs differ only in calls that were never acknowledged, unless a log has lost its end. Copies of one folder
  // have the same member id, so the address breaks the tie.
  const byAddress = peers.sort((a, b) => (a.address < b.address ? -1 : 1));
  const holders = last.members.flatMap(({ id }) => byAddress.filter(({ self }) => self === id));
  const [winner] = holders.filter(({ problem }) => problem === '').sort((a, b) => b.position - a.position);
  if (winner) return { kind: 'won', winner };
  const problems = holders.map(({ address, problem }) => `at ${address}, ${problem}`).join('; ');
  return { kind: 'impossible', reason: `no member of view ${last.viewId} can resume it: ${problems}` };
}
